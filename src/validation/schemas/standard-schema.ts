import { isThenable } from '../../modules/promises';
import { SCHEMA_FAILED, wrongType } from '../binder/faults';
import { holdsFields, type BindingState, type Key, type Path, type Plans, type TextKeys } from '../binder/plan';
import type { KeyCheck } from '../binder/text-lists';
import type { SchemaIssue, SchemaResult, StandardSchema } from '../model/model';
import { reasonFor } from './issue-reasons';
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
  readonly checkSpelling: KeyCheck | undefined;
  /** Converts text by the types that the schema tells. */
  readonly convert: (value: unknown, key: Key, state: BindingState, text: TextKeys) => unknown;
  /** Gives the schema's output or a promise of it, and reports its issues. */
  readonly validate: (value: unknown, key: Key, state: BindingState) => unknown;
}

interface SchemaOptions {
  /** The value is a list, and the schema is that of its items. */
  readonly isList: boolean;
  readonly optional: boolean;
  readonly dropUnknown: boolean;
}

/** Zod's words for text that was not converted, which do not say how to write it. */
const UNCONVERTED = /^Invalid input: expected (number|boolean), received string$/;

function report({ issues, value }: SchemaResult, vendor: string, path: Path, state: BindingState): unknown {
  if (!issues) return value;
  if (issues.length === 0) state.report(path, 'schema', 'the value is not valid', SCHEMA_FAILED);
  for (const issue of issues) {
    if (state.full) break;
    const at = [...path, ...keysOf(issue.path)];
    const kind = state.isText(at) ? UNCONVERTED.exec(issue.message)?.[1] : undefined;
    const format = kind === 'number' || kind === 'boolean' ? `: it ${wrongType(kind).predicate}` : '';
    state.report(at, issue.message, issue.message + format, reasonFor(issue, vendor));
  }
  return undefined;
}

function keysOf(path: SchemaIssue['path'] = []): Key[] {
  return path
    .map((part) => (typeof part === 'object' ? part.key : part))
    .map((key) => (typeof key === 'number' ? key : String(key)));
}

export function compileSchema(schema: StandardSchema, plans: Plans, options: SchemaOptions): CompiledSchema {
  const { isList, optional, dropUnknown } = options;
  const { vendor } = schema['~standard'];
  const described = jsonSchemaOf(schema, 'input');
  const texts = new SchemaText(described, plans);
  const schemas = [isList ? { type: 'array', items: described } : described];
  const whole = optional ? texts.optional(schemas) : texts.value(schemas);
  const object = isList ? undefined : texts.object([described], dropUnknown);

  const validateOne = (value: unknown, path: Path, state: BindingState): unknown => {
    const result = schema['~standard'].validate(value);
    if (!isThenable(result)) return report(result, vendor, path, state);
    return Promise.resolve(result).then((settled) => report(settled, vendor, path, state));
  };

  const validateAll = (list: readonly unknown[], key: Key, state: BindingState): unknown[] => {
    const outputs: unknown[] = [];
    const next = (): boolean => {
      const index = outputs.length;
      if (index === list.length) return false;
      const output = (outputs[index] = validateOne(list[index], [key, index], state));
      if (isThenable(output)) state.wait(Promise.resolve(output).then((settled) => (outputs[index] = settled)));
      return true;
    };
    while (state.open && next());
    if (state.busy) state.queue(next);
    return outputs;
  };

  return {
    keys: object?.keys,
    checkSpelling: object?.checkSpelling,
    convert(value, key, state, text) {
      if (text === false) return value;
      if (object && holdsFields(value)) return object.convert(value, key, state, text);
      return text === true ? whole(value, key, state, true) : value;
    },
    validate(value, key, state) {
      if (!isList) return validateOne(value, [key], state);
      if (!Array.isArray(value)) {
        state.unreadable(key, wrongType('array'));
        return undefined;
      }
      return validateAll(value, key, state);
    },
  };
}
