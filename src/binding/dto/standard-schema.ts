import { isThenable } from '../../modules/thenable';
import type { SchemaResult, StandardSchema } from './model';
import type { Plans, TextKeys } from './plan';
import { holdsFields, type Key, type Run } from './run';
import { SchemaText } from './schema-text';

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
  const texts = new SchemaText(described, plans);
  const whole = texts.value([isList ? { type: 'array', items: described } : described]);
  const object = isList ? undefined : texts.object([described], dropUnknown);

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
    keys: object?.keys,
    convert(value, key, run, text) {
      if (text === false) return value;
      if (object && holdsFields(value)) return object.convert(value, key, run, text);
      return text === true ? whole(value, key, run, true) : value;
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
