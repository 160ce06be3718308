import type { HttpError } from '../errors/http-error';
import { encode } from '../pipeline/encoding';
import { logLateFailure } from '../pipeline/error-mapping';
import type { RequestContext } from '../pipeline/request-context';
import type { TransactionOptions } from '../pipeline/settings';
import type { Step } from '../pipeline/stage';
import type { TransactionFactory } from './factory';
import { leavesOutcomeUnknown } from './failures';
import { LentTransaction } from './lent-transaction';
import type { TransactionManager } from './manager';
import { pauseOrThrow } from './retries';
import { scopes } from './scope';
import { Unit, Work } from './work';

/** One request's transaction, through all its attempts. It begins late and commits last. */
export class RouteWork {
  readonly #manager: TransactionManager;
  readonly #factory: TransactionFactory;
  readonly #options: TransactionOptions;
  readonly #ctx: RequestContext;
  readonly #around = scopes.getStore();
  /** Where the interceptors stand. It follows the latest BEGIN, as one of them may call `next` again. */
  #unit: Unit;
  /** `ctx.failures` when the transaction began. One more means a throw, even if an interceptor caught it. */
  #failures = 0;
  #interrupt: ((reason: unknown) => void) | undefined;

  constructor(
    manager: TransactionManager,
    factory: TransactionFactory,
    options: TransactionOptions,
    ctx: RequestContext,
  ) {
    this.#manager = manager;
    this.#factory = factory;
    this.#options = options;
    this.#ctx = ctx;
    this.#unit = this.#newUnit();
  }

  /** The outer stage: runs the interceptors, the handler and the encoder, and then commits or rolls back. */
  settle(next: Step): Promise<void> {
    const ctx = this.#ctx;
    return new Promise((resolve, reject) => {
      // A timeout of the transaction or of a unit in it answers at once, as the route's own does.
      this.#interrupt = (reason) => {
        if (ctx.aborted !== undefined) return;
        ctx.successor = ctx.abandon(reason as HttpError);
        reject(reason);
      };
      this.#unit.work.onAbort = this.#interrupt;
      ctx.onAbort((reason) => this.#unit.work.abort(reason));
      this.#attempts(next).then(resolve, (error: unknown) => {
        if (ctx.successor === undefined) reject(error);
        else logLateFailure(ctx, error);
      });
    });
  }

  /** The inner stage: BEGIN, then the handler. */
  async begin(next: Step): Promise<void> {
    const ctx = this.#ctx;
    const outer = this.#unit;
    if (outer.work.state !== 'idle') {
      await outer.work.rollback();
      Object.assign(outer, this.#newUnit());
    }
    const { aborted } = ctx;
    if (aborted !== undefined) throw aborted;

    // The handler's own unit stays with this attempt, so that what outlives it cannot write to the next one.
    const { work } = outer;
    const unit = new Unit(work, this.#around);
    this.#failures = ctx.failures;
    await work.begin(unit);
    ctx.transaction = new LentTransaction(this.#manager, unit);
    try {
      await scopes.run(unit, next, ctx);
      if (work.buffers !== undefined && this.#succeeding()) await work.flush(unit);
    } catch (error) {
      await work.rollback();
      throw error;
    }
  }

  async #attempts(next: Step): Promise<void> {
    const ctx = this.#ctx;
    const { held } = ctx.response;
    const fresh = held.snapshot();
    for (let attempt = 0; ; attempt += 1) {
      const unit = this.#unit;
      try {
        this.#failures = ctx.failures;
        await scopes.run(unit, next, ctx);
        if (unit.work.buffers !== undefined && this.#succeeding()) await unit.work.flush(unit);
        const { aborted } = ctx;
        if (aborted !== undefined) throw aborted;
        encode(ctx);
        if (!this.#succeeding()) {
          await unit.work.rollback();
          return;
        }
        if (unit.work.state === 'open') ctx.commit = 'sent';
        await unit.work.commit();
        if (ctx.commit === 'sent') ctx.commit = 'done';
        return;
      } catch (error) {
        // After a COMMIT that got no answer, a deadline's 503 would claim that nothing was stored.
        if (ctx.commit === 'sent' && !leavesOutcomeUnknown(error)) ctx.commit = 'none';
        await unit.work.rollback();
        await pauseOrThrow(error, unit.work, attempt);
      }
      const { aborted } = ctx;
      if (aborted !== undefined) throw aborted;
      held.restore(fresh);
      ctx.transaction = undefined;
      this.#unit = this.#newUnit();
    }
  }

  #succeeding(): boolean {
    return this.#ctx.response.held.status < 400 && this.#ctx.failures === this.#failures;
  }

  #newUnit(): Unit {
    const work = new Work(this.#manager, this.#factory, this.#options, this.#ctx);
    work.onAbort = this.#interrupt;
    return new Unit(work, this.#around);
  }
}
