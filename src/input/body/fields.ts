import { issueAt } from '../../errors/issue';
import { ValidationError } from '../../errors/validation-error';
import { BAD_NOTATION } from '../../validation/binder/faults';
import { indexedLists, misspells, misspeltMessage } from '../../validation/binder/text-lists';
import { MAX_DEPTH, sanitize, tooDeep } from './limits';

export type Field<T = unknown> = readonly [name: string, value: T];

class Branch extends Map<string, Branch | unknown[]> {}

const BRACKETED = /^[^[\]]+(?:\[[^[\]]+\])*(?:\[\])?$/;

/**
 * Gathers a form's fields into an object. A repeated name or `tags[]` makes an array, `address[city]` an object, and
 * `lines[0][sku]` an array. Indexes with gaps make an object, since they may be ids that must not be lost. The
 * binder, which knows whether a list or a map is declared, can turn either into the other.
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
      throw new ValidationError([issueAt(source, path.join('.').slice(0, 200), message, BAD_NOTATION)]);
    }
    values.push(value);
    if (name.endsWith('[]')) lists.add(values);
  }
  const build = (node: Branch | unknown[]): unknown => {
    if (Array.isArray(node)) return node.length > 1 || lists.has(node) ? node : node[0];
    const entries = [...node].map(([key, child]) => [key, build(child)] as const);
    const object = Object.fromEntries(entries);
    const isList = node !== root && entries.every((_, index) => node.has(String(index)));
    if (!isList) return object;
    const list = Object.values(object);
    indexedLists.add(list);
    return list;
  };
  return sanitize(build(root) as Record<string, unknown>);
}

/** Gives the fields back, unless one of them spells a list at or inside `name` in a way that is not read. */
export function wellSpelt<T extends Readonly<Record<string, unknown>>>(
  fields: T,
  name: string,
  source: 'body' | 'query',
): T {
  for (const key in fields) {
    if (misspells(fields, key, name))
      throw new ValidationError([issueAt(source, name, misspeltMessage(key, name), BAD_NOTATION)]);
  }
  return fields;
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
