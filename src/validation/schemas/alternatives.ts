import { holdsFields, type Fields } from '../binder/plan';

export const hasType = (schema: Fields, type: string): boolean => [schema.type].flat().includes(type);
export const propertiesOf = (schema: Fields): Fields => (holdsFields(schema.properties) ? schema.properties : {});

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

function resolve(root: unknown, reference: string): unknown {
  const [start, ...steps] = reference.split('/').map((step) => step.replaceAll('~1', '/').replaceAll('~0', '~'));
  return start === '#' ? steps.reduce((node, step) => (holdsFields(node) ? node[step] : undefined), root) : undefined;
}
