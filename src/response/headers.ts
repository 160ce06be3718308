import { validateHeaderName, validateHeaderValue } from 'node:http';

export type HeaderValue = string | number | readonly string[];

export type HeaderEntry = readonly [name: string, value: string | string[] | undefined];

const MAX_KNOWN_NAMES = 256;
const knownNames = new Map<string, string>();

/** An app sets the same few names on every request, so each is checked once. */
function checkedName(name: string): string {
  const known = knownNames.get(name);
  if (known !== undefined) return known;
  validateHeaderName(name);
  if (knownNames.size < MAX_KNOWN_NAMES) knownNames.set(name, name.toLowerCase());
  return name.toLowerCase();
}

/** A header as it will be sent. A bad one throws here, while the request can still fail, and never at the socket. */
export function checkedHeader(name: string, value: HeaderValue): HeaderEntry {
  // `undefined` from untyped code would otherwise be sent as that word.
  validateHeaderValue(name, value as string);
  const key = checkedName(name);
  if (key === 'content-length' && !/^\d+$/.test(String(value)))
    throw new TypeError('Content-Length is a whole number.');
  return [key, Array.isArray(value) ? value.map(String) : String(value)];
}

/** The latest value of each header in a list of changes. Going back in time is cutting the list short. */
export function currentHeaders(journal: readonly HeaderEntry[]): Map<string, string | string[] | undefined> {
  return new Map(journal);
}
