type Fields = Record<string, unknown>;

/**
 * Notes what `root` holds, down through its plain objects and arrays, and gives the function that puts that back in
 * place. Other instances are left alone: one that a hook has added may lead to a whole connection pool.
 */
export function remember(root: unknown): () => void {
  if (typeof root !== 'object' || root === null || ArrayBuffer.isView(root)) return () => undefined;
  const copies = new Map<object, object>([[root, shallowCopy(root)]]);
  // The loop also visits what it adds.
  for (const copy of copies.values()) {
    for (const item of Array.isArray(copy) ? copy : Object.values(copy)) {
      if (isPlain(item) && !copies.has(item)) copies.set(item, shallowCopy(item));
    }
  }
  return () => copies.forEach(putBack);
}

function shallowCopy(value: object): object {
  return Array.isArray(value) ? value.slice() : { ...value };
}

function isPlain(value: unknown): value is object {
  if (typeof value !== 'object' || value === null) return false;
  const prototype = Object.getPrototypeOf(value) as object | null;
  return Array.isArray(value) || prototype === null || Object.getPrototypeOf(prototype) === null;
}

function putBack(copy: object, target: object): void {
  const [keys, present] = [Object.keys(copy), Object.keys(target)];
  if (keys.length !== present.length || keys.some((key, at) => key !== present[at])) {
    for (const key of present) Reflect.deleteProperty(target, key);
  }
  if (Array.isArray(copy)) Reflect.set(target, 'length', copy.length);
  for (const key of keys) {
    const value = (copy as Fields)[key];
    if (!Object.hasOwn(target, key) || (target as Fields)[key] !== value) Reflect.set(target, key, value);
  }
}
