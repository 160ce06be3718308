import type { IncomingMessage } from 'node:http';
import { finished, Readable } from 'node:stream';
import type { FastifyRequest } from 'fastify';
import { toBuffer } from '../../response/body';
import { discard, linger } from '../../pipeline/unread-body';
import { PATIENCE, tooLarge, tooSlow } from './limits';

/** A body that comes from somewhere other than the request's own stream. */
export interface Replacement {
  readonly stream: Readable;
  /** Whether the request's `Content-Encoding` still applies to bytes that start like this. */
  isEncoded(encoding: string, start: Buffer): boolean;
}

let payloadKey: symbol | undefined;

/** What the `preParsing` hooks left. Fastify shows that only to a body parser, and runs none for a GET request. */
function payloadOf(request: FastifyRequest): unknown {
  payloadKey ??= Object.getOwnPropertySymbols(request).find(
    (key) => key.description === 'fastify.RequestPayloadStream',
  );
  return (payloadKey && (request as unknown as Record<symbol, unknown>)[payloadKey]) ?? request.raw;
}

/** Whether a hook has put another stream in the body's place, or other code has read it. */
export function isReplaced(request: FastifyRequest): boolean {
  return request.raw.readableDidRead || payloadOf(request) !== request.raw;
}

/** The body of a request for which `isReplaced` holds. */
export function replacementOf(request: FastifyRequest): Replacement | Promise<Replacement> {
  const stream = payloadOf(request) as Readable & { readonly receivedEncodedLength?: number };
  if (typeof stream.on !== 'function') {
    throw new TypeError('A preParsing hook gave a body that is not a Node stream. Return Readable.from([bytes]).');
  }
  if (stream.readableDidRead) return keptBytes(request, stream);
  return {
    stream,
    isEncoded(encoding, start) {
      if (isZlib(stream)) return false;
      // Fastify asks a hook that changes the body's length to keep this count.
      return isGzip(encoding) ? start[0] === GZIP_START : stream.receivedEncodedLength === undefined;
    },
  };
}

const GZIP_START = 0x1f;
const isGzip = (encoding: string): boolean => encoding === 'gzip' || encoding === 'x-gzip';
const isZlib = (stream: Readable): boolean => 'bytesWritten' in stream && 'flush' in stream;

/** Cloud Functions, `verify` callbacks of Express and fastify-raw-body all keep what they read as `rawBody`. */
async function keptBytes(request: FastifyRequest, stream: Readable): Promise<Replacement> {
  const kept = (): Buffer | undefined => bytesOf(request, request.raw) ?? bytesOf(request.raw, request.raw);
  if (kept() === undefined && stream.readableFlowing === true && !stream.readableEnded) {
    await otherReader(stream, request.raw);
    // The other reader may store its bytes a few promises later.
    await new Promise(setImmediate);
  }
  const bytes = kept();
  const declared = request.headers['content-length'];
  if (bytes === undefined) {
    const stopped = stream.isPaused() && !stream.readableEnded;
    linger(request.raw);
    discard(request.raw);
    // A hook goes by Fastify's limit, whatever the route's is, and stops there.
    const { bodyLimit } = request.routeOptions;
    if (stopped && Number(declared ?? Infinity) > bodyLimit) throw tooLarge(bodyLimit);
    throw new Error(
      'The body was already read from the raw request by other code, such as a body parser of the host or a hook, ' +
        'which did not keep its bytes. Leave the body unread, or keep it as a Buffer in request.rawBody.',
    );
  }
  const asSent = declared === undefined ? undefined : Number(declared) === bytes.length;
  return {
    stream: Readable.from([bytes]),
    isEncoded: (encoding) => (isGzip(encoding) ? bytes[0] === GZIP_START && asSent !== false : asSent === true),
  };
}

/** Waits until the code that is reading `stream` has reached its end or has given up. */
function otherReader(stream: Readable, { httpVersionMajor }: IncomingMessage): Promise<void> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => {
      stop();
      reject(tooSlow(httpVersionMajor === 1));
    }, PATIENCE).unref();
    const onData = (): void => void timer.refresh();
    // A reader that still listens has paused only to catch up.
    const onPause = (): void => {
      if (stream.listenerCount('data') === 1) done();
    };
    const done = (): void => {
      stop();
      resolve();
    };
    const stop = (): void => {
      clearTimeout(timer);
      stream.off('data', onData).off('pause', onPause);
    };
    finished(stream.on('data', onData).on('pause', onPause), { writable: false }, done);
  });
}

function bytesOf(holder: object, { headers }: IncomingMessage): Buffer | undefined {
  const { rawBody } = holder as { readonly rawBody?: unknown };
  if (rawBody instanceof Uint8Array || Buffer.isBuffer(rawBody)) return asBuffer(rawBody);
  if (typeof rawBody !== 'string') return undefined;
  const bytes = Buffer.from(rawBody);
  // Text has lost the bytes that were not UTF-8.
  return rawBody.includes('\uFFFD') && bytes.length !== Number(headers['content-length']) ? undefined : bytes;
}

export function asBuffer(chunk: Uint8Array | string): Buffer {
  if (typeof chunk === 'string') return Buffer.from(chunk);
  return Buffer.isBuffer(chunk) ? chunk : toBuffer(chunk);
}
