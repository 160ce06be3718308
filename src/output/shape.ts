import { types } from 'node:util';
import { checkDepth, exclusionsOf, withoutExcluded } from './exclusions';

/** What `@Returns` lets out at one place in a response. `where` names the place, for errors. */
export type Shape =
  | ObjectShape
  /** Text, a number, a boolean, a date, bytes, or lists of them. `typed` is false when the type cannot be known. */
  | { readonly kind: 'scalar'; readonly where: string; readonly typed: boolean }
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

type Fields = Record<string, unknown>;

/** A plain copy of what the shape lets out. A value that does not fit throws, since guessing could leak. */
export function project(shape: Shape, value: unknown, depth = 0): unknown {
  if (typeof value === 'function' || typeof value === 'symbol') return undefined;
  if (typeof value !== 'object' || value === null) return value;
  checkDepth(depth);
  switch (shape.kind) {
    case 'object':
      return projectObject(shape, value, depth + 1);
    case 'any':
      return withoutExcluded(value, depth);
    case 'scalar':
      return projectScalar(shape, value, depth + 1);
    case 'list':
      if (!(Symbol.iterator in value)) throw new TypeError(`${shape.where} is declared as a list, but is an object.`);
      return Array.from(value as Iterable<unknown>, (item) => project(shape.item, item, depth + 1));
    case 'map': {
      const entries = types.isMap(value) ? [...value] : Object.entries(withoutExcluded(value, depth) as Fields);
      return Object.fromEntries(entries.map(([key, item]) => [String(key), project(shape.item, item, depth + 1)]));
    }
    case 'union': {
      const variant =
        shape.variants.find((option) => option.shape.type === value.constructor) ??
        shape.variants.find((option) => option.name === (value as Fields)[shape.property]);
      if (variant === undefined) throw new TypeError(`${shape.where} holds an object that is none of its subtypes.`);
      return { ...projectObject(variant.shape, value, depth + 1), [shape.property]: variant.name };
    }
  }
}

function projectObject(shape: ObjectShape, source: object, depth: number): Fields {
  const { name } = shape.type;
  if (Array.isArray(source)) {
    throw new TypeError(`A list was returned where one ${name} is declared. Declare [${name}], or return one.`);
  }
  if (typeof (source as Fields).then === 'function') {
    throw new TypeError(`A promise was returned where a ${name} is declared. Await it.`);
  }
  const exclusions = exclusionsOf(source);
  const plain: Fields = {};
  for (const field of shape.fields) {
    if (exclusions?.hides(field.property)) continue;
    const found = field.read ? field.read(source as Fields) : (source as Fields)[field.property];
    const value = project(field.shape, found, depth);
    if (value !== undefined) plain[field.name] = value;
  }
  return plain;
}

function projectScalar(shape: Extract<Shape, { kind: 'scalar' }>, value: object, depth: number): unknown {
  if (types.isDate(value) || types.isUint8Array(value)) return value;
  if (Array.isArray(value) || types.isSet(value)) return Array.from(value, (item) => project(shape, item, depth));
  // Decimals, object ids and the like stand for text or a number.
  const view = typeof (value as Fields).toJSON === 'function' ? (value as { toJSON(): unknown }).toJSON() : value;
  if (typeof view !== 'object' || view === null) return view;
  throw new TypeError(
    `${shape.where} holds an object, but ${shape.typed ? 'is declared as a single value' : 'its type is not known'}. ` +
      'Add @Type(() => TheClass) to choose its fields, or @Type(() => Object) to send all of it.',
  );
}
