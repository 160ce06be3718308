import { types } from 'node:util';

/** The characters that XML 1.0 cannot hold, even as references. */
export const NOT_XML = /[^\t\n\r\u0020-\ud7ff\ue000-\ufffd\u{10000}-\u{10ffff}]/gu;
export const ELEMENT_NAME =
  /^[A-Za-z_\u00c0-\u00d6\u00d8-\u00f6\u00f8-\u02ff][\w.\u00c0-\u00d6\u00d8-\u00f6\u00f8-\u02ff-]*$/;

const NIL = 'xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:nil="true"';
const ESCAPES: Readonly<Record<string, string>> = { '&': '&amp;', '<': '&lt;', '>': '&gt;', '"': '&quot;' };

// The parser package has a builder, but it writes keys into tags unescaped, and keys can be users' text.
export function writeXml(value: unknown, root: string): string {
  return `<?xml version="1.0" encoding="UTF-8"?>${element(isList(value) ? 'items' : root, value)}`;
}

function element(key: string, value: unknown): string {
  const name = ELEMENT_NAME.test(key) ? key : 'entry';
  const open = name === key ? name : `entry key="${escape(key, /[&<>"\t\n\r]/g)}"`;
  return value === null || value === undefined ? `<${open} ${NIL}/>` : `<${open}>${content(value)}</${name}>`;
}

function content(value: unknown): string {
  if (typeof value !== 'object' || value === null) return escape(String(value), /[&<>\r]/g);
  if (types.isDate(value)) return value.toISOString();
  if (types.isUint8Array(value)) return Buffer.from(value).toString('base64');
  if (isList(value)) return Array.from(value, (item) => element('item', item)).join('');
  let xml = '';
  for (const [key, field] of types.isMap(value) ? value : Object.entries(value)) {
    if (field === undefined || typeof field === 'function' || typeof field === 'symbol') continue;
    for (const item of isList(field) ? field : [field]) xml += element(String(key), item);
  }
  return xml;
}

function isList(value: unknown): value is Iterable<unknown> {
  return Array.isArray(value) || types.isSet(value);
}

function escape(text: string, special: RegExp): string {
  return text.replace(NOT_XML, '\ufffd').replace(special, (found) => ESCAPES[found] ?? `&#${found.charCodeAt(0)};`);
}
