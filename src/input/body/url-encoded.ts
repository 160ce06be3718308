import { byteOrderMark, decodeAs, decodeText } from './charset';
import type { Field } from './fields';
import { malformed, MAX_FIELDS, quote, tooManyFields } from './limits';

const PLAIN = /^[^%+\x80-\xff]*$/;
const JSON_START = /^\s*[{[]\s*["{[\]}]/;
const [PERCENT, PLUS] = Buffer.from('%+');
const SPACE = 0x20;
const BLANKS = new Set(Buffer.from(' \t\r\n'));

export function parseUrlEncoded(bytes: Buffer, charset: string | undefined): Field<string>[] {
  if (byteOrderMark(bytes) || /^utf-(?:16|32)/i.test(charset ?? '')) {
    return split(Buffer.from(decodeText(bytes, charset)), 'utf-8');
  }
  return split(bytes, charset);
}

function split(bytes: Buffer, charset: string | undefined): Field<string>[] {
  // A form escapes its line breaks, so a bare one at the end comes from the file that the body was kept in.
  let end = bytes.length;
  while (BLANKS.has(bytes[end - 1] ?? 0)) end--;
  const endsInBreak = /[\r\n]/.test(bytes.toString('latin1', end));
  const text = bytes.toString('latin1', 0, endsInBreak ? end : bytes.length);
  if (JSON_START.test(text)) {
    throw malformed('The body looks like JSON but was sent as a form. Set Content-Type: application/json.');
  }
  if (text.includes('\0')) throw malformed('The form holds zero bytes. If it is UTF-16, name that as the charset.');
  const fields: Field<string>[] = [];
  for (const [pair] of text.matchAll(/[^&]+/g)) {
    if (fields.length === MAX_FIELDS) throw tooManyFields();
    const equals = pair.indexOf('=');
    const name = unescape(equals === -1 ? pair : pair.slice(0, equals), charset, 'The name of a field');
    fields.push([name, equals === -1 ? '' : unescape(pair.slice(equals + 1), charset, `The field ${quote(name)}`)]);
  }
  return fields;
}

function unescape(text: string, charset: string | undefined, what: string): string {
  return charset === undefined && PLAIN.test(text) ? text : decodeAs(percentDecode(text, true), charset, what);
}

/** The bytes that `text`, one character a byte, stands for. A `%` that starts no escape is itself, as in a browser. */
export function percentDecode(text: string, plusIsSpace: boolean): Buffer {
  const bytes = Buffer.allocUnsafe(text.length);
  let end = 0;
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at);
    const escaped = code === PERCENT ? hex(text.charCodeAt(at + 1)) * 16 + hex(text.charCodeAt(at + 2)) : NaN;
    if (Number.isNaN(escaped)) bytes[end++] = code === PLUS && plusIsSpace ? SPACE : code;
    else {
      bytes[end++] = escaped;
      at += 2;
    }
  }
  return bytes.subarray(0, end);
}

function hex(code: number): number {
  if (code >= 0x30 && code <= 0x39) return code - 0x30;
  const lower = code | 0x20;
  return lower >= 0x61 && lower <= 0x66 ? lower - 0x57 : NaN;
}
