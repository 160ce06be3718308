// How queries and forms spell lists.

import { BAD_NOTATION } from './faults';
import { holdsFields, shorten, type BindingState, type Fields } from './plan';

const INDEX = /^(?:0|[1-9]\d*)$/;
const LIKE_INDEX = /^\s*[-+]?\d/;
const LIST_MARK = /\[\d*\]|\.\d+(?:$|[.[])/;
const BRACKETS = /^(?:\[[^[\]]+\])*(?:\[\])?$/;

/** The arrays that a form spelt with indexes, as opposed to a repeated name. For a map, those indexes are keys. */
export const indexedLists = new WeakSet<unknown[]>();

export function wasIndexed(value: unknown): value is unknown[] {
  return Array.isArray(value) && (indexedLists.has(value) || (value.length > 1 && value.every(holdsFields)));
}

/** The values in the order of their keys, if all of those are indexes. They may have gaps, and be of any size. */
export function byIndex(group: Fields): unknown[] | undefined {
  const keys = Object.keys(group);
  if (keys.length === 0 || !keys.every((key) => INDEX.test(key))) return undefined;
  return keys.sort((a, b) => a.length - b.length || (a < b ? -1 : 1)).map((key) => group[key]);
}

/** Whether a group of fields is a list's only item, and not items under keys that are no indexes. */
export function isOneItem(group: Fields, itemKeys: ReadonlySet<string> | undefined): boolean {
  if (!itemKeys) return true;
  const keys = Object.keys(group);
  const isItem = (value: unknown): boolean => holdsFields(value) && Object.keys(value).some((key) => itemKeys.has(key));
  const others = keys.filter((key) => !itemKeys.has(key));
  if (others.length > 0 && others.length === keys.length) return false;
  return !others.some((key) => LIKE_INDEX.test(key) || isItem(group[key]));
}

/**
 * Whether a key spells a list at or inside the field `name` in a way that is not read, as `rows[][n]`, `rows[0].n` and
 * `rows.0.n` do. As an unknown key, it might be ignored.
 */
export function misspells(source: Readonly<Fields>, key: string, name: string): boolean {
  if (!key.startsWith(name)) return false;
  const rest = key.slice(name.length);
  if (rest.startsWith('[')) return !BRACKETS.test(rest);
  if (!rest.startsWith('.')) return false;
  // Of `order.rows[0]`, the brackets have been read already.
  const value = source[key];
  return LIST_MARK.test(rest) || wasIndexed(value) || (holdsFields(value) && byIndex(value) !== undefined);
}

export function misspeltMessage(key: string, name: string): string {
  return `${shorten(key)} cannot be read: write each step in brackets, and number the items, as in ${name}[0][field]`;
}

export type KeyCheck = (source: Readonly<Fields>, state: BindingState) => void;

/** Reports the keys that misspell one of `names`, the fields that may hold lists. */
export function spellingCheck(names: readonly string[], declared: ReadonlySet<string>): KeyCheck | undefined {
  if (names.length === 0) return undefined;
  return (source, state) => {
    if (state.source !== 'body' && state.source !== 'query') return;
    for (const key in source) {
      if (state.full) return;
      const name = declared.has(key) ? undefined : names.find((candidate) => misspells(source, key, candidate));
      if (name === undefined || state.secret) continue;
      state.report(state.at(key), 'unreadable', misspeltMessage(key, name), BAD_NOTATION);
    }
  };
}
