import { types } from 'node:util';
import { toBuffer } from '../response/body';
import { guardCopies, isInstance } from './copies';
import { addComputed, anythingExcluded, exclusionsOf, pick, type Exclusions, type Fields } from './exclusions';
import { asUnsendable, checkDepth, namedEntries, PROMISE, refuse, UnsendableError } from './unsendable';

type Key = string | number;

/**
 * The value with every `toJSON` applied (dates and bytes stay) and every class's exclusions honoured, at any depth.
 * It throws for what cannot be sent. It copies only the path to what changes, and never alters its argument.
 */
export function sendable(value: unknown, depth = 0): unknown {
  return typeof value === 'object' && value !== null ? visit(value, '', depth) : value;
}

function visit(value: object, key: Key, depth: number): unknown {
  checkDepth(depth);
  const { constructor } = value;
  if (constructor === Date) return value;
  const hasView = typeof (value as Fields).toJSON === 'function';
  if (!hasView && constructor === Object) return visitFields(value, depth + 1);
  if (!hasView && Array.isArray(value)) return visitItems(value, depth + 1);
  // The items of a list are mostly of one class.
  if (constructor !== lastClass || typeof constructor !== 'function' || constructor === Object) {
    lastTraits = traitsOf(value);
    lastClass = constructor;
  }
  const { kind, exclusions } = lastTraits;
  if (kind === 'whole') return value;
  if (kind === 'refused') refuse(asUnsendable(value));
  if (hasView) return visitView(value, key, depth + 1);
  if (kind === 'buffer') return toBuffer(value as ArrayBuffer);
  // The issues of validation libraries hold these, and end up in an error's details.
  if (kind === 'pattern') return (value as RegExp).toString();
  if (kind === 'map') return visitMap(value as Map<unknown, unknown>, depth + 1);
  if (kind === 'set') return visitSet(value as Set<unknown>, depth + 1);
  return visitFields(exclusions ? ownFields(value, exclusions) : value, depth + 1);
}

/** What is the same for all instances of a class, and too slow to find out for each. */
interface Traits {
  readonly kind: 'fields' | 'whole' | 'buffer' | 'pattern' | 'map' | 'set' | 'refused';
  readonly exclusions: Exclusions | undefined;
}

const PLAIN: Traits = { kind: 'fields', exclusions: undefined };
const byPrototype = new WeakMap<object, Traits>();
let lastClass: unknown;
let lastTraits = PLAIN;

function traitsOf(value: object): Traits {
  const prototype = Object.getPrototypeOf(value) as object | null;
  if (prototype === null) return PLAIN;
  let traits = byPrototype.get(prototype);
  if (traits === undefined) {
    // One plain object says nothing about the next.
    traits =
      Object.getPrototypeOf(prototype) === null ? PLAIN : { kind: kindOf(value), exclusions: exclusionsOf(value) };
    byPrototype.set(prototype, traits);
  }
  return traits;
}

function kindOf(value: object): Traits['kind'] {
  if (types.isDate(value) || types.isTypedArray(value)) return 'whole';
  if (types.isAnyArrayBuffer(value) || types.isDataView(value)) return 'buffer';
  if (types.isRegExp(value)) return 'pattern';
  if (types.isMap(value)) return 'map';
  if (types.isSet(value)) return 'set';
  return asUnsendable(value) ? 'refused' : 'fields';
}

function ownFields(instance: object, exclusions: Exclusions): Fields {
  return addComputed(pick(instance, exclusions, instance), exclusions, instance, false);
}

function visitView(source: object, key: Key, depth: number): unknown {
  let view = (source as { toJSON(key: string): unknown }).toJSON(String(key));
  if (typeof view !== 'object' || view === null) return view;
  const { kind, exclusions } = traitsOf(view);
  const isGuarded = anythingExcluded();
  if (kind === 'fields' && !Array.isArray(view)) {
    const hasView = typeof (view as Fields).toJSON === 'function';
    // The fields of an ORM's entity are its internals, which hold what it excludes.
    if (isGuarded && hasView && isInstance(view) && view.constructor !== source.constructor)
      view = visit(view, key, depth);
    // The view may be the instance or a spread of it, whose own toJSON must not run later.
    else if (exclusions) view = ownFields(view, exclusions);
    else if (hasView) view = pick(view, undefined, view);
  } else if (kind !== 'fields' && kind !== 'map' && kind !== 'set') return visit(view, key, depth);
  if (typeof view !== 'object' || view === null) return view;
  const guarded = isGuarded ? (guardCopies(view, source, depth) as object) : view;
  return Array.isArray(guarded) ? visitItems([...(guarded as unknown[])], depth) : visit(guarded, key, depth);
}

function visitFields(value: object, depth: number): object {
  let copy: Fields | undefined;
  let isEmpty = true;
  for (const key in value) {
    isEmpty = false;
    const field = (value as Fields)[key];
    if (typeof field !== 'object') {
      // Prisma's queries are plain objects with a `then`.
      if (typeof field === 'function' && key === 'then') refuse(PROMISE);
      continue;
    }
    // V8 drops this form of the check inside `for…in`, but not `Object.hasOwn`.
    if (field === null || !Object.prototype.hasOwnProperty.call(value, key)) continue;
    let sent: unknown;
    try {
      sent = visit(field, key, depth);
    } catch (error) {
      // TypeORM keeps a lazy relation here while it loads, and the relation is then no part of the entity.
      if (!types.isPromise(field) || !/^__promise_.+__$/.test(key)) throw UnsendableError.within(error, key);
    }
    if (sent !== field) (copy ??= { ...value })[key] = sent;
  }
  // On Node 20 the constructor of an iterator is `Object`, so it comes this far.
  if (isEmpty && (Symbol.iterator in value || Symbol.asyncIterator in value)) refuse(asUnsendable(value));
  return copy ?? value;
}

function visitItems(items: readonly unknown[], depth: number): readonly unknown[] {
  let copy: unknown[] | undefined;
  let index = 0;
  try {
    for (; index < items.length; index++) {
      const item = items[index];
      if (typeof item !== 'object' || item === null) continue;
      const sent = visit(item, index, depth);
      if (sent !== item) (copy ??= [...items])[index] = sent;
    }
  } catch (error) {
    throw UnsendableError.within(error, index);
  }
  return copy ?? items;
}

// A codec gets a real Map or Set, which its format may have a type for. The `toJSON` serves those that write JSON.
function visitMap(map: ReadonlyMap<unknown, unknown>, depth: number): object {
  const entries = namedEntries(map);
  const fields = Object.fromEntries(entries.map(([name, item]) => [name, item]));
  const sent = visitFields(fields, depth) as Fields;
  const copy = new Map(entries.map(([name, , key]) => [key, sent[name]]));
  return Object.defineProperty(copy, 'toJSON', { value: () => sent });
}

function visitSet(set: ReadonlySet<unknown>, depth: number): object {
  const sent = visitItems([...set], depth);
  const copy = new Set(sent);
  // Two items may have become the same text.
  return copy.size < sent.length ? sent : Object.defineProperty(copy, 'toJSON', { value: () => sent });
}
