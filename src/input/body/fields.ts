import { ValidationError } from '../../errors/validation-error';
import { MAX_DEPTH, sanitize, tooDeep } from './limits';

export type Field<T = unknown> = readonly [name: string, value: T];

class Branch extends Map<string, Branch | unknown[]> {}

const BRACKETED = /^[^[\]]+(?:\[[^[\]]+\])*(?:\[\])?$/;

/**
 * Gathers a form's fields into an object. A repeated name or `tags[]` makes an array, `address[city]` an object, and
 * `lines[0][sku]` an array. Indexes with gaps make an object, since they may be ids that must not be lost.
 */
export function nestFields(fields: Iterable<Field>, source: 'body' | 'query' = 'body'): Record<string, unknown> {
  const root = new Branch();
  const lists = new Set<unknown[]>();
  for (const [name, value] of fields) {
    const path = fieldPath(name);
    if (path.includes('__proto__')) continue;
    const values = valuesAt(root, path);
    if (values === undefined) {
      const message = 'is given both as a value and as a group of fields';
      throw new ValidationError([{ in: source, path: path.join('.').slice(0, 200), message }]);
    }
    values.push(value);
    if (name.endsWith('[]')) lists.add(values);
  }
  const build = (node: Branch | unknown[]): unknown => {
    if (Array.isArray(node)) return node.length > 1 || lists.has(node) ? node : node[0];
    const entries = [...node].map(([key, child]) => [key, build(child)] as const);
    const object = Object.fromEntries(entries);
    const isList = node !== root && entries.every((_, index) => node.has(String(index)));
    return isList ? Object.values(object) : object;
  };
  return sanitize(build(root) as Record<string, unknown>);
}

/** The keys that a name such as `lines[0][sku]` spells. */
export function fieldPath(name: string): string[] {
  if (!name.endsWith(']')) return [name];
  if (name.split('[', MAX_DEPTH + 1).length > MAX_DEPTH) throw tooDeep();
  return BRACKETED.test(name) ? name.split(/[[\]]+/).slice(0, -1) : [name];
}

function valuesAt(root: Branch, path: readonly string[]): unknown[] | undefined {
  let node: Branch | unknown[] = root;
  for (const [index, key] of path.entries()) {
    if (Array.isArray(node)) return undefined;
    const child: Branch | unknown[] = node.get(key) ?? (index === path.length - 1 ? [] : new Branch());
    node.set(key, child);
    node = child;
  }
  return Array.isArray(node) ? node : undefined;
}
