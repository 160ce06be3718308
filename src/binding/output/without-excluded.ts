import { types } from 'node:util';
import { exclusionsOf, type Exclusions } from './exclusions';

type Fields = Record<string, unknown>;

const MAX_DEPTH = 1000;

/**
 * The value with every `toJSON` applied (dates and bytes stay) and every excluded field gone, at any depth.
 * It copies only the path to what changes, and never alters its argument.
 */
export function withoutExcluded(value: unknown, depth = 0): unknown {
  if (typeof value !== 'object' || value === null) return value;
  checkDepth(depth);
  const exclusions = exclusionsOf(value);
  if (typeof (value as Fields).toJSON !== 'function') return prune(value, exclusions, depth + 1);
  if (types.isDate(value) || types.isUint8Array(value)) return value;
  const view = (value as { toJSON(key: string): unknown }).toJSON('');
  if (typeof view !== 'object' || view === null || types.isDate(view)) return view;
  // The view may be a spread of the instance, another instance, or both. Its own toJSON must not run later.
  const own = exclusionsOf(view) ?? (typeof (view as Fields).toJSON === 'function' ? NOTHING : undefined);
  const pruned = exclusions && own ? pick(view as Fields, own, (field) => field) : view;
  return prune(pruned, exclusions ?? own, depth + 1);
}

export function checkDepth(depth: number): void {
  if (depth > MAX_DEPTH) throw new TypeError(`The response is circular, or deeper than ${MAX_DEPTH} levels.`);
}

const NOTHING: Exclusions = { hides: () => false, computed: [] };

function prune(value: object, exclusions: Exclusions | undefined, depth: number): unknown {
  if (Array.isArray(value)) return pruneArray(value, depth);
  if (exclusions) return pick(value as Fields, exclusions, (field) => withoutExcluded(field, depth));
  if (value.constructor !== Object) {
    if (ArrayBuffer.isView(value)) return value;
    if (Symbol.iterator in value) {
      if (types.isSet(value)) return new Set(pruneArray([...value], depth));
      if (types.isMap(value)) return new Map(pruneArray([...value], depth) as [unknown, unknown][]);
    }
  }
  let copy: Fields | undefined;
  for (const key in value) {
    const field = (value as Fields)[key];
    if (typeof field !== 'object' || field === null || !Object.hasOwn(value, key)) continue;
    const pruned = withoutExcluded(field, depth);
    if (pruned !== field) (copy ??= { ...value })[key] = pruned;
  }
  return copy ?? value;
}

function pruneArray(items: readonly unknown[], depth: number): readonly unknown[] {
  let copy: unknown[] | undefined;
  for (let index = 0; index < items.length; index++) {
    const item = items[index];
    if (typeof item !== 'object' || item === null) continue;
    const pruned = withoutExcluded(item, depth);
    if (pruned !== item) (copy ??= [...items])[index] = pruned;
  }
  return copy ?? items;
}

function pick(source: Fields, exclusions: Exclusions, convert: (field: unknown) => unknown): Fields {
  const copy: Fields = {};
  for (const key of Object.keys(source)) {
    if (key === '__proto__' || exclusions.hides(key)) continue;
    const field = source[key];
    if (typeof field !== 'function') copy[key] = convert(field);
  }
  for (const key of exclusions.computed) {
    const field = source[key];
    if (field !== undefined) copy[key] = convert(typeof field === 'function' ? field.call(source) : field);
  }
  return copy;
}
