import { isThenable } from '../modules/thenable';
import type { Interceptor } from './interceptor';
import type { RequestContext } from './request-context';
import { ignore, type Step } from './stage';

const DONE = Promise.resolve();

/** Runs a user's interceptor, and holds it to the contract even if it forgets to `await next()`. */
export function runThrough(interceptor: Interceptor, ctx: RequestContext, rest: Step): void | Promise<void> {
  const passage = new Passage(ctx, rest);
  let result: unknown;
  try {
    result = interceptor.intercept(ctx, () => passage.next());
  } catch (error) {
    return passage.leaveWith(error);
  }
  if (!isThenable(result)) return passage.leave();
  return Promise.resolve(result).then(
    () => passage.leave(),
    (error: unknown) => passage.leaveWith(error),
  );
}

/** One request's way through one interceptor. */
class Passage {
  /** Whether the interceptor has been handed the latest failure. */
  seen = false;
  readonly #ctx: RequestContext;
  readonly #rest: Step;
  #state: 'ready' | 'running' | 'failed' | 'over' = 'ready';
  #running: Promise<void> = DONE;
  #error: unknown;
  #left = false;

  constructor(ctx: RequestContext, rest: Step) {
    this.#ctx = ctx;
    this.#rest = rest;
  }

  next(): Promise<void> {
    if (this.#left || this.#state === 'running' || this.#state === 'over') return this.#refuse();
    this.#ctx.response.held.recover();
    this.#state = 'running';
    this.seen = false;
    let pending: void | Promise<void>;
    try {
      pending = this.#rest(this.#ctx);
    } catch (error) {
      this.#fail(error);
      return outcomeOf(this, Promise.reject(error));
    }
    if (pending === undefined) {
      this.#state = 'over';
      return DONE;
    }
    this.#running = pending.then(
      () => void (this.#state = 'over'),
      (error: unknown) => this.#fail(error),
    );
    return new Outcome(this, pending);
  }

  /** The interceptor has returned. */
  leave(): void | Promise<void> {
    this.#left = true;
    if (this.#state === 'running') {
      return this.#running.then(() => {
        if (this.#state === 'failed') throw this.#error;
      });
    }
    if (this.#state !== 'failed') return;
    if (!this.seen) throw this.#error;
    this.#ctx.response.held.recover();
  }

  /** The interceptor has thrown. */
  leaveWith(error: unknown): Promise<void> {
    this.#left = true;
    if (this.#state === 'running') return this.#running.then(() => this.leaveWith(error));
    throw error;
  }

  #fail(error: unknown): void {
    this.#state = 'failed';
    this.#error = error;
    this.#ctx.failures++;
    this.#ctx.response.held.fail();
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
class Outcome<T> implements Promise<T> {
  readonly #passage: Passage;
  readonly #promise: Promise<T>;

  constructor(passage: Passage, promise: Promise<T>) {
    this.#passage = passage;
    this.#promise = promise;
  }

  get [Symbol.toStringTag](): string {
    return 'Promise';
  }

  then<A = T, B = never>(onDone?: Handler<T, A>, onFailed?: Handler<unknown, B>): Promise<A | B> {
    if (!onFailed) return outcomeOf(this.#passage, this.#promise.then(onDone));
    return this.#promise.then(onDone, (error: unknown) => {
      this.#passage.seen = true;
      return onFailed(error);
    });
  }

  catch<B = never>(onFailed?: Handler<unknown, B>): Promise<T | B> {
    return this.then(undefined, onFailed);
  }

  finally(onEither?: (() => void) | null): Promise<T> {
    return outcomeOf(this.#passage, this.#promise.finally(onEither));
  }
}

function outcomeOf<T>(passage: Passage, promise: Promise<T>): Promise<T> {
  promise.catch(ignore);
  return new Outcome(passage, promise);
}
