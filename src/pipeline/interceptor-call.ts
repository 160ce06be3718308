import { ignore, isThenable } from '../modules/promises';
import { takeAnswer, type Interceptor } from './interceptor';
import { holdError } from './mounted-commit';
import type { RequestContext } from './request-context';
import { BODY, timesBodyAsked } from './retry/input';
import type { Step } from './stage';

const DONE = Promise.resolve();

/** Runs a user's interceptor, and holds it to the contract even if it forgets to `await next()`. */
export function callInterceptor(interceptor: Interceptor, ctx: RequestContext, rest: Step): void | Promise<void> {
  const call = new InterceptorCall(ctx, rest);
  let result: unknown;
  try {
    result = interceptor.intercept(ctx, () => call.next());
  } catch (error) {
    return call.leaveWith(error);
  }
  if (!isThenable(result)) return call.leave(result);
  return Promise.resolve(result).then(
    (returned) => call.leave(returned),
    (error: unknown) => call.leaveWith(error),
  );
}

/** One request's way through one interceptor. */
class InterceptorCall {
  /** Whether the interceptor has been handed the latest failure. */
  seen = false;
  #state: 'ready' | 'running' | 'failed' | 'over' = 'ready';
  #running: Promise<void> = DONE;
  #error: unknown;
  #left = false;
  /** Whether the body had been asked for when `next()` was last called. */
  #bodyInUse = false;
  #askedAtFailure = 0;

  constructor(
    private readonly ctx: RequestContext,
    private readonly rest: Step,
  ) {}

  next(): Promise<void> {
    if (this.#left || this.#state === 'running' || this.#state === 'over') return this.#refuse();
    if (this.#state === 'failed') this.#startOver();
    this.#bodyInUse = timesBodyAsked(this.ctx) > 0;
    this.ctx.response.held.recover();
    this.#state = 'running';
    this.seen = false;
    let pending: void | Promise<void>;
    try {
      pending = this.rest(this.ctx);
    } catch (error) {
      this.#fail(error);
      return watched(this, Promise.reject(error));
    }
    if (pending === undefined) {
      this.#state = 'over';
      return DONE;
    }
    this.#running = pending.then(
      () => void (this.#state = 'over'),
      (error: unknown) => this.#fail(error),
    );
    return new NextPromise(this, pending);
  }

  /** The interceptor has returned. Those further out find a page of its own finished. */
  leave(returned: unknown): void | Promise<void> {
    const { held } = this.ctx.response;
    this.#left = true;
    if (this.#state === 'ready') {
      takeAnswer(this.ctx, returned);
    } else if (this.#state === 'running') {
      return this.#running.then(() => {
        if (this.#state === 'failed') throw this.#error;
        return held.pageReady();
      });
    } else if (this.#state === 'failed') {
      if (!this.seen) throw this.#error;
      held.recover();
    }
    return held.pageReady();
  }

  /** The interceptor has thrown. */
  leaveWith(error: unknown): Promise<void> {
    this.#left = true;
    if (this.#state === 'running') return holdError(this.ctx, error, this.#running).then(() => this.leaveWith(error));
    throw error;
  }

  /** A body that was asked for outside the failed call stays, since it may have been changed on purpose. */
  #startOver(): void {
    const { ctx } = this;
    ctx.bound = undefined;
    if (!this.#bodyInUse && timesBodyAsked(ctx) === this.#askedAtFailure) ctx.stateOf(BODY)?.forget();
  }

  #fail(error: unknown): void {
    this.#askedAtFailure = timesBodyAsked(this.ctx);
    this.#state = 'failed';
    this.#error = error;
    this.ctx.outcome.countFailure();
    this.ctx.response.held.fail();
  }

  #refuse(): Promise<void> {
    const error = new Error(
      'next() may be called once, and again only after it failed, before the interceptor returns.',
    );
    const refusal = Promise.reject(error);
    refusal.catch(ignore);
    return refusal;
  }
}

type Handler<Value, Result> = ((value: Value) => Result | PromiseLike<Result>) | null | undefined;

/**
 * What `next()` returns when the rest is slow or has failed. Unlike a native promise, it notices whether anyone takes
 * its failure, and it never becomes an unhandled rejection.
 */
class NextPromise<T> implements Promise<T> {
  readonly #call: InterceptorCall;
  readonly #promise: Promise<T>;

  constructor(call: InterceptorCall, promise: Promise<T>) {
    this.#call = call;
    this.#promise = promise;
  }

  get [Symbol.toStringTag](): string {
    return 'Promise';
  }

  then<A = T, B = never>(onDone?: Handler<T, A>, onFailed?: Handler<unknown, B>): Promise<A | B> {
    if (!onFailed) return watched(this.#call, this.#promise.then(onDone));
    return this.#promise.then(onDone, (error: unknown) => {
      this.#call.seen = true;
      return onFailed(error);
    });
  }

  catch<B = never>(onFailed?: Handler<unknown, B>): Promise<T | B> {
    return this.then(undefined, onFailed);
  }

  finally(onEither?: (() => void) | null): Promise<T> {
    return watched(this.#call, this.#promise.finally(onEither));
  }
}

function watched<T>(call: InterceptorCall, promise: Promise<T>): Promise<T> {
  promise.catch(ignore);
  return new NextPromise(call, promise);
}
