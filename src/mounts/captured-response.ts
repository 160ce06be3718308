import { ServerResponse, type IncomingMessage } from 'node:http';
import { Readable } from 'node:stream';
import { ignore } from '../modules/promises';
import type { RequestContext } from '../pipeline/request-context';

const ABOUT_THE_CONNECTION = new Set(['connection', 'keep-alive', 'trailer', 'transfer-encoding']);

/** A real `ServerResponse` with no socket. What foreign code writes to it goes to the context's response instead. */
export class CapturedResponse {
  readonly response: ServerResponse;
  /** Resolves when the answer is whole or, if it is not buffered, when it starts. */
  readonly answered: Promise<void>;
  readonly #copied = new Map<string, string[]>();
  #resolve: () => void = ignore;
  #reject: (error: unknown) => void = ignore;
  #stream: Readable | undefined;
  #over = false;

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
      destroy: (error?: Error) => (this.fail(error ?? new Error('The handler destroyed its response.')), response),
    });
    ctx.onAbort((reason) => this.fail(reason));
  }

  fail(error: unknown): void {
    if (this.#over) return;
    this.#over = true;
    this.#stream?.destroy(error as Error);
    this.#reject(error);
    this.response.destroyed = true;
    process.nextTick(() => this.response.emit('close'));
  }

  /** Copies the headers that have changed since the last call. */
  copyHeaders(): void {
    const { response } = this.ctx;
    for (const [name, value = []] of Object.entries(this.response.getHeaders())) {
      const values = [value].flat().map(String);
      const before = this.#copied.get(name) ?? [];
      const added = values.filter((one) => !before.includes(one));
      this.#copied.set(name, values);
      if (added.length === 0 || ABOUT_THE_CONNECTION.has(name)) continue;
      if (name === 'set-cookie' || name === 'vary')
        response.appendHeader(name, added.length === 1 ? String(added) : added);
      else response.header(name, value);
    }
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

  #write(args: unknown[], last: boolean): boolean {
    if (this.#over) return false;
    const [given, encoding] = args.filter((arg) => typeof arg !== 'function');
    const callback = args.find((arg) => typeof arg === 'function');
    let ready = false;
    try {
      const chunk = typeof given === 'string' ? Buffer.from(given, encoding as BufferEncoding) : given;
      ready = this.#take((chunk ?? Buffer.alloc(0)) as Uint8Array, last);
      if (last) this.finish();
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
      response.status = this.response.statusCode;
      this.copyHeaders();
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
