import { Problems } from '../errors/problems';
import { compileBinder, type Binder } from './binder/binder';

export interface BindOptions {
  /** What to do with a key that the class does not declare. The default is `'reject'`. */
  readonly unknownFields?: 'reject' | 'strip';
  /** Convert strings by each field's type, as for a query or a row of a CSV file. */
  readonly text?: boolean;
}

const binders = { reject: new WeakMap<object, Binder>(), strip: new WeakMap<object, Binder>() };

function run(type: new () => object, plain: unknown, options: BindOptions): unknown {
  const unknownFields = options.unknownFields === 'strip' ? 'strip' : 'reject';
  let binder = binders[unknownFields].get(type);
  if (!binder) {
    const problems = new Problems();
    const spec = { type: { kind: 'class', type }, in: 'body', text: false, unknownFields, where: type.name } as const;
    binder = compileBinder(spec, { problems });
    problems.throwIfAny();
    binders[unknownFields].set(type, binder);
  }
  return binder(plain, options.text === true);
}

/**
 * Makes a validated instance from plain data, as `@Body()` does. Throws a `ValidationError`.
 *
 * @example
 * const order = bind(NewOrder, JSON.parse(message));
 */
export function bind<T extends object>(type: new () => T, plain: unknown, options: BindOptions = {}): T {
  const bound = run(type, plain, options);
  if (bound instanceof type) return bound;
  (bound as Promise<unknown>).catch(() => undefined);
  throw new TypeError(`${type.name} has an async rule, which bind() cannot wait for. Use await bindAsync().`);
}

/**
 * `bind` for a class with async rules.
 *
 * @example
 * const user = await bindAsync(NewUser, row);
 */
export async function bindAsync<T extends object>(
  type: new () => T,
  plain: unknown,
  options: BindOptions = {},
): Promise<T> {
  return (await run(type, plain, options)) as T;
}
