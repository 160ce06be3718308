import { ServerResponse, STATUS_CODES, type IncomingMessage } from 'node:http';
import { Readable } from 'node:stream';
import { ignore } from '../modules/promises';
import { CLIENT_LEFT } from '../pipeline/lifetime';
import type { RequestContext } from '../pipeline/request-context';
import { forwardTrailerNames, forwardTrailers } from '../response/foreign-trailers';
import { mayRefuseOthers } from './guarded';
import { HeaderMirror } from './header-mirror';

/** What `express.static` and `res.sendFile` say of every file, unless they are told otherwise. */
const FILE_DEFAULT = /^public(, max-age=\d+(?:, immutable)?)$/;

/** A file server inside a mount cannot know that the mount asks for credentials. */
function keepGuardedFilePrivate(ctx: RequestContext): void {
  const { response } = ctx;
  const rest = FILE_DEFAULT.exec(String(response.getHeader('cache-control')))?.[1];
  if (rest === undefined || response.getHeader('accept-ranges') === undefined) return;
  if (mayRefuseOthers(ctx)) response.header('cache-control', `private${rest}`);
}

/** Takes some answers out of the way to the client. */
interface Diversion {
  /** Asked when the head is ready. If it gives a function, the body is dropped, and the function runs at its end. */
  of(status: number): (() => void) | undefined;
  /** The response is being destroyed. */
  cut(error: Error | undefined): void;
}

/** A real `ServerResponse` with no socket. What foreign code writes to it goes to the context's response instead. */
export class CapturedResponse {
  readonly response: ServerResponse;
  /** Resolves when the answer is whole or, if it is not buffered, when it starts. */
  readonly answered: Promise<void>;
  readonly headers: HeaderMirror;
  diversion: Diversion | undefined;
  #diverted: (() => void) | undefined;
  #resolve: () => void = ignore;
  #reject: (error: unknown) => void = ignore;
  #stream: Readable | undefined;
  #over = false;
  #watching = false;
  #handedOver = false;

  constructor(
    private readonly ctx: RequestContext,
    request: IncomingMessage,
    private readonly buffer: boolean,
  ) {
    this.answered = new Promise((resolve, reject) => {
      this.#resolve = resolve;
      this.#reject = reject;
    });
    this.answered.catch(ignore);
    const response = (this.response = new ServerResponse(request));
    // Until a header has been set, `writeHead` does not keep the headers that it is given.
    response.setHeader('x', '').removeHeader('x');
    // Own properties survive Express's change of prototype.
    Object.assign(response, {
      write: (...args: unknown[]) => this.#write(args, false),
      end: (...args: unknown[]) => (this.#write(args, true), response),
      flushHeaders: () => this.#write([''], false),
      destroy: (error?: Error) => (this.#destroy(error), response),
    });
    forwardTrailers(response, ctx.response, ctx.log);
    this.headers = new HeaderMirror(ctx, response);
    ctx.onAbort((reason) => this.#watching || this.fail(reason));
  }

  /** Whether it takes no more writes. */
  get done(): boolean {
    return this.#over || this.#handedOver;
  }

  fail(error: unknown): void {
    if (this.#over) return;
    this.#over = true;
    this.#stream?.destroy(error as Error);
    this.#reject(error);
    this.response.destroyed = true;
    process.nextTick(() => this.response.emit('close'));
  }

  /** Leaves the answer to the route. When that has gone, this response ends with the status and headers that were sent. */
  watch(): void {
    if (this.#watching) return;
    this.#watching = true;
    this.ctx.onAbort(({ status }) => status === CLIENT_LEFT && this.#endAsSent(false));
    this.ctx.onEnd(() => this.#endAsSent(this.ctx.reply.raw.writableEnded));
  }

  /** Throws `error` in place of an answer, and ends as the route's response does. */
  handOver(error: unknown): void {
    this.#handedOver = true;
    Object.assign(this.response, { finished: true });
    this.#reject(error);
    this.watch();
  }

  /** Tells those who wait for the response that it has ended. */
  finish(): void {
    if (this.#over) return;
    this.#over = true;
    Object.assign(this.response, { finished: true });
    process.nextTick(() => {
      this.response.emit('finish');
      this.response.emit('close');
    });
  }

  #destroy(error: Error | undefined): void {
    if (this.#handedOver) return;
    if (!this.#over) this.diversion?.cut(error);
    this.fail(error ?? new Error('The handler destroyed its response.'));
  }

  #endAsSent(whole: boolean): void {
    if (this.#over) return;
    const { response, ctx } = this;
    const { statusCode, headersSent } = ctx.reply.raw;
    try {
      if (headersSent && !response.headersSent) response.writeHead(statusCode);
    } catch (err) {
      ctx.log.error({ err }, "a middleware's listener failed after the head had left");
    }
    const headers = ctx.reply.getHeaders();
    Object.defineProperty(response, 'headersSent', { value: headersSent });
    Object.assign(response, {
      finished: whole,
      statusCode,
      statusMessage: STATUS_CODES[statusCode],
      getHeader: (name: string) => headers[name.toLowerCase()],
      getHeaders: () => ({ ...headers }),
      getHeaderNames: () => Object.keys(headers),
      hasHeader: (name: string) => name.toLowerCase() in headers,
    });
    if (whole) {
      this.finish();
      return;
    }
    // With no socket to hear of a disconnect from, on-finished takes this event for one.
    process.nextTick(() => response.emit('end'));
    this.fail(new Error('The response was closed.'));
  }

  #write(args: unknown[], last: boolean): boolean {
    if (this.done) return false;
    const [given, encoding] = args.filter((arg) => typeof arg !== 'function');
    const callback = args.find((arg) => typeof arg === 'function');
    let ready = false;
    try {
      const chunk = typeof given === 'string' ? Buffer.from(given, encoding as BufferEncoding) : given;
      ready = this.#take((chunk ?? Buffer.alloc(0)) as Uint8Array, last);
      if (last && !this.#handedOver) this.finish();
    } catch (error) {
      this.fail(error);
    }
    if (callback !== undefined) process.nextTick(callback);
    return ready;
  }

  #take(chunk: Uint8Array, last: boolean): boolean {
    const { response } = this.ctx;
    if (this.#stream === undefined) {
      if (!this.response.headersSent) this.response.writeHead(this.response.statusCode);
      this.#diverted ??= this.diversion?.of(this.response.statusCode);
      if (this.#diverted !== undefined) {
        if (last) this.#diverted();
        return true;
      }
      response.status = this.response.statusCode;
      this.headers.copy();
      forwardTrailerNames(this.response, response);
      keepGuardedFilePrivate(this.ctx);
      if (this.buffer) {
        if (chunk.length > 0) response.write(chunk);
        if (last) this.#resolve();
        return true;
      }
      this.#resolve();
      if (last) {
        if (chunk.length > 0) response.body = chunk;
        return true;
      }
      response.body = this.#stream = this.#open();
    }
    const ready = this.#stream.push(chunk);
    if (last) this.#stream.push(null);
    return ready;
  }

  /** In object mode an empty first chunk gets through, and sends the headers. */
  #open(): Readable {
    const read = (): void => process.nextTick(() => this.response.emit('drain'));
    const stream = new Readable({ objectMode: true, highWaterMark: 4, read });
    return stream.on('close', () => this.fail(new Error('The response was closed.')));
  }
}
