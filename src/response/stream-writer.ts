import type { Socket } from 'node:net';
import { PassThrough, type Readable } from 'node:stream';
import { ignore } from '../modules/promises';
import type { RequestContext } from '../pipeline/request-context';
import { toReadable } from './body';

const COMBINED = new Set(['set-cookie', 'vary', 'content-type']);
/** How a body is framed is for Node to say, and it throws on a `Trailer` that it cannot send. */
const FRAMING = new Set(['transfer-encoding', 'trailer']);
const NOT_IN_HTTP2 = new Set(['connection', 'keep-alive', 'proxy-connection', 'upgrade', 'te']);

export function allowsBody(status: number): boolean {
  return status !== 204 && status !== 205 && status !== 304;
}

/** Hands the status and the headers to Fastify, whose hooks may have set some of their own. */
export function sendHead(ctx: RequestContext, status: number, type: string | undefined): void {
  const { reply } = ctx;
  const { journal } = ctx.response.held;
  const http2 = ctx.request.raw.httpVersionMajor === 2;
  reply.raw.statusCode = status;
  if (type !== undefined) reply.header('content-type', type);
  if (ctx.runtime.app.closing && !http2) reply.header('connection', 'close');
  for (const entry of journal) {
    const [name, value] = entry;
    // A later entry replaces an earlier one, except where it is combined with what Fastify or the body has set.
    if (COMBINED.has(name) && journal.findLast((other) => other[0] === name) !== entry) continue;
    if (FRAMING.has(name) || (http2 && NOT_IN_HTTP2.has(name))) continue;
    if (value === undefined) {
      if (name !== 'content-type') reply.removeHeader(name);
    } else if (name === 'vary') reply.header(name, [reply.getHeader(name) ?? [], value].flat().join(', '));
    else reply.header(name, Array.isArray(value) && value.length === 1 ? value[0] : value);
  }
}

/** Ends the connection in a way that no client can take for the end of a response. */
export function cutConnection(ctx: RequestContext, reason: Error): void {
  const { httpVersion, socket } = ctx.request.raw;
  // HTTP/1.0 ends a whole body by closing, so only a reset tells the two apart.
  if (httpVersion === '1.0' && !ctx.secure) resetSocket(socket);
  ctx.reply.raw.destroy(reason);
}

function resetSocket(socket: Socket): void {
  try {
    socket.resetAndDestroy();
  } catch {
    // Only a TCP socket can be reset; any other is closed.
  }
}

/** A response whose head has gone, and whose body follows in pieces. */
export class StreamWriter {
  /** The bytes written so far. */
  size = 0;
  readonly #ctx: RequestContext;
  readonly #sink = new PassThrough().on('error', ignore);
  readonly #silent: boolean;
  readonly #declared: number | undefined;
  #drained: Promise<void> | undefined;
  #fail: ((reason: Error) => void) | undefined;

  constructor(ctx: RequestContext, type: string | undefined) {
    const { reply, response } = ctx;
    this.#ctx = ctx;
    this.#silent = ctx.method === 'HEAD' || !allowsBody(response.status);
    const length = response.getHeader('content-length');
    this.#declared = length === undefined ? undefined : Number(length);
    ctx.onAbort((reason) => this.#fail?.(reason));
    sendHead(ctx, response.status, type);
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
    const { aborted } = this.#ctx;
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
    this.#sink.end();
  }

  #sendHeaders(): void {
    const { raw } = this.#ctx.reply;
    if (!raw.headersSent && this.#ctx.aborted === undefined) raw.flushHeaders();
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
