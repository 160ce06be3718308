import type { IncomingMessage } from 'node:http';
import type { Readable, Transform } from 'node:stream';
import { isErrorStatus, HttpError } from '../../errors/http-error';
import { BadRequestError, UnsupportedMediaTypeError } from '../../errors/statuses';
import { discard, linger } from '../../pipeline/unread-body';
import { asBuffer, type Replacement } from './body-source';
import { malformed, PATIENCE, quote, tooLarge, tooSlow } from './limits';

/** Takes a body's bytes. No more come while a promise that it returned is pending. */
export interface Sink {
  write(chunk: Buffer): void | Promise<void>;
}

export function incomplete(cause?: unknown): Error {
  return new BadRequestError('The request ended before its body did.', { code: 'BODY_INCOMPLETE', cause });
}

/** The failure of a hook's stream is the client's, as in Fastify, unless it has a status of its own. */
function unreadable(cause: unknown): Error {
  if (cause instanceof HttpError) return cause;
  const { statusCode, message } = (cause ?? {}) as { statusCode?: number; message?: string };
  if (statusCode === undefined || statusCode === 400 || !isErrorStatus(statusCode)) {
    return malformed('The body could not be decoded.', cause);
  }
  return new HttpError(statusCode, message, { cause });
}

function wasAborted(source: { readonly aborted?: boolean }): boolean {
  return source.aborted === true;
}

/** Moves one request's body into a sink: decompressed, within a limit, and as fast as the sink takes it. */
export class BodyStream {
  /** Settles when the sink has taken the last byte, or at the first failure. */
  readonly done: Promise<void>;
  readonly #wireLimit: number;
  readonly #source: Readable;
  #encoding: string | undefined;
  #resolve!: (written: void | Promise<void>) => void;
  #reject!: (error: unknown) => void;
  #decompressor: Transform | undefined;
  #timer: NodeJS.Timeout | undefined;
  #writing: Promise<void> | undefined;
  #received = 0;
  #delivered = 0;
  #sourceEnded = false;
  #closing = false;
  #over = false;

