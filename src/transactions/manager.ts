import { AsyncLocalStorage } from 'node:async_hooks';
import type { Token } from '../modules/token';
import type { Context } from '../pipeline/context';
import { Roster } from '../pipeline/roster';
import type { TransactionOptions } from '../pipeline/settings';
import type { TransactionFactory } from './factory';
import { finished } from './failures';
import { runInner, takeHandle } from './inner-units';
import { pauseOrThrow } from './retries';
import { Unit, Work, type Hook, type Host, type Outcome } from './work';

/** What the manager needs of its app. Each is called only once providers are being built. */
export interface Surroundings {
  /** The factory of a token, or the default one. It throws when there is none. */
  factory(token: Token | undefined): TransactionFactory;
  logError(error: unknown, message: string, ctx: Context | undefined): void;
  /** There is work that shutdown must wait for. */
  started(): void;
  observe(outcome: Outcome): void;
}

/** The transactions of one app, and which of them the running code stands in. */
export class TransactionManager implements Host {
  readonly #active = new Roster<Work>();
  readonly storage = new AsyncLocalStorage<Unit | undefined>();
  readonly #app: Surroundings;
  #whenIdle: (() => void)[] = [];

  constructor(app: Surroundings) {
    this.#app = app;
  }

  factory(token: Token | undefined): TransactionFactory {
    return this.#app.factory(token);
  }

  /** The innermost unit, or the innermost on the database that `token` names. */
  current(token?: Token): Unit | undefined {
    const unit = this.storage.getStore();
    return token === undefined ? unit : unitOn(this.factory(token), unit);
  }

  db(token: Token | undefined): unknown {
    const unit = this.current(token);
    if (unit !== undefined) return unit.work.state === 'idle' ? unit.work.factory.db : takeHandle(unit);
    if (abortOf(this.storage.getStore()) !== undefined) throw finished();
    return this.factory(token).db;
  }

  addHook(on: Hook['on'], run: () => unknown, token: Token | undefined): void {
    if (typeof run !== 'function') throw new TypeError('A transaction hook must be a function.');
    const unit = this.current(token);
    if (unit !== undefined) {
      if (unit.work.state === 'committing' || unit.work.state === 'ended') throw finished();
      (unit.work.hooks ??= []).push({ on, run, frame: unit.frame });
    } else if (on === 'commit') {
      // Outside a transaction each statement has committed already.
      const work = new Work(this, this.factory(token), {}, undefined);
      work.hooks = [{ on, run, frame: work.root }];
      void work.commit();
    }
  }

  /** `wantsHandle` is false for a decorated method, which takes the handle only if it asks `Transactions` for it. */
  async run<T>(fn: (db: unknown) => T | Promise<T>, options: TransactionOptions, wantsHandle: boolean): Promise<T> {
    const factory = this.factory(options.factory);
    const outer = this.storage.getStore();
    const host = unitOn(factory, outer);
    const enter = (unit: Unit): T | Promise<T> =>
      this.storage.run(unit, fn, wantsHandle ? takeHandle(unit) : unit.work.transaction.db);

    if (outer !== undefined && host !== undefined && host.work.state !== 'idle' && options.propagation !== 'new') {
      return runInner(host, outer, options, enter);
    }
    if (factory.singleConnection === true && host?.work.state === 'open') {
      throw new TypeError("This database has one connection, so a 'new' transaction cannot run inside another.");
    }
    for (let attempt = 0; ; attempt += 1) {
      if (abortOf(outer) !== undefined) throw finished();
      const work = new Work(this, factory, options, outer?.work.ctx);
      try {
        return await this.#attempt(work, outer, enter);
      } catch (error) {
        await pauseOrThrow(error, work, attempt);
      }
    }
  }

  /** Stops every transaction that has not sent its COMMIT. */
  abortAll(reason: unknown): void {
    for (const work of this.#active.list()) work.abort(reason);
  }

  /** Resolves when every transaction has ended and its hooks have run. */
  drain(): Promise<void> {
    return this.#active.size === 0 ? Promise.resolve() : new Promise((resolve) => this.#whenIdle.push(resolve));
  }

  started(work: Work): void {
    this.#active.add(work);
    this.#app.started();
  }

  ended(work: Work, outcome: Outcome | undefined): void {
    this.#active.delete(work);
    if (outcome !== undefined) this.#app.observe(outcome);
    if (this.#whenIdle.length === 0 || this.#active.size > 0) return;
    for (const resolve of this.#whenIdle) resolve();
    this.#whenIdle = [];
  }

  outside<T>(fn: () => T): T {
    return this.storage.run(undefined, fn);
  }

  logError(error: unknown, message: string, ctx: Context | undefined): void {
    this.#app.logError(error, message, ctx);
  }

  async #attempt<T>(work: Work, outer: Unit | undefined, enter: (unit: Unit) => T | Promise<T>): Promise<T> {
    const siblings = outer && (outer.work.children ??= new Set()).add(work);
    try {
      const result = await new Promise<T>((resolve, reject) => {
        work.onAbort = reject;
        work
          .begin()
          .then(() => enter(new Unit(work, outer)))
          .then(resolve, reject);
      });
      await work.commit();
      return result;
    } catch (error) {
      if (work.aborted === undefined) await work.rollback();
      throw error;
    } finally {
      siblings?.delete(work);
      // Inside another transaction a hook may need the connection that the caller holds.
      if (outer === undefined && work.hooksDone !== undefined) await work.hooksDone;
    }
  }
}

function unitOn(factory: TransactionFactory, innermost: Unit | undefined): Unit | undefined {
  let unit = innermost;
  while (unit !== undefined && unit.work.factory !== factory) unit = unit.outer;
  return unit;
}

function abortOf(unit: Unit | undefined): Work['aborted'] {
  return unit && (unit.work.aborted ?? abortOf(unit.outer));
}
