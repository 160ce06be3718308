/** A value that no response can hold. Each container that the error passes through adds its key to the path. */
export class UnsendableError extends TypeError {
  #path = '';

  constructor(
    private readonly what: string,
    private readonly fix: string,
  ) {
    super(`The response is ${what}. ${fix}`);
  }

  static within(error: unknown, key: string | number): unknown {
    if (!(#path in Object(error))) return error;
    const found = error as UnsendableError;
    const isName = typeof key === 'string' && /^[A-Za-z_$][\w$]*$/.test(key);
    found.#path = (isName ? `.${key}` : `[${JSON.stringify(key)}]`) + found.#path;
    const message = `The response holds ${found.what} at ${found.#path.replace(/^\./, '')}. ${found.fix}`;
    found.stack = found.stack?.replace(found.message, () => message) ?? message;
    found.message = message;
    return found;
  }
}

export class TooDeepError extends TypeError {}

const MAX_DEPTH = 1000;

export function checkDepth(depth: number): void {
  if (depth > MAX_DEPTH) throw new TooDeepError(`The response is circular, or deeper than ${MAX_DEPTH} levels.`);
}

type Refusal = readonly [what: string, fix: string];

export const PROMISE: Refusal = ['a promise', 'Await it.'];
const ALONE = 'Return it alone, or send what it holds.';

/** Why the value stands for data that is not there yet, if it does. Goes by shape, so no library need be loaded. */
export function asPending(value: object): Refusal | undefined {
  const has = (name: PropertyKey): boolean => typeof Reflect.get(value, name) === 'function';
  if (has('then')) return PROMISE;
  if (has('toJSON')) return undefined;
  if (has('subscribe') && (has('pipe') || has('@@observable'))) {
    return ['an Observable', 'Await firstValueFrom() of it, or stream an async iterable.'];
  }
  if (has('getStream') && has('getHeaders')) {
    return ['a StreamableFile', 'Return its stream or its bytes, and set the headers with @Header().'];
  }
  // An API client's page of results may be iterable too, but has its data in fields.
  const streams = has(Symbol.asyncIterator) && (has('getReader') || Object.keys(value).length === 0);
  if (streams || (has('pipe') && has('on'))) return ['a stream', ALONE];
  return undefined;
}

const WHOLE_BODIES = new Set(['Blob', 'File', 'Response']);
const PAIRS = new Set(['Headers', 'URLSearchParams', 'FormData']);
const OPAQUE = new Set(['WeakMap', 'WeakSet', 'WeakRef', 'Request']);

/** The same, or why its content is in none of its fields, so that it would be sent as `{}`. */
export function asUnsendable(value: object): Refusal | undefined {
  const pending = asPending(value);
  const { [Symbol.toStringTag]: tag, next, toJSON } = value as Record<PropertyKey, unknown>;
  if (pending !== undefined || typeof toJSON === 'function') return pending;
  const iterates = typeof next === 'function' && Symbol.iterator in value && Object.keys(value).length === 0;
  if (iterates) return ['an iterator', 'Spread it into an array.'];
  if (typeof tag !== 'string') return undefined;
  if (WHOLE_BODIES.has(tag)) return [`a ${tag}`, ALONE];
  if (PAIRS.has(tag)) return [`a ${tag} object`, 'Send Object.fromEntries() of it.'];
  return OPAQUE.has(tag) ? [`a ${tag}`, 'Leave it out.'] : undefined;
}

export function refuse(refusal: Refusal | undefined): void {
  if (refusal !== undefined) throw new UnsendableError(...refusal);
}

/** The entries of a `Map`, each with the text that its key becomes in an object. */
export function namedEntries(map: ReadonlyMap<unknown, unknown>): [name: string, item: unknown, key: unknown][] {
  const names = new Set<string>();
  return Array.from(map, ([given, item]) => {
    const { toJSON } = Object(given) as { toJSON?: unknown };
    const key: unknown = typeof given === 'object' && typeof toJSON === 'function' ? toJSON.call(given) : given;
    if (Object(key) === key || typeof key === 'symbol') {
      throw new UnsendableError('a Map with a key that is not text or a number', 'Send its entries as an array.');
    }
    const name = String(key);
    if (names.has(name)) throw new UnsendableError(`a Map with two keys that read '${name}'`, 'Use one type of key.');
    names.add(name);
    return [name, item, key];
  });
}
