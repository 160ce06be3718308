import { isUtf8 } from 'node:buffer';
import { types } from 'node:util';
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
    onInvalidDate() {
      throw new TypeError('The response holds an invalid Date, which MessagePack has no timestamp for.');
    },
  });
  return {
    mediaTypes: ['application/msgpack', 'application/vnd.msgpack', 'application/x-msgpack'],
    decode(bytes) {
      const buffer = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
      const exact = toMilliseconds(buffer, scanMessagePack(buffer));
      try {
        return packr.unpack(exact);
      } catch (cause) {
        throw malformed('MessagePack', messageOf(cause) ?? 'it cannot be read', cause);
      }
    },
    encode: (value) => packr.pack(withLists(value)),
  };
}

/** msgpackr writes a typed array as bytes, and cuts each of its numbers down to one. */
function withLists(value: unknown): unknown {
  if (typeof value !== 'object' || value === null) return value;
  if (value.constructor !== Object && !Array.isArray(value)) {
    if (types.isTypedArray(value)) return types.isUint8Array(value) ? value : Array.from<unknown>(value);
    if (types.isMap(value)) return new Map(Array.from(value, ([key, item]) => [key, withLists(item)]));
    if (types.isSet(value)) return Array.from(value, withLists);
  }
  if (Array.isArray(value)) return value.map(withLists);
  let copy: Record<string, unknown> | undefined;
  for (const key in value) {
    const field = (value as Record<string, unknown>)[key];
    if (typeof field !== 'object' || !Object.hasOwn(value, key)) continue;
    const listed = withLists(field);
    if (listed !== field) (copy ??= { ...value })[key] = listed;
  }
  return copy ?? value;
}

const TIMESTAMP = 0xff;

/** Where a timestamp's first four bytes are, and what they become without the nanoseconds past its millisecond. */
type Correction = readonly [at: number, word: number];

/** msgpackr adds nanoseconds to a date as a fraction, which can round up into the next day. */
function toMilliseconds(bytes: Buffer, corrections: readonly Correction[]): Buffer {
  if (corrections.length === 0) return bytes;
  const copy = Buffer.from(bytes);
  for (const [at, word] of corrections) copy.writeUInt32BE(word, at);
  return copy;
}

function refuse(reason: string): never {
  throw malformed('MessagePack', reason);
}

/**
 * Checks that the bytes are one complete, standard value, and builds nothing. The decoder then never allocates for a
 * size that is only declared, recurses without bound, or runs one of its own extensions (records, references, errors).
 */
function scanMessagePack(bytes: Buffer): Correction[] {
  const corrections: Correction[] = [];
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
    if (size === 4) return;
    // In eight bytes, the last two bits of the first four belong to the seconds.
    const [word, unit] = [bytes.readUInt32BE(start), size === 8 ? 4 : 1];
    const nanoseconds = Math.floor(word / unit);
    if (nanoseconds > 999_999_999) refuse('a timestamp has more than 999999999 nanoseconds');
    if (nanoseconds % 1e6 !== 0) corrections.push([start, word - (nanoseconds % 1e6) * unit]);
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
  return corrections;
}

function isKey(head: number): boolean {
  const isInteger = head < 0x80 || head >= 0xe0 || (head >= 0xcc && head <= 0xd3);
  return isInteger || (head >= 0xa0 && head < 0xc0) || (head >= 0xd9 && head <= 0xdb);
}
