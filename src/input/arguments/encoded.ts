import { HttpError } from '../../errors/http-error';
import type { RequestContext } from '../../pipeline/request-context';
import { decodeFailed, REPEATED, tooLong } from '../../validation/binder/faults';
import type { Format } from '../body/formats';
import type { ArgumentDescription } from './describe';
import { refuse } from './input-source';

/** Gives the decoded message of an `@Encoded` parameter, not yet validated. */
export function encodedReader(
  name: string,
  { in: source, encoding }: NonNullable<ArgumentDescription['encoded']>,
  format: Format,
): (ctx: RequestContext) => unknown {
  return (ctx) => {
    const text = source === 'path' ? ctx.params[name] : ctx.query[name];
    if (text === undefined || text === '') return undefined;
    if (Array.isArray(text)) refuse(source, name, REPEATED);
    if (encoding === 'base62' && text.length > MAX_BASE62_LENGTH) {
      refuse(source, name, tooLong(MAX_BASE62_LENGTH));
    }
    const bytes = encoding === 'base62' ? decodeBase62(text) : decodeBase64(text);
    if (bytes === undefined) refuse(source, name, decodeFailed(encoding, `is not valid ${encoding}`));
    try {
      return format.decode(bytes, undefined, 'Its content');
    } catch (error) {
      if (!(error instanceof HttpError) || error.status >= 500) throw error;
      return refuse(source, name, decodeFailed(encoding, `cannot be decoded. ${error.message}`));
    }
  };
}

/** Node skips what is not base64, so the text is checked first. A `+` that was not escaped arrives as a space. */
function decodeBase64(text: string): Buffer | undefined {
  const digits = /^([\w+/ -]*)={0,2}$/.exec(text)?.[1];
  if (digits === undefined || digits.length % 4 === 1) return undefined;
  return Buffer.from(digits.replaceAll(' ', '+'), 'base64');
}

const ALPHABET = '0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz';
/** Eight digits fit a double exactly, which saves seven in eight of the big multiplications. */
const GROUP = 8;

/** Decoding takes quadratic time, so callers refuse anything longer. */
const MAX_BASE62_LENGTH = 8192;

/** Reads `0-9A-Za-z` as one big-endian number, each leading `0` being a zero byte. Gives nothing for other text. */
export function decodeBase62(text: string): Buffer | undefined {
  if (!/^[0-9A-Za-z]*$/.test(text)) return undefined;
  let zeros = 0;
  while (text[zeros] === '0') zeros++;
  let value = 0n;
  for (let at = zeros; at < text.length; at += GROUP) {
    let group = 0;
    let scale = 1;
    for (const digit of text.slice(at, at + GROUP)) {
      group = group * 62 + ALPHABET.indexOf(digit);
      scale *= 62;
    }
    value = value * BigInt(scale) + BigInt(group);
  }
  const hex = value === 0n ? '' : value.toString(16);
  return Buffer.from('00'.repeat(zeros) + (hex.length % 2 === 0 ? hex : `0${hex}`), 'hex');
}
