import { malformed, MAX_DEPTH, tooDeep } from './limits';

/** Holds a decoded value to the depth limit, and removes the keys that a later copy or merge would turn on a prototype. */
export function sanitize<T>(value: T, depth = 1): T {
  if (typeof value !== 'object' || value === null || ArrayBuffer.isView(value)) return value;
  if (depth > MAX_DEPTH) throw tooDeep();
  if (Array.isArray(value)) {
    for (const item of value) sanitize(item, depth + 1);
    return value;
  }
  Reflect.deleteProperty(value, '__proto__');
  for (const [key, item] of Object.entries(value)) {
    if (
      key === 'constructor' &&
      typeof item === 'object' &&
      item !== null &&
      Object.hasOwn(item as object, 'prototype')
    ) {
      throw malformed("The key 'constructor.prototype' is not allowed.");
    }
    sanitize(item, depth + 1);
  }
  return value;
}
