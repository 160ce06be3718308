import type { Transform } from 'node:stream';
import * as zlib from 'node:zlib';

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
