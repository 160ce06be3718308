import { currentHeaders, type HeaderEntry } from './headers';
import type { ResponseBuffer } from './response-buffer';

/** What a part of a route did to one header, in a form that can be stored. With no values, it was removed. */
export type HeaderChange = readonly [name: string, how: 'set' | 'add', values: string[]];

/** The changes that `journal` has from the entry `from` on. */
export function changesSince(journal: readonly HeaderEntry[], from: number): HeaderChange[] {
  const before = currentHeaders(journal.slice(0, from));
  return [...currentHeaders(journal.slice(from))].map(([name, value = []]) => {
    // What was appended to came from further out, and belongs to this request alone.
    const earlier = [before.get(name) ?? []].flat();
    const values = [value].flat();
    const appended =
      earlier.length > 0 && values.length > earlier.length && earlier.every((one, i) => one === values[i]);
    return appended ? [name, 'add', values.slice(earlier.length)] : [name, 'set', values];
  });
}

export function applyChanges(response: ResponseBuffer, changes: readonly HeaderChange[]): void {
  for (const [name, how, values] of changes) {
    const value = values.length === 1 ? values[0] : values;
    if (value === undefined || values.length === 0) response.removeHeader(name);
    else if (how === 'add') response.appendHeader(name, value);
    else response.header(name, value);
  }
}
