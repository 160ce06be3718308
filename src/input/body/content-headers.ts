import { isUtf8 } from 'node:buffer';
import { UnsupportedMediaTypeError } from '../../errors/statuses';
import { decodeAs } from './charset';
import { malformed, quote } from './limits';
import { percentDecode } from './url-encoded';

export type PartHeaders = Readonly<Record<string, readonly string[] | undefined>>;

/** What the headers of one part of a multipart form say. */
export interface PartHead {
  readonly name: string;
  /** Absent for a text field. */
  readonly filename: string | undefined;
  readonly contentType: string;
  readonly charset: string | undefined;
}

export function readPartHead(headers: PartHeaders): PartHead {
  const { value, parameters } = parseHeaderValue(headers['content-disposition']?.[0] ?? '');
  const rawName = parameters.get('name');
  if (value !== 'form-data' || rawName === undefined) {
    throw malformed('A part of the form lacks the header Content-Disposition: form-data; name="…".');
  }
  const name = headerText(rawName);
  const transfer = headers['content-transfer-encoding']?.[0]?.trim() ?? 'binary';
  if (!/^(?:7bit|8bit|binary)$/i.test(transfer)) {
    const message = `The field ${quote(name)} has the Content-Transfer-Encoding ${quote(transfer)}. Use binary.`;
    throw new UnsupportedMediaTypeError(message, { code: 'UNSUPPORTED_ENCODING' });
  }
  const type = parseHeaderValue(headers['content-type']?.[0] ?? 'text/plain');
  const filename = filenameOf(parameters) ?? (type.value === 'application/octet-stream' ? '' : undefined);
  return { name, filename, contentType: type.value, charset: type.parameters.get('charset') };
}

function filenameOf(parameters: ReadonlyMap<string, string>): string | undefined {
  const [, charset, escaped] = /^([^']*)'[^']*'(.*)$/.exec(parameters.get('filename*') ?? '') ?? [];
  const plain = parameters.get('filename');
  if (escaped !== undefined) return baseName(decodeAs(percentDecode(escaped, false), charset, 'A file name'));
  return plain === undefined ? undefined : baseName(headerText(plain));
}

function baseName(path: string): string {
  const name = path.slice(Math.max(path.lastIndexOf('/'), path.lastIndexOf('\\')) + 1).replace(/\p{Cc}/gu, '');
  return name === '.' || name === '..' ? '' : name;
}

/** Clients write names as UTF-8, old ones in a Western code page. Browsers escape only quotes and line breaks. */
function headerText(latin1: string): string {
  const bytes = Buffer.from(latin1, 'latin1');
  const text = decodeAs(bytes, isUtf8(bytes) ? 'utf-8' : 'windows-1252', 'A name');
  return text.replace(/%(?:22|0A|0D)/g, decodeURIComponent);
}

/** A header such as `Content-Type`: its main value in lower case, and its parameters by lower-case name. */
export interface HeaderValue {
  readonly value: string;
  readonly parameters: ReadonlyMap<string, string>;
}

const NONE: ReadonlyMap<string, string> = new Map();
const PARAMETER = /;[ \t]*([^\s;="]+)[ \t]*=[ \t]*(?:"((?:\\[^]|[^"\\])*\\?)"|([^;]*))/g;

export function parseHeaderValue(header: string): HeaderValue {
  const end = header.indexOf(';');
  if (end === -1) return { value: header.trim().toLowerCase(), parameters: NONE };
  const parameters = new Map<string, string>();
  for (const [, name = '', quoted, bare = ''] of header.matchAll(PARAMETER)) {
    // Browsers do not escape a backslash, so one counts as an escape only where it must be one.
    parameters.set(name.toLowerCase(), quoted?.replace(/\\(["\\])/g, '$1') ?? bare.trim());
  }
  return { value: header.slice(0, end).trim().toLowerCase(), parameters };
}
