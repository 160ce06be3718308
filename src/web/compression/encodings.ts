import type { Transform } from 'node:stream';
import * as zlib from 'node:zlib';
import type { FastifyReply, FastifyRequest } from 'fastify';

export const ENCODINGS = ['br', 'gzip', 'deflate'] as const;

export type Encoding = (typeof ENCODINGS)[number];

interface Encoder {
  whole(data: string | Uint8Array, done: (error: Error | null, packed: Buffer) => void): void;
  /** Whatever is written to it comes out at once, so that no piece waits for the next. */
  stream(): Transform;
}

const { BROTLI_OPERATION_FLUSH, BROTLI_PARAM_LGWIN, BROTLI_PARAM_QUALITY, Z_SYNC_FLUSH } = zlib.constants;

/** Brotli's defaults suit files packed ahead of time: they are far too slow, and take megabytes for each response. */
const params = { [BROTLI_PARAM_QUALITY]: 4, [BROTLI_PARAM_LGWIN]: 18 };

export const ENCODERS: Readonly<Record<Encoding, Encoder>> = {
  br: {
    whole: (data, done) => zlib.brotliCompress(data, { params }, done),
    stream: () => zlib.createBrotliCompress({ params, flush: BROTLI_OPERATION_FLUSH }),
  },
  gzip: { whole: (data, done) => zlib.gzip(data, done), stream: () => zlib.createGzip({ flush: Z_SYNC_FLUSH }) },
  deflate: {
    whole: (data, done) => zlib.deflate(data, done),
    stream: () => zlib.createDeflate({ flush: Z_SYNC_FLUSH }),
  },
};

// A strong tag names exact bytes, so each encoding needs its own. Making it weak instead would break If-Match.
const MARK = new RegExp(`~(?:${ENCODINGS.join('|')})"`, 'g');

/** `If-None-Match` as the client sent it. */
const asked = new WeakMap<FastifyRequest, string>();

/** Gives the tag of a compressed response its encoding's mark. */
export function markTag(reply: FastifyReply, encoding: string): void {
  const tag = reply.getHeader('etag');
  if (typeof tag === 'string' && /^".*"$/.test(tag)) reply.header('etag', `${tag.slice(0, -1)}~${encoding}"`);
}

/** Lets routes see the tags that they gave out. `If-Range` keeps its mark, as ranges are of the plain bytes. */
export function unmarkConditions(request: FastifyRequest): void {
  const { headers } = request.raw;
  const { 'if-none-match': noneMatch, 'if-match': match } = headers;
  if (match !== undefined) headers['if-match'] = match.replace(MARK, '"');
  if (noneMatch === undefined) return;
  asked.set(request, noneMatch);
  headers['if-none-match'] = noneMatch.replace(MARK, '"');
}

/** A 304 names the copy that the client holds. */
export function markUnchanged(request: FastifyRequest, reply: FastifyReply): void {
  const start = String(reply.getHeader('etag')).slice(0, -1);
  const held = ENCODINGS.find((encoding) => asked.get(request)?.includes(`${start}~${encoding}"`));
  if (held !== undefined) markTag(reply, held);
}
