import { isThenable } from '../../modules/promises';
import { holdsFields, type BindingState, type Key, type Plans, type TextKeys } from '../binder/plan';
import type { SchemaResult, StandardSchema } from '../model/model';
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

interface CompiledSchema {
  /** The keys of an object schema, where it tells them. */
  readonly keys: ReadonlySet<string> | undefined;
  /** Converts text by the types that the schema tells. */
  readonly convert: (value: unknown, key: Key, state: BindingState, text: TextKeys) => unknown;
  /** Gives the schema's output or a promise of it, and reports its issues. */
  readonly validate: (value: unknown, key: Key, state: BindingState) => unknown;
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

  const validateOne = (value: unknown, path: readonly Key[], state: BindingState): unknown => {
    const settle = ({ issues, value: output }: SchemaResult): unknown => {
      if (issues?.length === 0) state.report(path, 'schema', 'the value is not valid');
      for (const { path: inner = [], message } of issues ?? []) {
        const keys = inner.map((part) => (typeof part === 'object' ? part.key : part));
        state.report([...path, ...keys.map((key) => (typeof key === 'number' ? key : String(key)))], message, message);
      }
      return issues ? undefined : output;
    };
    const result = schema['~standard'].validate(value);
    return isThenable(result) ? Promise.resolve(result).then(settle) : settle(result);
  };

  return {
    keys: object?.keys,
    convert(value, key, state, text) {
      if (text === false) return value;
      if (object && holdsFields(value)) return object.convert(value, key, state, text);
      return text === true ? whole(value, key, state, true) : value;
    },
    validate(value, key, state) {
      if (!isList) return validateOne(value, [key], state);
      if (!Array.isArray(value)) {
        state.unreadable(key, 'must be an array');
        return undefined;
      }
      const items = value.map((item, index) => (state.full ? undefined : validateOne(item, [key, index], state)));
      return items.some(isThenable) ? Promise.all(items) : items;
    },
  };
}
