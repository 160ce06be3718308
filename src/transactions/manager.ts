import type { Token } from '../modules/token';
import { InFlight, shuttingDown, type AppState } from '../pipeline/app-state';
import type { Context } from '../pipeline/context';
import { abortOf, Attempt, Unit, type Hook, type Host, type Result } from './attempt';
import type { Factories } from './factories';
import type { TransactionFactory } from './factory';
import { finished, oneConnection, pauseOrThrow } from './failures';
import { runInner, takeHandle } from './inner-units';
import { calledFrom, Outside, runIn, scopes } from './scope';
import type { TransactionOptions } from './settings';

/** The transactions of one app, and which of them the running code stands in. */
export class TransactionManager implements Host {
  readonly #active = new InFlight<Attempt>();
  #whenIdle: (() => void)[] = [];

  constructor(
    private readonly app: AppState,
    private readonly factories: Factories,
  ) {
    app.inTransaction = () => this.current()?.attempt.state === 'open';
    app.onClosing(() => this.#holdShutdown());
    app.onDeadline(() => {
      const reason = shuttingDown();
      for (const attempt of this.#active.list()) attempt.abort(reason);
    });
  }

  /** The factory of a token, or the default one. It throws when there is none. */
  factory(token: Token | undefined): TransactionFactory {
    return this.factories.get(token);
  }

  /** The innermost unit, or the innermost on the database that `token` names. */
  current(token?: Token): Unit | undefined {
    let scope = scopes.getStore();
    while (scope instanceof Unit && scope.attempt.host !== this) scope = scope.around;
    const unit = scope instanceof Outside ? undefined : scope;
    return token === undefined ? unit : unitOn(this.factory(token), unit);
  }

  db(token: Token | undefined): unknown {
    const unit = this.current(token);
    if (unit !== undefined) {
      const { state, factory } = unit.attempt;
      return state === 'idle' || state === 'beginning' ? factory.db : takeHandle(unit);
    }
    if (abortOf(this.current()) !== undefined) throw finished();
    const factory = this.factory(token);
    if (holdsOnlyConnection(factory)) throw oneConnection();
    return factory.db;
  }

  addHook(on: Hook['on'], run: () => unknown, token: Token | undefined): void {
    if (typeof run !== 'function') throw new TypeError('A transaction hook must be a function.');
    const unit = this.current(token);
    if (unit !== undefined) {
      if (unit.attempt.state === 'committing' || unit.attempt.state === 'ended') throw finished();
      (unit.attempt.hooks ??= []).push({ on, run, subtransaction: unit.subtransaction });
    } else if (on === 'committed') {
      // Outside a transaction each statement has committed already.
      const attempt = new Attempt(this, this.factory(token), {}, undefined);
      attempt.hooks = [{ on, run, subtransaction: attempt.root }];
      void attempt.commit();
    }
  }

  /** `wantsHandle` is false for a decorated method, which takes the handle only if it asks `Transactions` for it. */
  async run<T>(fn: (db: unknown) => T | Promise<T>, options: TransactionOptions, wantsHandle: boolean): Promise<T> {
    const factory = this.factory(options.factory);
    const outer = this.current();
    const host = unitOn(factory, outer);
    const enter = (unit: Unit): T | Promise<T> =>
      runIn(unit, () => fn(wantsHandle ? takeHandle(unit) : unit.attempt.transaction.db));

    if (outer !== undefined && host !== undefined && host.attempt.state !== 'idle' && options.propagation !== 'new') {
      return runInner(host, outer, options, enter);
    }
    if (holdsOnlyConnection(factory)) throw oneConnection();
    for (let retried = 0; ; retried += 1) {
      if (abortOf(outer) !== undefined) throw finished();
      const attempt = new Attempt(this, factory, options, outer?.attempt.ctx);
      try {
        return await this.#attempt(attempt, outer, enter);
      } catch (error) {
        await pauseOrThrow(error, attempt, retried);
      }
    }
  }

  started(attempt: Attempt): void {
    this.#active.add(attempt);
    this.#holdShutdown();
  }

  ended(attempt: Attempt, outcome: Result | undefined): void {
    this.#active.delete(attempt);
    if (outcome !== undefined) this.app.emit('transaction', { outcome });
    if (this.#whenIdle.length === 0 || this.#active.size > 0) return;
    for (const resolve of this.#whenIdle) resolve();
    this.#whenIdle = [];
  }

  logError(err: unknown, message: string, ctx: Context | undefined): void {
    (ctx ?? this.app).log.error({ err }, message);
  }

  /** Shutdown waits until every transaction has ended and its hooks have run. */
  #holdShutdown(): void {
    if (!this.app.closing || this.#active.size === 0) return;
    this.app.background(new Promise<void>((resolve) => this.#whenIdle.push(resolve)), 'waiting for transactions');
  }

  async #attempt<T>(attempt: Attempt, outer: Unit | undefined, enter: (unit: Unit) => T | Promise<T>): Promise<T> {
    const siblings = outer && (outer.attempt.children ??= new Set()).add(attempt);
    try {
      const result = await new Promise<T>((resolve, reject) => {
        attempt.onAbort = reject;
        const unit = new Unit(attempt, scopes.getStore(), outer);
        const done = attempt.begin(unit).then(() => enter(unit));
        done.then((value) => {
          if (attempt.buffers === undefined) resolve(value);
          else attempt.flush(unit).then(() => resolve(value), reject);
        }, reject);
      });
      await attempt.commit();
      return result;
    } catch (error) {
      if (attempt.aborted === undefined) await attempt.rollback();
      throw error;
    } finally {
      siblings?.delete(attempt);
      // Inside another transaction a hook may need the connection that the caller holds.
      if (outer === undefined && attempt.hooksDone !== undefined) await attempt.hooksDone;
    }
  }
}

function unitOn(factory: TransactionFactory, innermost: Unit | undefined): Unit | undefined {
  let unit = innermost;
  while (unit !== undefined && unit.attempt.factory !== factory) unit = unit.outer;
  return unit;
}

/** Whether the running code was called from a transaction that it would have to wait for. */
function holdsOnlyConnection(factory: TransactionFactory): boolean {
  if (factory.singleConnection !== true) return false;
  return calledFrom(scopes.getStore(), ({ attempt }) => attempt.factory === factory && attempt.state === 'open');
}
