import { compileConvert } from './convert';
import { ANY, describeValues } from './describe-type';
import type { SchemaResult, StandardSchema, TypeModel } from './model';
import type { Convert, Plans, TextKeys } from './plan';
import { isRecord, isThenable, type Key, type Run } from './run';

export type JsonSchema = Record<string, unknown>;

/** The JSON Schema of a schema that follows Standard JSON Schema, as Zod and ArkType do. */
export function jsonSchemaOf(schema: StandardSchema, side: 'input' | 'output'): JsonSchema | undefined {
  const { jsonSchema } = schema['~standard'] as { jsonSchema?: Record<typeof side, (options: object) => JsonSchema> };
  try {
    return jsonSchema?.[side]({ target: 'draft-2020-12', libraryOptions: { unrepresentable: 'any' } });
  } catch {
    return undefined;
  }
}

function typeOf(schema: unknown): TypeModel {
  if (!isRecord(schema)) return ANY;
  if (Array.isArray(schema.anyOf)) {
    const options = schema.anyOf.filter((option) => (option as JsonSchema).type !== 'null');
    return options.length === 1 ? typeOf(options[0]) : ANY;
  }
  if (Array.isArray(schema.enum)) return describeValues(schema.enum);
  if (schema.type === 'integer') return { kind: 'number' };
  if (schema.type === 'array') return { kind: 'array', items: typeOf(schema.items) };
  return schema.type === 'number' || schema.type === 'boolean' || schema.type === 'string'
    ? { kind: schema.type }
    : ANY;
}

export interface CompiledSchema {
  /** The keys of an object schema, where it tells them. */
  readonly keys: ReadonlySet<string> | undefined;
  /** Converts text by the types that the schema tells. */
  readonly convert: (value: unknown, key: Key, run: Run, text: TextKeys) => unknown;
  /** Gives the schema's output or a promise of it, and reports its issues. */
  readonly validate: (value: unknown, key: Key, run: Run) => unknown;
}

export function compileSchema(
  schema: StandardSchema,
  plans: Plans,
  isList: boolean,
  dropUnknown: boolean,
): CompiledSchema {
  const described = jsonSchemaOf(schema, 'input');
  const properties = !isList && isRecord(described?.properties) ? described.properties : undefined;
  const whole = compileConvert(isList ? { kind: 'array', items: typeOf(described) } : typeOf(described), { plans });
  const fields = new Map<string, Convert>(
    Object.entries(properties ?? {}).map(([name, field]) => [name, compileConvert(typeOf(field), { plans })]),
  );
  const closed = dropUnknown && described?.additionalProperties === false;

  const validateOne = (value: unknown, path: readonly Key[], run: Run): unknown => {
    const settle = ({ issues, value: output }: SchemaResult): unknown => {
      if (issues?.length === 0) run.report(path, 'schema', 'the value is not valid');
      for (const { path: inner = [], message } of issues ?? []) {
        const keys = inner.map((part) => (typeof part === 'object' ? part.key : part));
        run.report([...path, ...keys.map((key) => (typeof key === 'number' ? key : String(key)))], message, message);
      }
      return issues ? undefined : output;
    };
    const result = schema['~standard'].validate(value);
    return isThenable(result) ? Promise.resolve(result).then(settle) : settle(result);
  };

  return {
    keys: properties && new Set(fields.keys()),
    convert(value, key, run, text) {
      if (text === false) return value;
      if (!properties || !isRecord(value)) return whole(value, key, run, text === true);
      run.enter(key);
      const entries = Object.entries(value)
        .filter(([name]) => name !== '__proto__' && (!closed || fields.has(name)))
        .map(([name, item]) => {
          const convert = fields.get(name);
          return [name, convert ? convert(item, name, run, text === true || text.has(name)) : item] as const;
        });
      run.leave();
      return Object.fromEntries(entries.filter(([, item]) => item !== undefined));
    },
    validate(value, key, run) {
      if (!isList) return validateOne(value, [key], run);
      if (!Array.isArray(value)) {
        run.unreadable(key, 'must be an array');
        return undefined;
      }
      const items = value.map((item, index) => (run.full ? undefined : validateOne(item, [key, index], run)));
      return items.some(isThenable) ? Promise.all(items) : items;
    },
  };
}
