import { isThenable } from '../modules/thenable';
import type { RequestContext } from './request-context';

/** Goes on with `value`: at once if it is there, else when it arrives, unless the request was cut short meanwhile. */
export function andThen<T>(
  ctx: RequestContext,
  value: T | PromiseLike<T>,
  proceed: (value: T) => void | Promise<void>,
): void | Promise<void> {
  if (!isThenable(value)) return proceed(value);
  return Promise.resolve(value).then((arrived) => {
    const { aborted } = ctx;
    if (aborted !== undefined) throw aborted;
    return proceed(arrived);
  });
}

/** Calls `action`, and hands a throw or a rejection to `recover`. It makes no promise unless `action` does. */
export function attempt<T, R>(
  action: () => T | PromiseLike<T>,
  recover: (error: unknown) => R,
): T | R | Promise<T | R> {
  try {
    const result = action();
    return isThenable(result) ? Promise.resolve(result).catch(recover) : result;
  } catch (error) {
    return recover(error);
  }
}
