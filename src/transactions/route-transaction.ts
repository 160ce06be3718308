import type { HttpError } from '../errors/http-error';
import { encode } from '../pipeline/encoding';
import { logLateFailure } from '../pipeline/error-mapping';
import { announceCommit } from '../pipeline/mounted-commit';
import type { RequestContext } from '../pipeline/request-context';
import { checkpointInput } from '../pipeline/retry/input';
import type { Step } from '../pipeline/stage';
import { Attempt, Unit } from './attempt';
import { COMPANION } from './companion';
import type { Transaction } from './factory';
import { lastStatementFailed, leavesOutcomeUnknown, pauseOrThrow, rolledBack } from './failures';
import { forgetSince, takeHandle } from './inner-units';
import type { TransactionManager } from './manager';
import { scopes, Subtransaction } from './scope';
import type { TransactionOptions } from './settings';

/** One request's transaction, through all its attempts. It begins late and commits last. */
export class RouteTransaction {
  readonly #around = scopes.getStore();
  /** Where the interceptors stand. It follows the latest BEGIN, as one of them may call `next` again. */
  #unit: Unit;
  /** `outcome.failures` when the transaction began. One more means a throw, even if an interceptor caught it. */
  #failures = 0;
  #interrupt: ((reason: unknown) => void) | undefined;

  constructor(
    private readonly manager: TransactionManager,
    private readonly options: TransactionOptions,
    private readonly ctx: RequestContext,
  ) {
    this.#unit = this.#newUnit();
  }

  /** The outer stage: runs the interceptors, the handler and the encoder, and then commits or rolls back. */
  settle(next: Step): Promise<void> {
    const ctx = this.ctx;
    let interrupted = false;
    ctx.outcome.moveTransaction('enlist');
    return new Promise((resolve, reject) => {
      // A timeout of the transaction or of a unit in it answers at once, as the route's own does.
      this.#interrupt = (reason) => {
        if (ctx.aborted !== undefined) return;
        interrupted = true;
        ctx.timeOut(reason as HttpError);
        reject(reason);
      };
      this.#unit.attempt.onAbort = this.#interrupt;
      ctx.onAbort((reason) => this.#unit.attempt.abort(reason));
      this.#attempts(next).then(resolve, (error: unknown) => {
        if (interrupted) logLateFailure(ctx, error);
        else reject(error);
      });
    });
  }

  /** The inner stage: BEGIN, then the handler. */
  async begin(next: Step): Promise<void> {
    const ctx = this.ctx;
    const outer = this.#unit;
    if (outer.attempt.state !== 'idle') {
      await outer.attempt.rollback();
      Object.assign(outer, this.#newUnit());
    }
    ctx.throwIfAborted();

    // The handler's own unit stays with this attempt, so that what outlives it cannot write to the next one.
    const { attempt } = outer;
    const unit = new Unit(attempt, this.#around);
    this.#failures = ctx.outcome.failures;
    await attempt.begin(unit, ctx.stateOf(COMPANION));
    ctx.transaction = new TransactionHandle(this.manager, unit);
    try {
      await scopes.run(unit, next, ctx);
      if (attempt.buffers !== undefined && this.#succeeding()) await attempt.flush(unit);
    } catch (error) {
      await attempt.rollback();
      throw error;
    }
  }

  async #attempts(next: Step): Promise<void> {
    const ctx = this.ctx;
    const { held } = ctx.response;
    const fresh = held.snapshot();
    const companion = ctx.stateOf(COMPANION);
    const restoreInput = this.options.retries ? checkpointInput(ctx) : undefined;
    for (let retried = 0; ; retried += 1) {
      const unit = this.#unit;
      let sent = false;
      try {
        this.#failures = ctx.outcome.failures;
        await scopes.run(unit, next, ctx);
        if (unit.attempt.buffers !== undefined && this.#succeeding()) await unit.attempt.flush(unit);
        ctx.throwIfAborted();
        encode(ctx);
        if (!this.#succeeding()) {
          await unit.attempt.rollback();
          return;
        }
        if (companion !== undefined && unit.attempt.state === 'open' && unit.attempt.root.doom === undefined) {
          await companion.beforeCommit(unit.attempt.transaction).catch((error: unknown) => {
            throw lastStatementFailed(error);
          });
          ctx.throwIfAborted();
        }
        if (unit.attempt.state === 'open') {
          announceCommit(ctx);
          ctx.outcome.moveTransaction('commit');
        }
        sent = unit.attempt.state === 'open';
        await unit.attempt.commit();
        if (sent) ctx.outcome.moveTransaction('confirm');
        return;
      } catch (error) {
        if (sent) ctx.outcome.moveTransaction(leavesOutcomeUnknown(error) ? 'lose' : 'refuse');
        await unit.attempt.rollback();
        // What the failed attempt wrote has left, or a mounted app has stored it, and another's would follow it.
        if (ctx.outcome.flushed || ctx.outcome.mountSentCommit) unit.attempt.repeatable = false;
        await pauseOrThrow(error, unit.attempt, retried);
      }
      ctx.throwIfAborted();
      held.restore(fresh);
      restoreInput?.();
      companion?.restart();
      ctx.transaction = undefined;
      ctx.bound = undefined;
      this.#unit = this.#newUnit();
    }
  }

  #succeeding(): boolean {
    return this.ctx.response.held.status < 400 && this.ctx.outcome.failures === this.#failures;
  }

  #newUnit(): Unit {
    const attempt = new Attempt(this.manager, this.manager.factory(this.options.factory), this.options, this.ctx);
    attempt.onAbort = this.#interrupt;
    return new Unit(attempt, this.#around);
  }
}

/** The route's transaction as user code sees it. Its outcome stays with the response. */
class TransactionHandle implements Transaction {
  readonly #manager: TransactionManager;
  readonly #unit: Unit;
  /** At each savepoint: how many hooks there were, and how to make libraries forget what came after. */
  #marks: Map<string, { readonly hooks: number; readonly buffers: (() => boolean)[] | undefined }> | undefined;

  constructor(manager: TransactionManager, unit: Unit) {
    this.#manager = manager;
    this.#unit = unit;
  }

  get db(): unknown {
    const current = this.#manager.current();
    return takeHandle(current?.attempt === this.#unit.attempt ? current : this.#unit);
  }

  commit(): Promise<void> {
    return Promise.reject(new Error('Holdfast commits this transaction once the response is ready.'));
  }

  rollback(): Promise<void> {
    const { attempt } = this.#unit;
    attempt.root.doom ??= rolledBack('rollback() was called. Answer with a status from 400 up.');
    return attempt.rollback();
  }

  async savepoint(name: string): Promise<void> {
    const { attempt } = this.#unit;
    if (attempt.buffers !== undefined) await attempt.flush(this.#unit);
    const buffers = attempt.buffers?.map((buffer) => buffer.mark());
    await attempt.transaction.savepoint(name);
    (this.#marks ??= new Map()).set(name, { hooks: attempt.hooks?.length ?? 0, buffers });
  }

  async rollbackTo(name: string): Promise<void> {
    const { attempt } = this.#unit;
    await attempt.transaction.rollbackTo(name);
    const mark = this.#marks?.get(name);
    forgetSince(attempt, mark?.buffers);
    const undone = new Subtransaction();
    undone.undone = true;
    for (const hook of attempt.hooks?.slice(mark?.hooks ?? Infinity) ?? []) hook.subtransaction = undone;
  }
}
