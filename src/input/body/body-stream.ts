import type { IncomingMessage } from 'node:http';
import type { Readable, Transform } from 'node:stream';
import { BadRequestError, RequestTimeoutError, UnsupportedMediaTypeError } from '../../errors/statuses';
import { linger } from '../../pipeline/unread-body';
import { malformed, PATIENCE, quote, tooLarge } from './limits';

/** Takes a body's bytes. No more come while a promise that it returned is pending. */
export interface Sink {
  write(chunk: Buffer): void | Promise<void>;
}

export function incomplete(cause?: unknown): Error {
  return new BadRequestError('The request ended before its body did.', { code: 'BODY_INCOMPLETE', cause });
}

function wasAborted(source: { readonly aborted?: boolean }): boolean {
  return source.aborted === true;
}

/** Moves one request's body into a sink: decompressed, within a limit, and as fast as the sink takes it. */
export class BodyStream {
  /** Settles when the sink has taken the last byte, or at the first failure. */
  readonly done: Promise<void>;
  readonly #wireLimit: number;
  readonly #encoding: string | undefined;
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
    private readonly source: IncomingMessage,
    private readonly limit: number,
    private readonly sink: Sink,
  ) {
    this.#encoding = contentEncoding(source.headers['content-encoding']);
    // Compression can add a little. Past that, the client is sending blocks that inflate to nothing.
    this.#wireLimit = this.#encoding === undefined ? limit : limit * 1.01 + 1024;
    this.done = new Promise((resolve, reject) => {
      this.#resolve = resolve;
      this.#reject = reject;
    });
    if (source.readableDidRead) this.fail(new Error('The body was already read from the raw request by other code.'));
    else if (source.readableEnded) this.#onEnd();
    else if (source.destroyed || wasAborted(source)) this.fail(incomplete());
    else if (Number(source.headers['content-length']) > this.#wireLimit) this.fail(tooLarge(limit));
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
      if (!this.#sourceEnded) this.fail(incomplete(cause));
    };
    this.source.on('data', (chunk: Buffer) => this.#onData(chunk));
    this.source.on('end', () => this.#onEnd());
    this.source.on('error', onBreak).on('close', onBreak).resume();
  }

  #onData(chunk: Buffer): void {
    if (this.#over || chunk.length === 0) return;
    this.#timer?.refresh();
    this.#received += chunk.length;
    if (this.#received > this.#wireLimit) this.fail(tooLarge(this.limit));
    else if (this.#encoding === undefined) this.#deliver(chunk, this.source);
    else this.#decompress(chunk, this.#encoding);
  }

  #decompress(chunk: Buffer, encoding: string): void {
    try {
      const decompressor = (this.#decompressor ??= this.#watch(createDecompressor(encoding, chunk[0] ?? 0), encoding));
      if (!decompressor.write(chunk)) this.source.pause();
    } catch (error) {
      this.fail(error);
    }
  }

  #watch(decompressor: Transform, encoding: string): Transform {
    return decompressor
      .on('data', (chunk: Buffer) => this.#deliver(chunk, decompressor))
      .on('drain', () => this.source.resume())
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
          from.resume();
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
    const declared = this.source.headers['content-length'];
    // An HTTP/2 request that the client cancels ends like a whole one.
    if (wasAborted(this.source) || this.#received < Number(declared)) this.fail(incomplete());
    else if (this.#received > Number(declared)) this.fail(malformed('The body is longer than its Content-Length.'));
    else if (this.#decompressor) this.#decompressor.end();
    else this.#finish();
  }

  #onSilence(): void {
    if (this.source.isPaused()) {
      this.#timer?.refresh();
      return;
    }
    this.#closing = this.source.httpVersionMajor === 1;
    const headers = this.#closing ? { connection: 'close' } : undefined;
    const message = `No part of the body came for ${PATIENCE / 1000} seconds.`;
    this.fail(new RequestTimeoutError(message, { code: 'BODY_TIMEOUT', headers }));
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
    if (!this.#closing) linger(this.source);
    this.source.resume();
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
