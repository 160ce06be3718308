import { holdsFields, type Fields } from '../binder/plan';

export const hasType = (schema: Fields, type: string): boolean => [schema.type].flat().includes(type);
export const propertiesOf = (schema: Fields): Fields => (holdsFields(schema.properties) ? schema.properties : {});
export const valuesOf = (schema: Fields): unknown[] | undefined =>
  'const' in schema ? [schema.const] : Array.isArray(schema.enum) ? schema.enum : undefined;

const NEVER_BLANK = /^(?:date|time|date-time|duration|email|hostname|ipv4|ipv6|uri|uuid|jwt)$/;

/** Parts of the JSON Schema `root` without their references and unions, and without `null`, which text cannot say. */
export function alternatives(root: unknown, schemas: readonly unknown[] = [root], seen = new Set<unknown>()): Fields[] {
  return schemas.flatMap((schema) => {
    if (!holdsFields(schema) || seen.has(schema) || schema.type === 'null') return [];
    seen.add(schema);
    const parts = [schema.anyOf, schema.oneOf, schema.allOf].filter(Array.isArray).flat() as unknown[];
    if (typeof schema.$ref === 'string') parts.push(resolve(root, schema.$ref) ?? {});
    return parts.length > 0 && schema.type === undefined ? alternatives(root, parts, seen) : [schema];
  });
}

/** Whether a value of any of the schemas may be an object, or a list of objects. */
export function holdsObjects(root: unknown, schemas: readonly unknown[] = [root]): boolean {
  const options = alternatives(root, schemas);
  const items = options.map((option) => option.items);
  return [...options, ...alternatives(root, items)].some((option) => hasType(option, 'object'));
}

/** Whether some of the alternatives are strings, and it is certain that none takes the empty one. */
export function refusesBlank(options: readonly Fields[]): boolean {
  const refuses = (option: Fields): boolean => {
    const values = valuesOf(option);
    if (values) return !values.includes('');
    if (!hasType(option, 'string')) return option.type !== undefined;
    return Number(option.minLength) > 0 || NEVER_BLANK.test(String(option.format)) || needsText(option.pattern);
  };
  return options.some((option) => hasType(option, 'string')) && options.every(refuses);
}

function needsText(pattern: unknown): boolean {
  try {
    return typeof pattern === 'string' && !new RegExp(pattern).test('');
  } catch {
    return false;
  }
}

function resolve(root: unknown, reference: string): unknown {
  const [start, ...steps] = reference.split('/').map((step) => step.replaceAll('~1', '/').replaceAll('~0', '~'));
  return start === '#' ? steps.reduce((node, step) => (holdsFields(node) ? node[step] : undefined), root) : undefined;
}
