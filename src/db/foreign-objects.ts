/** Reading and replacing the members of other libraries' objects. Nothing here touches a prototype. */

export type Method = (...args: unknown[]) => unknown;

/** The member at `path`, or `undefined` where the path breaks off. */
export function read(value: unknown, ...path: string[]): unknown {
  let member = value;
  for (const key of path) member = (member as Record<string, unknown> | null | undefined)?.[key];
  return member;
}

export function hasMethods(value: unknown, ...names: string[]): boolean {
  return names.every((name) => typeof read(value, name) === 'function');
}

/** By name, since a program can hold two copies of a library: its ES modules and its CommonJS build. */
export function descendsFrom(value: unknown, name: string): boolean {
  if (typeof value !== 'object' || value === null) return false;
  return read(value, 'constructor', 'name') === name || descendsFrom(Object.getPrototypeOf(value), name);
}

/** The method as it is before `replace`, bound. An inherited one is read at each call, as tracing patches it there. */
export function original(target: object, name: string): Method {
  if (Object.hasOwn(target, name)) return (read(target, name) as Method).bind(target);
  return (...args) => (read(Object.getPrototypeOf(target), name) as Method).apply(target, args);
}

/** Gives one object other methods, and returns the function that takes them off again. That acts only once. */
export function replace(target: object, methods: Readonly<Record<string, (...args: never[]) => unknown>>): () => void {
  const before = Object.keys(methods).map((name) => [name, Object.getOwnPropertyDescriptor(target, name)] as const);
  for (const [name, value] of Object.entries(methods)) {
    Object.defineProperty(target, name, { value, writable: true, configurable: true });
  }
  return () => {
    for (const [name, descriptor] of before.splice(0)) {
      if (descriptor === undefined) Reflect.deleteProperty(target, name);
      else Object.defineProperty(target, name, descriptor);
    }
  };
}

/** A view of `target` whose methods run on the target itself, so that its private fields keep working. */
export function view<T extends object>(target: T, intercept: (key: string | symbol) => unknown): T {
  return new Proxy(target, {
    get(_, key) {
      const value: unknown = intercept(key) ?? Reflect.get(target, key);
      if (typeof value !== 'function' || key === 'constructor') return value;
      return new Proxy(value, {
        apply: (method, _this, args): unknown => {
          intercept(key);
          return Reflect.apply(method, target, args);
        },
      });
    },
  });
}
