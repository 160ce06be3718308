import { isPromise } from 'node:util/types';
import { HttpError } from '../errors/http-error';
import { ignore } from '../modules/promises';
import { HTML_TYPE, TEXT_TYPE } from './body';
import { setCookieHeader, type CookieOptions } from './cookies';
import type { Exchange } from './exchange';
import { checkedHeader, type HeaderEntry, type HeaderValue } from './headers';
import { HeldResponse } from './held-response';
import { StreamWriter } from './stream-writer';
import { checkedTrailer } from './trailers';

/**
 * The response, held until every interceptor has returned and the transaction has committed. If anything throws, it
 * goes back to what it was just before the handler ran.
 *
 * @example
 * response.status = 202;
 * response.header('location', '/jobs/7').cookie('seen', '1');
 */
export class ResponseBuffer {
  /** @internal */
  readonly held: HeldResponse;
  readonly #exchange: Exchange;

  /** @internal */
  constructor(exchange: Exchange) {
    this.#exchange = exchange;
    this.held = new HeldResponse(exchange.outcome);
  }

  /** Unless it was set: 200, or 201 for POST, and 204 while there is no body. */
  get status(): number {
    const { held } = this;
    if (held.status !== 0) return held.status;
    if (held.kind === 'response') return (held.body as Response).status;
    if (held.isEmpty) return 204;
    return this.#exchange.method === 'POST' ? 201 : 200;
  }

  set status(status: number) {
    if (!Number.isInteger(status) || status < 200 || status > 599) {
      throw new RangeError(`A response's status is a whole number from 200 to 599, not ${status}.`);
    }
    if (this.#mayChangeHead() && this.held.outcome.writable) this.held.status = status;
  }

  /** The handler's value before it is encoded, or the bytes written so far. Setting it replaces either. */
  get body(): unknown {
    return this.held.read();
  }

  set body(value: unknown) {
    if (this.#isSettled(value)) this.held.edit(value);
  }

  get flushed(): boolean {
    return this.held.outcome.flushed;
  }

  header(name: string, value: HeaderValue): this {
    return this.#record(checkedHeader(name, value));
  }

  appendHeader(name: string, value: HeaderValue): this {
    const [key, added = []] = checkedHeader(name, value);
    const present = this.held.header(key);
    return this.#record([key, present === undefined ? added : [present, added].flat()]);
  }

  getHeader(name: string): string | string[] | undefined {
    return this.held.header(name.toLowerCase());
  }

  removeHeader(name: string): this {
    return this.#record([name.toLowerCase(), undefined]);
  }

  /** Sets a field that follows the body. It can be set until the body ends, so also while a stream is being sent. */
  trailer(name: string, value: HeaderValue): this {
    this.held.trailers = new Map(this.held.trailers).set(...checkedTrailer(name, value));
    return this;
  }

  /** Sets a cookie, by default with `Path=/`, `HttpOnly`, `SameSite=Lax`, and `Secure` over HTTPS. */
  cookie(name: string, value: string, options: CookieOptions = {}): this {
    return this.appendHeader('set-cookie', setCookieHeader(name, value, options, this.#exchange.secure));
  }

  clearCookie(name: string, options: CookieOptions = {}): this {
    return this.cookie(name, '', { ...options, maxAge: 0, expires: new Date(0) });
  }

  /** Adds to the body. It throws `BufferFullError` past the route's `bufferLimit`. */
  write(chunk: string | Uint8Array): void {
    const { held } = this;
    if (!held.outcome.writable) return;
    const { bufferLimit } = this.#exchange.runtime.info;
    const waiting = held.writer?.waiting ?? held.written;
    if (waiting + Buffer.byteLength(chunk) > bufferLimit) throw new BufferFullError(bufferLimit);
    // The copy lets the caller use its buffer again.
    if (held.writer === undefined) held.append(Buffer.from(chunk), typeof chunk === 'string');
    else held.writer.write(Buffer.from(chunk));
  }

  /** Answers with JSON, whatever the value and the route's codecs. */
  json(value: unknown): void {
    if (this.#isSettled(value)) this.held.replace(value, true);
  }

  text(text: string): void {
    this.header('content-type', TEXT_TYPE).body = text;
  }

  html(html: string): void {
    this.header('content-type', HTML_TYPE).body = html;
  }

  /**
   * Answers with a page from the `ViewEngine`. The response waits for it, so awaiting the result is optional. A page
   * that fails fails the request, unless another body has taken its place or the status allows none.
   */
  render(template: string, data?: object): Promise<void> {
    const exchange = this.#exchange;
    if (!exchange.outcome.writable) return Promise.resolve();
    return this.held.expectPage(exchange.runtime.render(template, data, exchange));
  }

  redirect(url: string, status = 302): void {
    this.header('location', url.replace(/[ \u0080-\u{10ffff}]+/gu, encodeURI)).status = status;
    this.held.replace(undefined);
  }

  /** Goes back to what the response was just before the handler ran. */
  reset(): void {
    if (this.#mayChangeHead() && this.held.outcome.writable) this.held.rewind();
  }

  /** Sends what is there and turns to streaming. It resolves when the socket can take more. */
  flush(): Promise<void> {
    const exchange = this.#exchange;
    const { held } = this;
    const { writable, flushed } = held.outcome;
    if (writable && exchange.inTransaction) {
      throw new Error('flush() would answer before the transaction has committed. Return a stream instead.');
    }
    if (writable && !flushed) {
      held.status ||= exchange.method === 'POST' ? 201 : 200;
      const written = held.takeWritten();
      const type = written?.type ?? (held.kind === 'page' ? HTML_TYPE : TEXT_TYPE);
      const writer = held.flushTo(new StreamWriter(exchange, held, type));
      if (written !== undefined) writer.write(written.data);
    }
    const drained = held.writer?.drained() ?? (exchange.aborted ? Promise.reject(exchange.aborted) : Promise.resolve());
    // A disconnect must not crash a process whose handler did not await this.
    drained.catch(ignore);
    return drained;
  }

  /** A promise would be sent as `{}`, with a success that its work may not have. */
  #isSettled(value: unknown): boolean {
    if (!isPromise(value)) return true;
    value.catch(ignore);
    if (!this.held.outcome.writable) return false;
    throw new TypeError("A response's body cannot be a promise. Await it first.");
  }

  #record(entry: HeaderEntry): this {
    if (this.#mayChangeHead()) this.held.record(entry);
    return this;
  }

  #mayChangeHead(): boolean {
    if (this.held.outcome.closed) return false;
    if (this.flushed) throw new AlreadyFlushedError();
    return true;
  }
}

/** A `write()` went past the route's `bufferLimit`. */
export class BufferFullError extends HttpError {
  constructor(limit: number) {
    const fix = 'Raise bufferLimit, flush, or return a stream.';
    super(500, `The response is larger than the buffer's ${limit} bytes. ${fix}`, { code: 'BUFFER_FULL' });
  }
}

/** The status or a header was changed, or the response reset, after `flush()`. */
export class AlreadyFlushedError extends HttpError {
  constructor() {
    super(500, 'The response has been flushed, so its status and headers have gone.', { code: 'ALREADY_FLUSHED' });
  }
}
