import { loadPeer } from '../errors/optional-peer';
import { messageOf } from '../errors/status-of';
import type { Codec } from '../pipeline/settings';
import { malformed } from './malformed';
import { scanMessagePack } from './msgpack-scan';

interface Msgpackr {
  readonly Packr: new (options: object) => { pack(value: unknown): Buffer; unpack(bytes: Buffer): unknown };
}

/**
 * Reads and writes standard MessagePack. Needs the package `msgpackr`.
 *
 * @example
 * \@UseCodecs(json(), msgpack())
 */
export function msgpack(): Required<Omit<Codec, 'textual'>> {
  const { Packr } = loadPeer('msgpackr', 'msgpack()') as Msgpackr;
  const packr = new Packr({
    useRecords: false,
    variableMapSize: true,
    encodeUndefinedAsNil: true,
    skipValues: [undefined],
    int64AsType: 'auto',
  });
  return {
    mediaTypes: ['application/msgpack', 'application/vnd.msgpack', 'application/x-msgpack'],
    decode(bytes) {
      const buffer = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
      scanMessagePack(buffer);
      try {
        return packr.unpack(buffer);
      } catch (cause) {
        throw malformed('MessagePack', messageOf(cause) ?? 'it cannot be read', cause);
      }
    },
    encode: (value) => packr.pack(value),
  };
}
