import { types } from 'node:util';
import type { Conversion } from './conversions';
import { exclusionsOf, type Fields } from './exclusions';
import { sendable } from './sendable';
import { asPending, asUnsendable, checkDepth, namedEntries, refuse, UnsendableError } from './unsendable';

/** What `@Returns` lets out at one place in a response. `where` names the place, for errors. */
export type Shape =
  | ObjectShape
  /** Text, a number, a boolean, a date, bytes, or lists of them. `typed` is false when the type cannot be known. */
  | {
      readonly kind: 'scalar';
      readonly where: string;
      readonly typed: boolean;
      readonly convert?: Conversion | undefined;
    }
  /** Declared as free-form data: only `@Exclude` applies. */
  | { readonly kind: 'any' }
  | { readonly kind: 'list' | 'map'; readonly where: string; readonly item: Shape }
  | {
      readonly kind: 'union';
      readonly where: string;
      readonly property: string;
      readonly variants: readonly { readonly name: unknown; readonly shape: ObjectShape }[];
    };

export interface ObjectShape {
  readonly kind: 'object';
  readonly type: abstract new (...args: never[]) => unknown;
  /** Filled after the shape is made, since a class may contain itself. */
  readonly fields: ShapeField[];
}

export interface ShapeField {
  readonly property: string;
  /** The key in the response. */
  readonly name: string;
  readonly shape: Shape;
  /** Present when the value is more than `source[property]`: a getter, a method or a `@Transform`. */
  readonly read: ((source: Readonly<Record<string, unknown>>) => unknown) | undefined;
}

/** A plain copy of what the shape lets out. A value that does not fit throws, since guessing could leak. */
export function project(shape: Shape, value: unknown, depth = 0): unknown {
  if (typeof value === 'function' || typeof value === 'symbol') return undefined;
  if (value === undefined || value === null) return value;
  if (typeof value !== 'object') return shape.kind === 'scalar' && shape.convert ? shape.convert(value) : value;
  checkDepth(depth);
  if (shape.kind !== 'any' && shape.kind !== 'scalar' && isReference(value))
    return project(shape, value.unwrap(), depth + 1);
  switch (shape.kind) {
    case 'object':
      return projectObject(shape, value, depth + 1);
    case 'any':
      return sendable(value, depth);
    case 'scalar':
      return projectScalar(shape, value, depth + 1);
    case 'list':
      if (!(Symbol.iterator in value)) {
        refuse(asUnsendable(value));
        throw new TypeError(`${shape.where} is declared as a list, but is an object.`);
      }
      return Array.from(value as Iterable<unknown>, (item, index) => projectAt(index, shape.item, item, depth + 1));
    case 'map': {
      const entries: (readonly [string, unknown, unknown?])[] = types.isMap(value)
        ? namedEntries(value)
        : Object.entries(recordOf(value, depth));
      return Object.fromEntries(entries.map(([key, item]) => [key, projectAt(key, shape.item, item, depth + 1)]));
    }
    case 'union': {
      refuse(asPending(value));
      const variant =
        shape.variants.find((option) => option.shape.type === value.constructor) ??
        shape.variants.find((option) => option.name === (value as Fields)[shape.property]);
      if (variant === undefined) throw new TypeError(`${shape.where} holds an object that is none of its subtypes.`);
      return { ...projectObject(variant.shape, value, depth + 1), [shape.property]: variant.name };
    }
  }
}

/** The items of a plain object are left as they are, so that a `@Transform` does not run on them twice. */
function recordOf(value: object, depth: number): object {
  const isPlain = value.constructor === Object && !('toJSON' in value) && hasFields(value);
  return isPlain ? value : (sendable(value, depth) as object);
}

function projectAt(key: string | number, shape: Shape, value: unknown, depth: number): unknown {
  try {
    return project(shape, value, depth);
  } catch (error) {
    throw UnsendableError.within(error, key);
  }
}

/** MikroORM's `Ref`, which shows only the primary key of its entity. */
function isReference(value: object): value is { unwrap(): unknown } {
  return typeof (value as Fields).unwrap === 'function' && typeof (value as Fields).isInitialized === 'function';
}

const holdingFields = new WeakSet<object>();

/** Whether an object's data is in its fields, which is not so for a list, a `Map`, a stream and the like. */
export function hasFields(value: object): boolean {
  if (value.constructor === Object) return typeof (value as Fields).then !== 'function';
  const prototype = Object.getPrototypeOf(value) as object | null;
  if (prototype !== null && holdingFields.has(prototype)) return typeof (value as Fields).then !== 'function';
  if (Array.isArray(value) || types.isSet(value) || types.isMap(value) || asPending(value)) return false;
  if (isReference(value) || (Symbol.iterator in value && asUnsendable(value))) return false;
  if (prototype !== null) holdingFields.add(prototype);
  return true;
}

/** A `Map` gives its entries as fields, beside any that a subclass has. */
function asFields({ type: { name } }: ObjectShape, source: object, property: string): object {
  refuse(asUnsendable(source));
  if (!types.isMap(source)) {
    throw new TypeError(`A list was returned where one ${name} is declared. Declare [${name}], or return one.`);
  }
  return source.has(property) ? Object.fromEntries(namedEntries(source).map(([key, item]) => [key, item])) : source;
}

function projectObject(shape: ObjectShape, given: object, depth: number): Fields {
  const isUsual = hasFields(given);
  const exclusions = exclusionsOf(given);
  const plain: Fields = {};
  for (const field of shape.fields) {
    if (exclusions?.hides(field.property)) continue;
    const source = isUsual ? given : asFields(shape, given, field.property);
    const found = field.read ? field.read(source as Fields) : (source as Fields)[field.property];
    const value = projectAt(field.property, field.shape, found, depth);
    if (value !== undefined) plain[field.name] = value;
  }
  return plain;
}

function projectScalar(shape: Extract<Shape, { kind: 'scalar' }>, value: object, depth: number): unknown {
  if (types.isDate(value) || types.isUint8Array(value)) return shape.convert ? shape.convert(value) : value;
  if (Array.isArray(value) || types.isSet(value)) {
    return Array.from(value, (item, index) => projectAt(index, shape, item, depth));
  }
  // Decimals, object ids and the like stand for text or a number.
  const view = typeof (value as Fields).toJSON === 'function' ? (value as { toJSON(): unknown }).toJSON() : value;
  if (typeof view !== 'object' || view === null) return project(shape, view, depth);
  refuse(asUnsendable(value));
  throw new TypeError(
    `${shape.where} holds an object, but ${shape.typed ? 'is declared as a single value' : 'its type is not known'}. ` +
      'Add @Type(() => TheClass) to choose its fields, or @Type(() => Object) to send all of it.',
  );
}
