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
