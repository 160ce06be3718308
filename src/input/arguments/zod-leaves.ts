import { holdsFields } from '../../validation/binder/plan';
import type { SchemaIssue, SchemaResult, StandardSchema } from '../../validation/model/model';

interface ZodSchema extends StandardSchema {
  readonly _zod: { readonly def: Definition };
}

interface Definition {
  readonly type: string;
  readonly checks?: readonly { readonly _zod: { readonly def: { readonly check?: string } } }[];
  readonly shape?: Readonly<Record<string, ZodSchema>>;
  readonly items?: readonly ZodSchema[];
  readonly element?: ZodSchema;
  readonly innerType?: ZodSchema;
  readonly in?: ZodSchema;
}

const ENOUGH = 100;
/** These fail whenever the schema inside them fails a value that is present. */
const WRAPPERS = new Set(['optional', 'nullable', 'default', 'prefault', 'nonoptional', 'readonly', 'pipe']);

/**
 * The first hundred issues of a value's strings and numbers, if it has that many. Even with `abortEarly`, Zod goes on
 * after a failed check such as `min()`. A schema with a refinement is left out, so that none runs twice.
 */
export function manyLeafIssues(root: StandardSchema, input: unknown): SchemaIssue[] | undefined {
  const issues: SchemaIssue[] = [];
  const path: (string | number)[] = [];
  const enter = (schema: ZodSchema | undefined, value: unknown, key: string | number): void => {
    path.push(key);
    visit(schema, value);
    path.pop();
  };
  const visit = (schema: ZodSchema | undefined, value: unknown): void => {
    if (schema === undefined || value === undefined || value === null) return;
    const { def } = schema._zod;
    if (def.type === 'string' || def.type === 'number') {
      if (def.checks?.some((check) => check._zod.def.check === 'custom')) return;
      const found = (schema['~standard'].validate(value) as SchemaResult).issues;
      if (found) for (const issue of found) issues.push({ ...issue, path: [...path] });
    } else if (WRAPPERS.has(def.type)) {
      visit(def.innerType ?? def.in, value);
    } else if (Array.isArray(value)) {
      for (let at = 0; at < value.length && issues.length < ENOUGH; at++) {
        enter(def.element ?? def.items?.[at], value[at], at);
      }
    } else if (def.shape && holdsFields(value)) {
      for (const key in def.shape) if (Object.hasOwn(value, key)) enter(def.shape[key], value[key], key);
    }
  };
  visit(root as ZodSchema, input);
  return issues.length < ENOUGH ? undefined : issues;
}
