import { types } from 'node:util';
import { addComputed, exclusionsOf, fieldOf, pick, type Fields } from './exclusions';
import { checkDepth } from './unsendable';

/**
 * What `source.toJSON()` gave, with the decorators of the instances that it copied applied. ORMs flatten a whole
 * graph of entities into plain objects, so each of those is traced back to its instance: by its key or position, and
 * where the fields there do not bear that out, by its likeness to the instances that the source holds.
 */
export function guardCopies(view: object, source: object, depth: number): unknown {
  return guard(view, source, new Holdings(source, undefined), depth, true);
}

function guard(copy: unknown, place: unknown, around: Holdings, depth: number, isTop = false): unknown {
  if (!isObject(copy) || (copy === place && !isTop)) return copy;
  checkDepth(depth);
  const expected = isObject(place) ? place : undefined;
  const held = expected && !isTop && isInstance(expected) ? new Holdings(expected, around) : around;
  if (Array.isArray(copy)) {
    const items = itemsOf(expected, copy.length);
    return copy.map((item, index) => guard(item, items[index], held, depth + 1));
  }
  if (types.isSet(copy)) return guard([...copy], place, around, depth);
  if (types.isMap(copy)) {
    return new Map([...copy].map(([key, item]) => [key, guard(item, undefined, held, depth + 1)]));
  }
  if (!isTop && (isInstance(copy) || typeof (copy as Fields).toJSON === 'function')) return copy;

  const keys = Object.keys(copy).filter((key) => isSimple((copy as Fields)[key]));
  const score = expected ? likeness(copy, keys, expected) : 0;
  const found = score < keys.length ? held.mostLike(copy, keys, score) : undefined;
  const origin = found ?? expected;
  const inner = found ? new Holdings(found, held) : held;
  const fields: Fields = { ...copy };
  for (const [key, field] of Object.entries(fields)) {
    if (!isObject(field) || types.isDate(field)) continue;
    fields[key] = guard(field, origin && placeOf(origin, key), inner, depth + 1);
  }

  // An object that shares no field with the instance in its place was written by hand, as a summary of it.
  const related = isTop || score > 0 || Object.keys(fields).some((key) => expected !== undefined && key in expected);
  let guarded = fields;
  for (const instance of [found, related ? expected : undefined]) {
    const exclusions = instance && exclusionsOf(instance);
    if (!exclusions) continue;
    // The instance in its place may be another one of a list that was sorted, and must not lend its values.
    if (instance !== origin && !isTop) guarded = pick(guarded, { ...exclusions, masks: new Map() }, instance);
    else guarded = pick(guarded, exclusions, instance);
    const isWhole = instance === around.owner ? isTop : instance === origin && 'toJSON' in instance;
    if (isWhole) addComputed(guarded, exclusions, instance, true);
  }
  return guarded;
}

function placeOf(origin: object, key: string): unknown {
  // Sequelize keeps a model's own fields under these.
  if (key === 'dataValues' || key === '_previousDataValues') return origin;
  return types.isMap(origin) ? origin.get(key) : peek(origin, key);
}

function itemsOf(list: object | undefined, count: number): readonly unknown[] {
  if (Array.isArray(list)) return list;
  const items: unknown[] = [];
  if (list === undefined || count === 0 || !(Symbol.iterator in list) || 'next' in list) return items;
  try {
    for (const item of list as Iterable<unknown>) if (items.push(item) === count) break;
  } catch {
    // A collection that is not loaded refuses to be read, and has no instances to trace.
  }
  return items;
}

/** How many of the copy's simple fields the object has too. */
function likeness(copy: object, keys: readonly string[], other: object): number {
  let count = 0;
  for (const key of keys) if (peek(other, key) === (copy as Fields)[key]) count++;
  return count;
}

function peek(source: object, key: string): unknown {
  try {
    return fieldOf(source, key);
  } catch {
    // The `toJSON` did not need this getter, so its failure is not the response's.
    return undefined;
  }
}

/** A value that many instances share tells them apart poorly, so only a few of those are compared. */
const COMPARED = 8;

/** The instances that an object holds, itself or through one other instance. They are gathered on first use. */
class Holdings {
  #instances: object[] | undefined;
  #byField: Map<string, Map<unknown, object[]>> | undefined;

  constructor(
    readonly owner: object,
    private readonly outer: Holdings | undefined,
  ) {}

  /** The instance that has at least half of the copy's simple fields, and more than `toBeat` of them. */
  mostLike(copy: object, keys: readonly string[], toBeat: number): object | undefined {
    const groups = keys.map((key) => this.#having(key, (copy as Fields)[key]));
    let best: object | undefined;
    let most = Math.max(toBeat, Math.ceil(keys.length / 2) - 1);
    for (const group of groups.sort((a, b) => a.length - b.length)) {
      for (const instance of group.slice(0, COMPARED)) {
        const score = likeness(copy, keys, instance);
        const isSafer = score === most && best !== undefined && !exclusionsOf(best) && exclusionsOf(instance);
        if (score > most || isSafer) [best, most] = [instance, score];
      }
      if (most === keys.length) return best;
    }
    return this.outer?.mostLike(copy, keys, most) ?? best;
  }

  #having(key: string, value: unknown): readonly object[] {
    let byValue = (this.#byField ??= new Map<string, Map<unknown, object[]>>()).get(key);
    if (byValue === undefined) {
      this.#byField.set(key, (byValue = new Map<unknown, object[]>()));
      for (const instance of (this.#instances ??= instancesIn(this.owner))) {
        const field = peek(instance, key);
        if (!byValue.get(field)?.push(instance)) byValue.set(field, [instance]);
      }
    }
    return byValue.get(value) ?? [];
  }
}

function instancesIn(owner: object): object[] {
  // A map's iteration takes in what is added during it. The number is how many instances lead to the object.
  const reached = new Map([[owner, 0]]);
  for (const [object, level] of reached) {
    if (level > 1 && isInstance(object)) continue;
    const next = object === owner || isInstance(object) ? level + 1 : level;
    const values: Iterable<unknown> =
      types.isMap(object) || types.isSet(object) ? object.values() : Object.values(object);
    for (const value of values) {
      if (isObject(value) && !reached.has(value) && !ArrayBuffer.isView(value) && !types.isDate(value))
        reached.set(value, next);
    }
  }
  return [...reached.keys()].filter(isInstance);
}

function isObject(value: unknown): value is object {
  return typeof value === 'object' && value !== null;
}

function isSimple(value: unknown): boolean {
  return value !== undefined && typeof value !== 'function' && !isObject(value);
}

/** Whether a class other than the built-in containers made it. */
export function isInstance(value: object): boolean {
  const prototype = Object.getPrototypeOf(value) as object | null;
  if (prototype === null || Object.getPrototypeOf(prototype) === null) return false;
  return !Array.isArray(value) && !types.isMap(value) && !types.isSet(value);
}
