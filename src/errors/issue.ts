import { types } from 'node:util';
import type { ValidationIssue } from './validation-error';

/** Why a value was refused, in a form that does not depend on a language. */
export interface Reason {
  readonly rule: string;
  /** They may be the rule's own, since an issue hands out only copies. They hold nothing of the input. */
  readonly args?: readonly unknown[] | undefined;
}

/**
 * An issue of Holdfast's own making. `rule` and `args` are not enumerable, so that whatever sends, logs or compares
 * it sees `{ in, path, message }`. `args` may be long and is seldom read, so it is copied when it first is.
 */
export function issueAt(
  source: ValidationIssue['in'],
  path: string,
  message: string,
  { rule, args = [] }: Reason,
): ValidationIssue {
  let copy: unknown;
  const issue = { in: source, path, message };
  Object.defineProperty(issue, 'rule', { value: rule, writable: true, configurable: true });
  return Object.defineProperty(issue, 'args', {
    get: () => (copy ??= copyOfArgs(args)),
    set: (value: unknown) => void (copy = value),
    configurable: true,
  });
}

/** A decorator records an argument that was left out as `undefined`. */
function copyOfArgs(args: readonly unknown[]): unknown {
  const length = args.findLastIndex((arg) => arg !== undefined) + 1;
  return copyOf(args.slice(0, length), new Map());
}

function copyOf(value: unknown, copies: Map<object, unknown>): unknown {
  if (typeof value !== 'object' || value === null) return value;
  if (copies.has(value)) return copies.get(value);
  if (types.isDate(value)) return new Date(value);
  if (types.isRegExp(value)) return new RegExp(value);
  const begin = <T>(copy: T): T => {
    copies.set(value, copy);
    return copy;
  };
  if (Array.isArray(value)) {
    const list = begin<unknown[]>([]);
    for (const item of value) list.push(copyOf(item, copies));
    return list;
  }
  if (types.isSet(value)) {
    const set = begin(new Set());
    for (const item of value) set.add(copyOf(item, copies));
    return set;
  }
  if (types.isMap(value)) {
    const map = begin(new Map());
    for (const [key, item] of value) map.set(copyOf(key, copies), copyOf(item, copies));
    return map;
  }
  const prototype: unknown = Object.getPrototypeOf(value);
  if (prototype !== null && Object.getPrototypeOf(prototype) !== null) return textOf(value);
  const fields = begin<Record<string, unknown>>({});
  for (const [key, item] of Object.entries(value)) if (key !== '__proto__') fields[key] = copyOf(item, copies);
  return fields;
}

/** An instance cannot be copied soundly. One that stands for a value, as a decimal or a URL does, has a text. */
function textOf(instance: { toJSON?: () => unknown }): string | undefined {
  const json: unknown = typeof instance.toJSON === 'function' ? instance.toJSON() : undefined;
  return typeof json === 'string' ? json : undefined;
}
