import type { Fields } from '../../validation/binder/plan';
import type { StandardSchema } from '../../validation/model/model';
import { alternatives, hasType, propertiesOf } from '../../validation/schemas/alternatives';
import { jsonSchemaOf } from '../../validation/schemas/standard-schema';

/** What can be seen of the input that a schema takes. */
export interface Shape {
  /** Absent where it may take anything, a file included. */
  readonly kind: 'object' | 'list' | 'scalar' | undefined;
  readonly keys: readonly string[];
  /** What becomes of other keys. */
  readonly others: 'refused' | 'dropped' | 'kept';
  /** The shape of one property, or of a list's items. */
  at(key: string): Shape;
}

const SCALARS = ['string', 'number', 'integer', 'boolean', 'enum', 'picklist', 'literal'];
const LISTS = ['array', 'tuple', 'strict_tuple', 'loose_tuple'];

export function shapeOf(schema: StandardSchema): Shape {
  const described = jsonSchemaOf(schema, 'input');
  return described ? describedShape(described, [described]) : definedShape([schema]);
}

function describedShape(root: Fields, schemas: readonly unknown[]): Shape {
  const options = alternatives(root, schemas);
  const is = (type: string): boolean => options.some((option) => hasType(option, type));
  const open =
    options.length === 0 || options.some((option) => option.type === undefined || option.format === 'binary');
  const others = options.map((option) => option.additionalProperties);
  return {
    kind: open ? undefined : is('array') ? 'list' : is('object') ? 'object' : 'scalar',
    keys: options.flatMap((option) => Object.keys(propertiesOf(option))),
    others: open || others.some(Boolean) ? 'kept' : others.includes(undefined) ? 'dropped' : 'refused',
    at: (key) =>
      describedShape(
        root,
        options.map((option) => option.items ?? own(propertiesOf(option), key) ?? option.additionalProperties),
      ),
  };
}

/** Valibot, Zod Mini and Zod 3 give no JSON Schema, but their definitions are plain data. */
function definedShape(schemas: readonly unknown[]): Shape {
  const options = schemas.flatMap(definitions);
  const is = (types: readonly string[]): boolean => options.some(({ type }) => types.includes(type as string));
  const entries = options.map((option) => option.entries ?? option.shape).filter(isObject);
  const isRecord = !is(SCALARS) && (entries.length > 0 || is(['record']));
  const strict = ({ type, catchall }: Fields): boolean =>
    type === 'strict_object' || definitions(catchall)[0]?.type === 'never';
  const dropping = ({ type, catchall }: Fields): boolean => type === 'object' && catchall === undefined;
  return {
    kind: is(LISTS) ? 'list' : isRecord ? 'object' : is(SCALARS) ? 'scalar' : undefined,
    keys: isRecord ? entries.flatMap((fields) => Object.keys(fields)) : [],
    others: !isRecord ? 'kept' : options.every(strict) ? 'refused' : options.every(dropping) ? 'dropped' : 'kept',
    at: (key) =>
      definedShape([
        ...entries.map((fields) => own(fields, key)),
        ...options.map((option) => option.item ?? option.element ?? option.value ?? option.valueType),
      ]),
  };
}

/** A schema's definition, without what wraps it, or those of its alternatives. */
function definitions(schema: unknown): Fields[] {
  if (!isObject(schema) || !('~standard' in schema)) return [];
  const definition = isObject(schema._zod) && isObject(schema._zod.def) ? schema._zod.def : schema;
  const wrapped = isObject(schema._def) ? (schema._def.schema ?? schema._def.innerType) : undefined;
  const { innerType, options, left, right } = definition;
  const inner = [definition.wrapped, innerType, definition.in, wrapped, options, left, right]
    .flat()
    .flatMap(definitions);
  return inner.length > 0 ? inner : [definition];
}

function isObject(value: unknown): value is Fields {
  return typeof value === 'object' && value !== null;
}

function own(fields: Fields, key: string): unknown {
  return Object.hasOwn(fields, key) ? fields[key] : undefined;
}
