import type { Transform } from 'node:stream';
import { UnsupportedMediaTypeError } from '../../errors/statuses';
import { quote } from './limits';

const ACCEPTED = 'gzip, deflate, br';

/** The `Content-Encoding` in lower case, or nothing if the bytes are as they were written. */
export function contentEncoding(header: string | undefined): string | undefined {
  const encoding = header?.trim().toLowerCase();
  return encoding === '' || encoding === 'identity' ? undefined : encoding;
}

export function createDecompressor(encoding: string, firstByte: number): Transform {
  // eslint-disable-next-line @typescript-eslint/no-require-imports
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
