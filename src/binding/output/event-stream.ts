import { Readable } from 'node:stream';
import type { ReadableStream } from 'node:stream/web';
import { guardStream } from '../../pipeline/payload';

const HEARTBEAT = 15_000;
const COMMENT = ':\n\n';

export interface EventSourceOptions {
  readonly format: (event: unknown) => string;
  /** Told of a failure to close the iterator, which no client can be told of. */
  readonly onCloseError: (error: unknown) => void;
}

/** The bytes of an event stream. It asks for the next event only once the reader has taken the last. */
export class EventStream extends Readable {
  readonly #events: AsyncIterable<unknown> & Partial<Pick<Readable, 'destroy'>>;
  readonly #iterator: AsyncIterator<unknown>;
  readonly #options: EventSourceOptions;
  #heartbeat: NodeJS.Timeout | undefined;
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
    if (this.#heartbeat === undefined) {
      this.#heartbeat = setInterval(() => this.readableLength === 0 && this.push(COMMENT), HEARTBEAT).unref();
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
