import { isUtf8 } from 'node:buffer';
import { loadPeer } from '../errors/optional-peer';
import { messageOf } from '../errors/status-of';
import { MAX_DEPTH, tooDeep } from '../input/body/limits';
import type { Codec } from '../pipeline/settings';
import { malformed } from './malformed';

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

const TIMESTAMP = 0xff;

function refuse(reason: string): never {
  throw malformed('MessagePack', reason);
}

/**
 * Checks that the bytes are one complete, standard value, and builds nothing. The decoder then never allocates for a
 * size that is only declared, recurses without bound, or runs one of its own extensions (records, references, errors).
 */
function scanMessagePack(bytes: Buffer): void {
  let at = 0;

  function skip(size: number): number {
    const left = bytes.length - at;
    if (size > left) refuse(`a value at byte ${at} declares a size of ${size}, with ${left} bytes left`);
    at += size;
    return at - size;
  }

  function uint(width: number): number {
    return bytes.readUIntBE(skip(width), width);
  }

  function text(size: number): void {
    const start = skip(size);
    let ascii = start;
    while (ascii < at && (bytes[ascii] ?? 0) < 0x80) ascii++;
    if (ascii < at && !isUtf8(bytes.subarray(ascii, at))) refuse(`the string at byte ${start} is not UTF-8`);
  }

  function float(number: number): void {
    if (!Number.isFinite(number)) refuse(`${number} is not a finite number`);
  }

  function extension(size: number): void {
    const type = uint(1);
    if (type !== TIMESTAMP) refuse(`extension type ${type} is not supported, only timestamps are`);
    if (size !== 4 && size !== 8 && size !== 12) refuse(`a timestamp has 4, 8 or 12 bytes, not ${size}`);
    const start = skip(size);
    if (size === 12 && Math.abs(Number(bytes.readBigInt64BE(start + 4))) >= 8.64e12) {
      refuse('a timestamp is out of range');
    }
  }

  function container(count: number, isMap: boolean, depth: number): void {
    if (depth >= MAX_DEPTH) throw tooDeep();
    const left = bytes.length - at;
    if (count > left) refuse(`${isMap ? 'a map' : 'an array'} declares ${count} entries, with ${left} bytes left`);
    for (let index = 0; index < count; index++) {
      if (isMap) {
        if (!isKey(bytes[at] ?? 0)) refuse(`the map key at byte ${at} is not a string or an integer`);
        value(depth + 1);
      }
      value(depth + 1);
    }
  }

  function value(depth: number): void {
    if (at === bytes.length) refuse('it ends in the middle of a value');
    const head = uint(1);
    if (head < 0x80 || head >= 0xe0 || head === 0xc0 || head === 0xc2 || head === 0xc3) return;
    if (head < 0xa0) container(head & 0x0f, head < 0x90, depth);
    else if (head < 0xc0) text(head & 0x1f);
    else if (head === 0xc1) refuse('the byte 0xc1 is never used');
    else if (head <= 0xc6) skip(uint(1 << (head - 0xc4)));
    else if (head <= 0xc9) extension(uint(1 << (head - 0xc7)));
    else if (head === 0xca) float(bytes.readFloatBE(skip(4)));
    else if (head === 0xcb) float(bytes.readDoubleBE(skip(8)));
    else if (head <= 0xd3) skip(1 << (head & 3));
    else if (head <= 0xd8) extension(1 << (head - 0xd4));
    else if (head <= 0xdb) text(uint(1 << (head - 0xd9)));
    else container(uint(head & 1 ? 4 : 2), head >= 0xde, depth);
  }

  value(0);
  if (at < bytes.length) refuse(`${bytes.length - at} bytes follow the value`);
}

function isKey(head: number): boolean {
  const isInteger = head < 0x80 || head >= 0xe0 || (head >= 0xcc && head <= 0xd3);
  return isInteger || (head >= 0xa0 && head < 0xc0) || (head >= 0xd9 && head <= 0xdb);
}
