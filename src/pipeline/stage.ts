import { isThenable } from '../modules/promises';
import type { RequestContext } from './request-context';

/** The rest of a route. It returns a native promise only if something in it had to wait, and may throw at once. */
export type Step = (ctx: RequestContext) => void | Promise<void>;

/** An interceptor in the form that routes are composed from. */
export interface Stage {
  /** How the route table lists it. The second half of a feature has no name. */
  readonly name?: string;
  /** Whether it needs the response to be final, and so the body encoded, when `next` returns. */
  readonly needsEncodedBody?: true;
  intercept(ctx: RequestContext, next: Step): void | Promise<void>;
}

/** Folds the stages, outermost first, into one function. */
export function compose(stages: readonly Stage[], last: Step): Step {
  return stages.reduceRight<Step>((next, stage) => (ctx) => stage.intercept(ctx, next), last);
}

/** Goes on with `value`: at once if it is there, else when it arrives, unless the request was cut short meanwhile. */
export function andThen<T>(
  ctx: RequestContext,
  value: T | PromiseLike<T>,
  proceed: (value: T) => void | Promise<void>,
): void | Promise<void> {
  if (!isThenable(value)) return proceed(value);
  return Promise.resolve(value).then((arrived) => {
    ctx.throwIfAborted();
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