  constructor(
    private readonly request: IncomingMessage,
    private readonly limit: number,
    private readonly sink: Sink,
    private readonly replacement?: Replacement,
  ) {
    const source = (this.#source = replacement?.stream ?? request);
    this.#encoding = contentEncoding(request.headers['content-encoding']);
    // Compression can add a little. Past that, the client is sending blocks that inflate to nothing.
    this.#wireLimit = this.#encoding === undefined ? limit : limit * 1.01 + 1024;
    this.done = new Promise((resolve, reject) => {
      this.#resolve = resolve;
      this.#reject = reject;
    });
    if (replacement && source.errored) this.fail(unreadable(source.errored));
    else if (source.readableEnded) this.#onEnd();
    else if (source.destroyed || (!replacement && wasAborted(request))) this.fail(incomplete());
    else if (Number(request.headers['content-length']) > this.#wireLimit) this.fail(tooLarge(limit));
    else this.#listen();
  }

  /** Stops the transfer, unless it is over. */
  fail(error: unknown): void {
    if (this.#over) return;
    this.#stop();
    this.#reject(error);
  }

  #listen(): void {
    this.#timer = setTimeout(() => this.#onSilence(), PATIENCE).unref();
    const onBreak = (cause?: unknown): void => {
      if (this.#sourceEnded) return;
      this.fail(this.replacement && cause !== undefined ? unreadable(cause) : incomplete(cause));
    };
    if (this.#source.listenerCount('data') > 0) {
      this.#source.on('pause', () => process.nextTick(() => this.#resumeIfAbandoned()));
    }
    this.#source.on('data', (chunk: Buffer | string) => this.#onData(chunk));
    this.#source.on('end', () => this.#onEnd());
    this.#source.on('error', onBreak).on('close', onBreak).resume();
  }

  #onData(data: Buffer | string): void {
    if (this.#over || data.length === 0) return;
    const chunk = asBuffer(data);
    if (this.#received === 0 && this.#encoding && this.replacement?.isEncoded(this.#encoding, chunk) === false) {
      this.#encoding = undefined;
    }
    this.#timer?.refresh();
    this.#received += chunk.length;
    if (this.#received > this.#wireLimit) this.fail(tooLarge(this.limit));
    else if (this.#encoding === undefined) this.#deliver(chunk, this.#source);
    else this.#decompress(chunk, this.#encoding);
  }

  #decompress(chunk: Buffer, encoding: string): void {
    try {
      const decompressor = (this.#decompressor ??= this.#watch(createDecompressor(encoding, chunk[0] ?? 0), encoding));
      if (!decompressor.write(chunk)) this.#source.pause();
    } catch (error) {
      this.fail(error);
    }
  }

  #watch(decompressor: Transform, encoding: string): Transform {
    return decompressor
      .on('data', (chunk: Buffer) => this.#deliver(chunk, decompressor))
      .on('drain', () => this.#source.resume())
      .on('end', () => this.#finish())
      .on('error', (cause) => this.fail(malformed(`The body is not valid ${encoding} data.`, cause)));
  }

  #deliver(chunk: Buffer, from: Readable): void {
    if (this.#over) return;
    try {
      this.#delivered += chunk.length;
      if (this.#delivered > this.limit) throw tooLarge(this.limit);
      // Node resumes an HTTP/2 request that closes, so a chunk can come although the stream was paused.
      const writing = this.#writing ? this.#writing.then(() => this.sink.write(chunk)) : this.sink.write(chunk);
      if (writing === undefined) return;
      from.pause();
      this.#writing = writing;
      writing.then(
        () => {
          if (this.#writing !== writing) return;
          this.#writing = undefined;
          if (!this.#over) from.resume();
        },
        (error: unknown) => this.fail(error),
      );
    } catch (error) {
      this.fail(error);
    }
  }

  #onEnd(): void {
    this.#sourceEnded = true;
    clearTimeout(this.#timer);
    if (this.#over) return;
    const declared = this.replacement ? undefined : this.request.headers['content-length'];
    // An HTTP/2 request that the client cancels ends like a whole one.
    const cancelled = wasAborted(this.request) && !(this.replacement && this.request.complete);
    if (cancelled || this.#received < Number(declared)) this.fail(incomplete());
    else if (this.#received > Number(declared)) this.fail(malformed('The body is longer than its Content-Length.'));
    else if (this.#decompressor) this.#decompressor.end();
    else this.#finish();
  }

  /** Whether the source is paused for the sake of the sink or the decompressor, which will resume it. */
  get #holdsBack(): boolean {
    return this.#decompressor?.writableNeedDrain ?? this.#writing !== undefined;
  }

  /** Another reader that gives up, as raw-body does at its limit, leaves the stream paused. */
  #resumeIfAbandoned(): void {
    if (!this.#over && !this.#holdsBack && this.#source.listenerCount('data') === 1) this.#source.resume();
  }

  #onSilence(): void {
    if (this.#source.isPaused() && this.#holdsBack) {
      this.#timer?.refresh();
      return;
    }
    this.#closing = this.request.httpVersionMajor === 1;
    this.fail(tooSlow(this.#closing));
  }

  #finish(): void {
    if (this.#over) return;
    this.#stop();
    this.#resolve(this.#writing);
  }

  #stop(): void {
    this.#over = true;
    clearTimeout(this.#timer);
    this.#decompressor?.destroy();
    if (this.#sourceEnded) return;
    if (!this.#closing) linger(this.request);
    // A hook's stream is not drained, since it may be inflating without end.
    if (this.replacement) this.#source.pause();
    discard(this.request);
  }
}

const ACCEPTED = 'gzip, deflate, br';

/** The `Content-Encoding` in lower case, or nothing if the bytes are as they were written. */
export function contentEncoding(header: string | undefined): string | undefined {
  const encoding = header?.trim().toLowerCase();
  return encoding === '' || encoding === 'identity' ? undefined : encoding;
}

function createDecompressor(encoding: string, firstByte: number): Transform {
  const zlib = require('node:zlib') as typeof import('node:zlib');
  switch (encoding) {
    case 'gzip':
    case 'x-gzip':
      return zlib.createGunzip();
    case 'deflate':
      // Some clients leave out the zlib wrapper, whose first byte names method 8.
      return (firstByte & 0x0f) === 8 ? zlib.createInflate() : zlib.createInflateRaw();
    case 'br':
      return zlib.createBrotliDecompress();
  }
  throw new UnsupportedMediaTypeError(`The Content-Encoding ${quote(encoding)} is not supported. Use ${ACCEPTED}.`, {
    code: 'UNSUPPORTED_ENCODING',
    headers: { 'accept-encoding': ACCEPTED },
  });
}
