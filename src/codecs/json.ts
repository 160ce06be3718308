import { decodeText } from '../input/body/charset';
import { parseJson } from '../input/body/json';
import { toJson } from '../output/json';
import type { Codec } from '../pipeline/settings';

/**
 * Reads and writes JSON exactly as a route without codecs does, for use beside other codecs.
 *
 * @example
 * \@UseCodecs(json(), msgpack())
 */
export function json(): Required<Omit<Codec, 'textual'>> {
  return {
    mediaTypes: ['application/json'],
    decode: (bytes) => parseJson(decodeText(Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength), undefined)),
    encode: toJson,
  };
}
