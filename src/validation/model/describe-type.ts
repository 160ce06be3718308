import type { Class } from '../../modules/annotation';
import { Upload } from '../upload';
import type { ParseClass, StandardSchema, TypeModel } from './model';

export const ANY: TypeModel = { kind: 'any' };

const WELL_KNOWN = new Map<unknown, TypeModel>([
  [String, { kind: 'string' }],
  [Number, { kind: 'number' }],
  [BigInt, { kind: 'bigint' }],
  [Boolean, { kind: 'boolean' }],
  [Date, { kind: 'date' }],
  [Buffer, { kind: 'bytes' }],
  [Uint8Array, { kind: 'bytes' }],
  [Upload, { kind: 'file' }],
  [Array, { kind: 'array', items: ANY }],
  [Set, { kind: 'array', items: ANY, set: true }],
  [Map, { kind: 'map', items: ANY }],
  [Object, ANY],
  [Function, ANY],
  [Promise, ANY],
  [Symbol, ANY],
]);

/** Reads a reflected type or a `type` option. What is not a type gives the kind `any`. */
export function describeType(declared: unknown): TypeModel {
  const known = WELL_KNOWN.get(declared);
  if (known) return known;
  if (declared === null || (typeof declared !== 'object' && typeof declared !== 'function')) return ANY;
  if (Reflect.has(declared, '~standard')) return { kind: 'schema', schema: declared as StandardSchema };
  if (Array.isArray(declared)) return declared.length === 1 ? { kind: 'array', items: describeType(declared[0]) } : ANY;
  if (typeof declared === 'object') return describeEnum(declared);
  const type = declared as Class & Partial<ParseClass>;
  const prototype: unknown = type.prototype;
  if (prototype === undefined) return ANY;
  if (prototype instanceof Upload) return { kind: 'file' };
  return typeof type.parse === 'function' ? { kind: 'parsed', type: type as ParseClass } : { kind: 'class', type };
}

/** A numeric enum also maps each value back to its name, and those names are not values. */
export function describeEnum(entity: object): TypeModel {
  const members = entity as Readonly<Record<string, unknown>>;
  const values = Object.entries(members)
    .filter(
      ([key, value]) =>
        !(typeof value === 'string' && typeof members[value] === 'number' && String(members[value]) === key),
    )
    .map(([, value]) => value);
  return describeValues(values);
}

export function describeValues(values: readonly unknown[]): TypeModel {
  const simple = (value: unknown): boolean => value === null || ['string', 'number', 'boolean'].includes(typeof value);
  return values.length > 0 && values.every(simple) ? { kind: 'enum', values: [...new Set(values)] } : ANY;
}
