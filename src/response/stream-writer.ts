import { PassThrough, type Readable } from 'node:stream';
import { ignore } from '../modules/promises';
import { toReadable } from './body';
import type { Exchange } from './exchange';
import { allowsBody, currentHeaders, sendHead, type Head } from './headers';
import { announceTrailers, endWithTrailers, type Trailers } from './trailers';

/** A response whose head has gone, and whose body follows in pieces. */
export class StreamWriter {
  /** The bytes written so far. */
  size = 0;
  readonly #sink = new PassThrough().on('error', ignore);
  readonly #silent: boolean;
  readonly #declared: number | undefined;
  #drained: Promise<void> | undefined;
  #fail: ((reason: Error) => void) | undefined;

  constructor(
    private readonly exchange: Exchange,
    private readonly head: Head & { readonly trailers: Trailers | undefined },
    type: string | undefined,
  ) {
    const { reply } = exchange;
    this.#silent = exchange.method === 'HEAD' || !allowsBody(head.status);
    const headers = currentHeaders(head.journal);
    const length = headers.get('content-length');
    this.#declared = length === undefined ? undefined : Number(length);
    exchange.onAbort((reason) => this.#fail?.(reason));
    sendHead(exchange, head, type);
    const named = headers.get('trailer');
    if (named !== undefined || head.trailers !== undefined)
      announceTrailers(exchange, head.status, [named ?? [], ...(head.trailers?.keys() ?? [])].flat());
    // Fastify sets a stream's headers just before it pipes, and Node would hold them until the first chunk.
    reply.raw.once('pipe', () => {
      if (this.#sink.readableLength === 0) setImmediate(() => this.#sendHeaders());
    });
    void reply.send(this.#silent ? undefined : this.#sink);
  }

  /** The bytes that the socket has not taken yet. */
  get waiting(): number {
    return this.#sink.writableLength;
  }

  write(chunk: string | Uint8Array): void {
    if (this.#silent || !this.#sink.writable) return;
    this.size += Buffer.byteLength(chunk);
    if (this.size > (this.#declared ?? Infinity)) throw new Error('The body is longer than its Content-Length.');
    this.#sink.write(chunk);
  }

  /** Resolves when the socket can take more, and rejects when the request is cut short. */
  drained(): Promise<void> {
    const { aborted } = this.exchange;
    if (aborted !== undefined) return Promise.reject(aborted);
    if (!this.#sink.writableNeedDrain) return Promise.resolve();
    return (this.#drained ??= new Promise((resolve, reject) => {
      this.#fail = reject;
      this.#sink.once('drain', () => {
        this.#drained = undefined;
        resolve();
      });
    }));
  }

  end(): void {
    if (!this.#silent && this.size < (this.#declared ?? 0))
      throw new Error('The body is shorter than its Content-Length.');
    const { status, trailers } = this.head;
    if (trailers !== undefined) endWithTrailers(this.exchange, status, trailers);
    this.#sink.end();
  }

  #sendHeaders(): void {
    const { raw } = this.exchange.reply;
    if (!raw.headersSent && this.exchange.aborted === undefined) raw.flushHeaders();
  }
}

type Chunk = string | Uint8Array;

/** A returned stream. Its first chunk is read before any header is sent, so an early failure is an ordinary error. */
export class StreamSource {
  readonly #stream: Readable;
  #chunks: AsyncIterator<unknown> | undefined;
  #first: Chunk | undefined;

  constructor(stream: unknown) {
    this.#stream = toReadable(stream);
  }

  get started(): boolean {
    return this.#chunks !== undefined;
  }

  async start(): Promise<void> {
    this.#chunks = this.#stream[Symbol.asyncIterator]();
    this.#first = await this.#next();
  }

  async pumpInto(writer: StreamWriter): Promise<void> {
    for (let chunk = this.#first; chunk !== undefined; chunk = await this.#next()) {
      writer.write(chunk);
      await writer.drained();
    }
  }

  destroy(reason?: Error): void {
    this.#stream.destroy(reason);
  }

  async #next(): Promise<Chunk | undefined> {
    const result = await this.#chunks?.next();
    if (result === undefined || result.done === true) return undefined;
    if (typeof result.value === 'string' || ArrayBuffer.isView(result.value)) return result.value as Chunk;
    throw new TypeError(`A returned stream must give strings or bytes, not a value of type ${typeof result.value}.`);
  }
}
