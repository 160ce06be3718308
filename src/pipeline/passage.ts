import type { Interceptor } from './interceptor';
import type { RequestContext } from './request-context';
import { ignore, isThenable, type Step } from './stage';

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
    try {
      const pending = this.#rest(this.#ctx);
      if (pending === undefined) {
        this.#state = 'over';
        return DONE;
      }
      this.#running = pending.then(
        () => {
          this.#state = 'over';
        },
        (error: unknown) => this.#fail(error),
      );
    } catch (error) {
      this.#fail(error);
      this.#running = DONE;
    }
    return new Outcome(this, this.#running);
  }

  get failed(): boolean {
    return this.#state === 'failed';
  }

  get error(): unknown {
    return this.#error;
  }

  /** The interceptor has returned. */
  leave(): void | Promise<void> {
    this.#left = true;
    if (this.#state === 'running') {
      return this.#running.then(() => {
        if (this.failed) throw this.#error;
      });
    }
    if (this.failed && !this.seen) throw this.#error;
    if (this.failed) this.#ctx.response.held.recover();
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
class Outcome<T = void> implements Promise<T> {
  readonly #passage: Passage;
  readonly #settled: Promise<unknown>;
  readonly #derived: boolean;

  constructor(passage: Passage, settled: Promise<unknown>, derived = false) {
    this.#passage = passage;
    this.#settled = settled;
    this.#derived = derived;
  }

  get [Symbol.toStringTag](): string {
    return 'Promise';
  }

  then<A = T, B = never>(onDone?: Handler<T, A>, onFailed?: Handler<unknown, B>): Promise<A | B> {
    const passage = this.#passage;
    const fail = (error: unknown): B | PromiseLike<B> => {
      if (!onFailed) throw error;
      passage.seen = true;
      return onFailed(error);
    };
    const result = this.#settled.then<A | B, B>((value) => {
      if (!this.#derived && passage.failed) return fail(passage.error);
      return onDone ? onDone(value as T) : (value as A);
    }, fail);
    if (onFailed) return result;
    result.catch(ignore);
    return new Outcome(passage, result, true);
  }

  catch<B = never>(onFailed?: Handler<unknown, B>): Promise<T | B> {
    return this.then(undefined, onFailed);
  }

  finally(onEither?: (() => void) | null): Promise<T> {
    const result = (this.then() as Outcome<T>).#settled.finally(onEither);
    result.catch(ignore);
    return new Outcome(this.#passage, result, true);
  }
}
