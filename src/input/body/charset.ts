import { isAscii, isUtf8 } from 'node:buffer';
import { TextDecoder } from 'node:util';
import { BadRequestError, UnsupportedMediaTypeError } from '../../errors/statuses';
import { quote } from './limits';

const MARKS: readonly (readonly [string, Buffer])[] = [
  ['utf-8', Buffer.of(0xef, 0xbb, 0xbf)],
  ['utf-32le', Buffer.of(0xff, 0xfe, 0, 0)],
  ['utf-32be', Buffer.of(0, 0, 0xfe, 0xff)],
  ['utf-16le', Buffer.of(0xff, 0xfe)],
  ['utf-16be', Buffer.of(0xfe, 0xff)],
];

/** The encoding that a byte order mark at the start of `bytes` names, and the mark. */
export function byteOrderMark(bytes: Buffer): readonly [string, Buffer] | undefined {
  const first = bytes[0] ?? 1;
  if (first !== 0 && first < 0xef) return undefined;
  return MARKS.find(([, mark]) => mark.equals(bytes.subarray(0, mark.length)));
}

/** A whole document's text. A byte order mark beats the declared charset, and UTF-8 is the default. */
export function decodeText(bytes: Buffer, charset: string | undefined, what = 'The body'): string {
  const found = byteOrderMark(bytes);
  return found ? decodeAs(bytes.subarray(found[1].length), found[0], what) : decodeAs(bytes, charset, what);
}

/** Decodes without ever replacing a byte: one that does not fit is a 400. */
export function decodeAs(bytes: Buffer, charset: string | undefined, what: string): string {
  const label = charset === undefined || charset === '' ? 'utf-8' : charset.toLowerCase();
  const text = tryDecode(bytes, label);
  if (text !== undefined) return text;
  const fix = 'Send UTF-8, or name the real encoding as the charset of the Content-Type.';
  throw new BadRequestError(`${what} is not valid ${label.toUpperCase()}. ${fix}`, { code: 'INVALID_ENCODING' });
}

function tryDecode(bytes: Buffer, label: string): string | undefined {
  switch (label) {
    case 'utf-8':
    case 'utf8': {
      const text = bytes.toString();
      return !text.includes('\uFFFD') || isUtf8(bytes) ? text : undefined;
    }
    case 'us-ascii':
    case 'ascii':
      return isAscii(bytes) ? bytes.toString('latin1') : undefined;
    case 'utf-16':
    case 'utf-32':
      // With no mark, the standards disagree on the byte order. A leading zero is the high byte of a Latin character.
      return tryDecode(bytes, label + (bytes[0] === 0 ? 'be' : 'le'));
    case 'utf-32le':
    case 'utf-32be':
      return decodeUtf32(bytes, label === 'utf-32le');
  }
  const decoder = decoderFor(label);
  try {
    // Unless it streams, Node 20 reads windows-1252 as ISO-8859-1 and so loses the euro sign and curly quotes.
    return decoder.decode(bytes, { stream: true }) + decoder.decode();
  } catch {
    return undefined;
  }
}

function decoderFor(label: string): TextDecoder {
  try {
    return new TextDecoder(label, { fatal: true, ignoreBOM: true });
  } catch {
    const accepted = 'utf-8, utf-16, utf-32, iso-8859-1 or another label of the WHATWG Encoding Standard';
    throw new UnsupportedMediaTypeError(`The charset ${quote(label)} is not supported. Use ${accepted}.`, {
      code: 'UNSUPPORTED_CHARSET',
    });
  }
}

function decodeUtf32(bytes: Buffer, littleEndian: boolean): string | undefined {
  if (bytes.length % 4 !== 0) return undefined;
  const units = Buffer.allocUnsafe(bytes.length);
  let end = 0;
  for (let at = 0; at < bytes.length; at += 4) {
    const point = littleEndian ? bytes.readUInt32LE(at) : bytes.readUInt32BE(at);
    if (point > 0x10ffff || (point >= 0xd800 && point <= 0xdfff)) return undefined;
    if (point > 0xffff) end = units.writeUInt16LE(0xd7c0 + (point >> 10), end);
    end = units.writeUInt16LE(point > 0xffff ? 0xdc00 + (point & 0x3ff) : point, end);
  }
  return units.toString('utf16le', 0, end);
}
