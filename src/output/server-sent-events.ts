import { Readable } from 'node:stream';
import type { ReadableStream } from 'node:stream/web';
import type { Problems } from '../errors/problems';
import { isCount, MAX_TIMER, optional, optionProblems, type Rules } from '../errors/rules';
import { ServiceUnavailableError } from '../errors/statuses';
import { guardStream, kindOf } from '../response/body';
import type { Present } from '../routing/handler-step';
import { toJson } from './json';
import { asUnsendable } from './unsendable';
import { answeredItself } from './views';

const HEARTBEAT = 15_000;
const RULES: Rules = {
  heartbeat: [
    optional((value) => value === false || (isCount(value) && value <= MAX_TIMER)),
    `a whole number of milliseconds from 1 to ${MAX_TIMER}, or false for none`,
  ],
};

export function planEvents(
  where: string,
  options: unknown,
  problems: Problems,
  write: (data: unknown) => string = toJson,
): Present {
  problems.addAll(optionProblems(`${where}, @Sse()`, options, RULES));
  const { heartbeat = HEARTBEAT } = (options ?? {}) as Partial<EventSourceOptions>;
  const format = (event: unknown): string => formatEvent(event, write);
  return (value, ctx) => {
    if (kindOf(value) === 'response' || answeredItself(value, ctx)) return value;
    if (typeof (value as Partial<AsyncIterable<unknown>> | null | undefined)?.[Symbol.asyncIterator] !== 'function') {
      const [what] = asUnsendable(Object(value) as object) ?? [];
      const found = what === undefined ? '' : ` It returned ${what}.`;
      throw new TypeError(
        `${where} has @Sse, so it must return an async iterable, as an async generator does.${found}`,
      );
    }
    const { response } = ctx;
    // The last two keep compression and nginx from holding events back.
    const headers = {
      'content-type': 'text/event-stream; charset=utf-8',
      'cache-control': 'no-cache, no-transform',
      'x-accel-buffering': 'no',
    };
    for (const [name, text] of Object.entries(headers)) {
      if (response.getHeader(name) === undefined) response.header(name, text);
    }
    const stream = new EventStream(value as AsyncIterable<unknown>, {
      format,
      heartbeat,
      onCloseError: (err) => {
        const { name, code } = (err ?? {}) as Partial<NodeJS.ErrnoException>;
        const expected = err === ctx.aborted || name === 'AbortError' || code === 'ERR_STREAM_PREMATURE_CLOSE';
        if (!expected) ctx.log.error({ err }, 'an event stream failed as it closed');
      },
    });
    const forget = ctx.runtime.app.onClosing(() => {
      stream.finish();
      // Once the client has the end, a generator that waits on `ctx.signal` must wake as it would on a disconnect.
      ctx.onEnd(() => ctx.abort(new ServiceUnavailableError('The server is shutting down.')));
    });
    return stream.once('close', forget);
  };
}

/** One server-sent event. Text `data` is sent as it is, and any other value as JSON. */
export interface ServerSentEvent<Data = unknown> {
  readonly data: Data;
  readonly event?: string | undefined;
  /** What the client sends back as `Last-Event-ID` when it reconnects. */
  readonly id?: string | number | bigint | undefined;
  /** How long the client waits before it reconnects, in milliseconds. */
  readonly retry?: number | undefined;
}

const KEYS = ['data', 'event', 'id', 'retry'];

function formatEvent(item: unknown, toJson: (data: unknown) => string): string {
  if (typeof item !== 'object' || item === null || !KEYS.some((key) => key in item)) {
    throw new TypeError('An @Sse iterable must yield { data, event?, id?, retry? }. Put the value in `data`.');
  }
  const { data, event, id, retry } = item as ServerSentEvent;
  let text = field('event', event) + field('id', id);
  if (retry !== undefined) {
    if (!Number.isSafeInteger(retry) || retry < 0) {
      throw new TypeError(`An event's retry must be a whole number of milliseconds, not ${retry}.`);
    }
    text += field('retry', retry);
  }
  if (data !== undefined) {
    text += `data: ${typeof data === 'string' ? data.replace(/\r\n?|\n/g, '\ndata: ') : toJson(data)}\n`;
  }
  return `${text}\n`;
}

function field(name: string, value: ServerSentEvent['id'] | null): string {
  // Clients drop an id that holds a NUL.
  return value === undefined || value === null ? '' : `${name}: ${String(value).replace(/[\r\n\0]/g, ' ')}\n`;
}

const COMMENT = ':\n\n';

interface EventSourceOptions {
  readonly format: (event: unknown) => string;
  readonly heartbeat: number | false;
  /** Told of a failure to close the iterator, which no client can be told of. */
  readonly onCloseError: (error: unknown) => void;
}

/** The bytes of an event stream. It asks for the next event only once the reader has taken the last. */
class EventStream extends Readable {
  readonly #events: AsyncIterable<unknown> & Partial<Pick<Readable, 'destroy'>>;
  readonly #iterator: AsyncIterator<unknown>;
  readonly #options: EventSourceOptions;
  #heartbeat: NodeJS.Timeout | undefined;
  #opened = false;
  #waiting = false;
  #over = false;

  constructor(events: AsyncIterable<unknown>, options: EventSourceOptions) {
    super({ highWaterMark: 1 });
    // A stream's iterator cannot be closed while it waits, so the stream itself is destroyed.
    this.#events =
      'getReader' in events
        ? Readable.fromWeb(events as ReadableStream, { objectMode: true, highWaterMark: 1 })
        : events;
    if (this.#events.destroy) guardStream(this.#events);
    this.#iterator = this.#events[Symbol.asyncIterator]();
    this.#options = options;
  }

  /** Ends the stream cleanly, so that the client reconnects. */
  finish(): void {
    if (this.#over) return;
    this.#close();
    this.push(null);
  }

  override _read(): void {
    if (this.#over) return;
    if (!this.#opened) {
      this.#opened = true;
      const { heartbeat } = this.#options;
      if (heartbeat !== false)
        this.#heartbeat = setInterval(() => this.readableLength === 0 && this.push(COMMENT), heartbeat).unref();
      // The headers leave with the first bytes, and the first event may be long in coming.
      this.push(COMMENT);
    } else if (!this.#waiting) {
      this.#waiting = true;
      this.#pull().catch((error: unknown) => {
        if (!this.#over) this.destroy(error instanceof Error ? error : new Error(String(error), { cause: error }));
        else this.#options.onCloseError(error);
      });
    }
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    if (!this.#over) this.#close();
    done(error);
  }

  async #pull(): Promise<void> {
    const next = await this.#iterator.next();
    this.#waiting = false;
    if (this.#over) return;
    if (next.done) this.finish();
    else this.push(this.#options.format(next.value));
  }

  #close(): void {
    this.#over = true;
    clearInterval(this.#heartbeat);
    this.#events.destroy?.();
    // Not awaited: a generator that is inside an `await` takes its return only at its next `yield`.
    new Promise((resolve) => resolve(this.#iterator.return?.())).catch(this.#options.onCloseError);
  }
}
