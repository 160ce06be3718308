import { types } from 'node:util';
import { lineage, type Class } from '../modules/annotation';
import { describeClass } from '../validation/model/describe-class';
import { transformerStorages, type TransformerStorage } from '../validation/model/library-metadata';

/** What a class keeps out of responses. */
interface Exclusions {
  hides(property: string): boolean;
  /** The exposed members of a class that excludes the rest. Getters among them are not own keys. */
  readonly computed: readonly string[];
}

let watched: { readonly store: TransformerStorage; exposing: number }[] | undefined;
let excluding = false;
const byPrototype = new WeakMap<object, Exclusions | null>();

/** Looks for copies of class-transformer again. Each is then watched, so a class that loads later counts too. */
export function findTransformers(): NonNullable<typeof watched> {
  return (watched = transformerStorages().map((store) => ({ store, exposing: 0 })));
}

/** Whether any class in the process hides a field. While none does, a response is never walked. */
export function anythingExcluded(): boolean {
  if (excluding) return true;
  for (const copy of watched ?? findTransformers()) {
    const { _excludeMetadatas: excluded, _exposeMetadatas: exposed } = copy.store;
    if (excluded.size > 0) return (excluding = true);
    if (exposed.size === copy.exposing) continue;
    copy.exposing = exposed.size;
    // A field that is exposed only to some groups is hidden, since a response has no groups.
    const exposures = [...exposed.values()].flatMap((members) => [...members.values()]);
    if (exposures.some(({ options }) => options?.groups?.length)) return (excluding = true);
  }
  return false;
}

export function exclusionsOf(value: object): Exclusions | undefined {
  // Cheaper than asking for the prototype, and true of most values.
  if (value.constructor === Object || Array.isArray(value)) return undefined;
  const prototype = Object.getPrototypeOf(value) as object | null;
  if (prototype === null) return undefined;
  let exclusions = byPrototype.get(prototype);
  if (exclusions === undefined) byPrototype.set(prototype, (exclusions = read(prototype.constructor)));
  return exclusions ?? undefined;
}

function read(type: unknown): Exclusions | null {
  if (typeof type !== 'function' || !lineage(type as Class).some(isMarked)) return null;
  const { fields, excludeAll } = describeClass(type as Class);
  const named = fields.filter(({ output }) => output.excluded !== excludeAll).map(({ property }) => property);
  const names = new Set(named);
  if (excludeAll) return { hides: (property) => !names.has(property), computed: named };
  return names.size === 0 ? null : { hides: (property) => names.has(property), computed: [] };
}

function isMarked(type: Class): boolean {
  const copies = watched ?? findTransformers();
  return copies.some(({ store }) => store._excludeMetadatas.has(type) || store._exposeMetadatas.has(type));
}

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
