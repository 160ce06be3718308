import { tooManyItems } from '../../errors/validation-error';
import { tooManyIssues } from '../../validation/binder/faults';
import { holdsFields } from '../../validation/binder/plan';
import type { SchemaResult, StandardSchema, TypeModel } from '../../validation/model/model';
import { OwnIssue } from '../../validation/schemas/issue-reasons';
import { MAX_TEXT_BESIDE_UPLOADS } from '../body/limits';
import { manyLeafIssues } from './zod-leaves';

/** A body of at most this many bytes cannot hold enough items to be worth counting. */
export const SMALL_BODY = 512;
/** Up to here, a schema may make an issue of everything that is wrong. A large schema is stopped sooner. */
const MANY_ITEMS = 10_000;
/** Items times the parts of the schema, which bounds the issues. */
const MANY_ISSUES = 30_000;
const FEW_ITEMS = 300;
const MAX_ZOD_ISSUES = 1000;
/** `{"a":1},` and `[12,34],` both count as two items in eight bytes. */
const BYTES_PER_ITEM = 4;
const USUAL_BODY_LIMIT = 1024 * 1024;

type Validate = StandardSchema['~standard']['validate'];

export function itemLimit(bodyLimit: number, takesUploads: boolean): number {
  const bytes = takesUploads ? Math.min(bodyLimit, MAX_TEXT_BESIDE_UPLOADS) : bodyLimit;
  return Math.floor(Math.max(bytes, USUAL_BODY_LIMIT) / BYTES_PER_ITEM);
}

/**
 * The type with its schema made safe for a large value. A library keeps about 500 bytes for each issue, and the three
 * bytes of `{},` cause an issue for each field, so no count that lets real lists through is enough without a stop.
 */
export function forLargeInput(type: TypeModel, limit: number): TypeModel {
  if (type.kind === 'array') return { ...type, items: forLargeInput(type.items, limit) };
  if (type.kind !== 'schema') return type;
  const standard = type.schema['~standard'];
  const stopping = stoppingEarly(type.schema);
  const many = Math.min(MANY_ITEMS, MANY_ISSUES / countParts(type.schema, MANY_ISSUES / FEW_ITEMS));
  const validate: Validate = (value) => {
    const { items, inText } = countItems(value, limit);
    if (items > limit) throw tooManyItems(limit);
    return stopping && items + inText > many ? stopping(value) : standard.validate(value);
  };
  const guarded = Object.create(standard, { validate: { value: validate } }) as typeof standard;
  return { kind: 'schema', schema: { '~standard': guarded } };
}

/** How many schemas the definition of one of Zod or Valibot holds, up to `most`. */
function countParts(root: StandardSchema, most: number): number {
  let count = 0;
  const visit = (part: unknown, depth: number): void => {
    if (typeof part !== 'object' || part === null || count >= most || depth > 2) return;
    const isSchema = '~standard' in part;
    if (isSchema) count++;
    const definition = (part as { _zod?: { def: object } })._zod?.def ?? part;
    for (const key of Object.keys(definition)) {
      if (key !== '~standard') visit(Reflect.get(definition, key), isSchema ? 1 : depth + 1);
    }
  };
  visit(root, 0);
  return count;
}

/**
 * Two for each object, and one for each empty list and each other value in a list. It stops once past `limit`.
 * `inText` is the most that the JSON in its strings could hold, should the schema parse it.
 */
function countItems(root: unknown, limit: number): { items: number; inText: number } {
  let count = 0;
  let inText = 0;
  const visit = (value: unknown): boolean => {
    if (typeof value === 'string' && value.length > FEW_ITEMS && /^\s*[[{]/.test(value)) inText += value.length / 1.5;
    if (Array.isArray(value)) {
      if (value.length === 0) count++;
      for (let at = 0; at < value.length && count <= limit; at++) if (!visit(value[at])) count++;
      return true;
    }
    if (!holdsFields(value)) return false;
    count += 2;
    for (const key in value) if (count <= limit) visit(value[key]);
    return true;
  };
  visit(root);
  return { items: count, inText };
}

interface ZodResult {
  readonly success: boolean;
  readonly data?: unknown;
  readonly error?: SchemaResult;
}

interface Libraries {
  safeParse?(value: unknown, options: object): ZodResult;
  safeParseAsync?(value: unknown, options: object): Promise<ZodResult>;
  '~run'?(dataset: object, config: object): SchemaResult | Promise<SchemaResult>;
}

/** Standard Schema has no way to stop at the first issue, so each library is asked in its own. */
function stoppingEarly(schema: StandardSchema & Libraries): Validate | undefined {
  const { vendor } = schema['~standard'];
  const run = schema['~run']?.bind(schema);
  if (vendor === 'valibot' && run) return (value) => run({ value }, { abortEarly: true });
  const parse = schema.safeParse?.bind(schema);
  const parseAsync = schema.safeParseAsync?.bind(schema);
  if (vendor !== 'zod' || !('_zod' in schema) || !parse || !parseAsync) return undefined;
  return (value) => {
    const issues = manyLeafIssues(schema, value);
    if (issues) return { issues };
    // Zod goes on after a failed refinement too, and words all those issues when `error` is first read.
    let left = Infinity;
    const error = (): undefined => {
      if (--left < 0) throw new RangeError('Too many issues.');
    };
    const settle = (result: ZodResult): SchemaResult => {
      if (result.success) return { value: result.data };
      left = MAX_ZOD_ISSUES;
      try {
        return { issues: result.error?.issues ?? [] };
      } catch (cause) {
        if (left >= 0) throw cause;
        const message = `more than ${MAX_ZOD_ISSUES} values are not valid`;
        return { issues: [new OwnIssue(message, tooManyIssues(MAX_ZOD_ISSUES))] };
      }
    };
    let result: ZodResult;
    try {
      result = parse(value, { abortEarly: true, error });
    } catch {
      // Only by throwing does Zod tell that a schema is async.
      return parseAsync(value, { abortEarly: true, error }).then(settle);
    }
    return settle(result);
  };
}
