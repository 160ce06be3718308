import { Readable } from 'node:stream';
import type { ReadableStream } from 'node:stream/web';
import { isArrayBuffer } from 'node:util/types';
import { ignore } from '../modules/promises';

export const JSON_TYPE = 'application/json; charset=utf-8';
export const TEXT_TYPE = 'text/plain; charset=utf-8';
export const HTML_TYPE = 'text/html; charset=utf-8';
export const BYTES_TYPE = 'application/octet-stream';

/** A body that is whole in memory. `type` is used unless a `Content-Type` header was set. */
export interface Encoded {
  readonly data: string | Uint8Array;
  readonly type: string | undefined;
}

/** A `page` is the promise of text that `render()` has begun. */
export type BodyKind = 'none' | 'value' | 'text' | 'bytes' | 'stream' | 'response' | 'page';

interface Probed {
  readonly pipe?: unknown;
  readonly subscribe?: unknown;
  readonly on?: unknown;
  readonly [Symbol.asyncIterator]?: unknown;
  readonly [Symbol.toStringTag]?: unknown;
}

/** Goes by shape: naming the global `Response` would make Node load its whole `fetch`. */
export function kindOf(body: unknown): BodyKind {
  if (body === undefined) return 'none';
  if (typeof body === 'string') return 'text';
  if (typeof body !== 'object' || body === null || Array.isArray(body)) return 'value';
  if (body.constructor === Object) return Symbol.asyncIterator in body ? 'stream' : 'value';
  if (ArrayBuffer.isView(body)) return 'bytes';
  const { pipe, [Symbol.asyncIterator]: iterate, [Symbol.toStringTag]: tag } = body as Probed;
  if (typeof iterate === 'function' || (typeof pipe === 'function' && !isObservable(body))) return 'stream';
  if (tag === undefined) return 'value';
  if (tag === 'Blob' || tag === 'File') return 'stream';
  return tag === 'Response' ? 'response' : isArrayBuffer(body) ? 'bytes' : 'value';
}

/** Its `pipe` chains operators. It counts as a value, which encoding refuses by name. */
function isObservable({ subscribe, on }: Probed): boolean {
  return typeof subscribe === 'function' && on === undefined;
}

export function toBuffer(bytes: ArrayBufferView | ArrayBuffer): Buffer {
  return ArrayBuffer.isView(bytes) ? Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength) : Buffer.from(bytes);
}

export function toReadable(stream: unknown): Readable {
  const source = stream as Partial<Readable & ReadableStream>;
  if (source.getReader !== undefined) return Readable.fromWeb(stream as ReadableStream).on('error', ignore);
  if (source.pipe === undefined && source[Symbol.asyncIterator] === undefined)
    return toReadable((stream as Blob).stream());
  if (source.pipe === undefined) return Readable.from(stream as AsyncIterable<unknown>).on('error', ignore);
  if (source.destroy !== undefined && source[Symbol.asyncIterator] !== undefined) return stream as Readable;
  return new Readable().wrap(stream as Readable).on('error', ignore);
}

/** Keeps a stream's early failure from crashing the process. Reading it reports the failure. */
export function guardStream(stream: unknown): void {
  (stream as Partial<Readable>).on?.('error', ignore);
}

/** Frees what a stream or a web `Response` holds open. One that is being read is left to its reader. */
export function discardStream(body: unknown): void {
  const source = (kindOf(body) === 'response' ? (body as Response).body : body) as Partial<
    Readable & ReadableStream & AsyncGenerator
  > | null;
  if (source?.destroy !== undefined) source.destroy();
  else void (source?.cancel?.() ?? source?.return?.(undefined))?.catch(ignore);
}
