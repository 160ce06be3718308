import { ignore } from '../../modules/promises';
import type { Transaction } from '../../transactions/factory';
import { finished, outcomeUnknown, rolledBack, unwrap } from '../../transactions/failures';
import type { Guard } from '../drivers/guard';
import { isMysqlRefusal } from '../drivers/mysql-guard';
import { PG_REFUSAL, sqlState } from '../drivers/pg-guard';
import { effectOf } from '../drivers/sql';
import { isSqliteRefusal } from '../drivers/sqlite-guard';
import type { Gate } from '../drivers/statement';
import { savepoints } from '../savepoints';

/** What an adapter knows of a transaction once the library has begun it. */
export interface Begun<Db> {
  readonly db: Db;
  readonly execute: (sql: string) => unknown;
  /** Runs before COMMIT, and throws if the transaction can no longer commit. */
  readonly probe?: (() => unknown) | undefined;
  /** Why it cannot commit, where the adapter sees more than the guard. */
  readonly unfinished?: () => Error | undefined;
}

/** Whether the database itself answered COMMIT with this error, however a library has wrapped it. */
function wasRefused(error: unknown): boolean {
  return unwrap(error).some((link) => {
    // Prisma keeps only the code, and for a conflict only its own.
    const state = typeof link.originalCode === 'string' ? link.originalCode : sqlState(link);
    return PG_REFUSAL.test(state) || link.code === 'P2034' || isMysqlRefusal(link) || isSqliteRefusal(link);
  });
}

/** Holds a library's `transaction(callback)` open, so that it ends by `commit()` or `rollback()`. */
export class OpenCallback {
  #phase: 'open' | 'committing' | 'finished' = 'open';
  #guard: Guard | undefined;
  #ended: () => void = ignore;
  #commitError: Error | undefined;

  get open(): boolean {
    return this.#phase === 'open';
  }

  /** Absent where the connection is out of reach. */
  get guard(): Guard | undefined {
    return this.#guard;
  }

  /**
   * Puts `guard` in charge of the transaction that the library has begun. It gives the gate through which the library's
   * statements must pass, its COMMIT and ROLLBACK too. `ended` is called before the library hears of either,
   * and again when it returns.
   */
  adopt(guard: Guard, ended: () => void = ignore): Gate {
    // Knex calls back even when its BEGIN has failed, and has given the connection back by then.
    if (!this.open) throw finished();
    this.#guard = guard;
    this.#ended = ended;
    return (statement) => {
      const effect = this.open ? undefined : effectOf(statement.sql, guard.dialect);
      if (effect !== 'commit' && effect !== 'rollback') {
        guard.run(statement);
        return;
      }
      const end = effect === 'commit' ? guard.commit().catch(this.#commitFailed) : guard.rollback();
      end.finally(ended).then(() => statement.settle(undefined), statement.settle);
    };
  }

  /** Leaves an adopted connection idle or closed, whatever the library did with it. */
  async letGo(): Promise<void> {
    await this.#guard?.rollback().catch(ignore);
  }

  /** `run` calls the library, whose callback must return what `hold` returns. */
  begin<Db>(run: (hold: (begun: Begun<Db>) => Promise<void>) => Promise<unknown>): Promise<Transaction<Db>> {
    return new Promise((resolve, reject) => {
      let held = false;
      // Deferred, so that `ended` exists when a library calls back at once.
      const ended: Promise<unknown> = Promise.resolve().then(() =>
        run((begun) => {
          if (held) throw new Error('The work of a transaction cannot be run twice. Use the option retries.');
          held = true;
          return new Promise((proceed, abandon) => resolve(this.#transaction(begun, ended, proceed, abandon)));
        }),
      );
      const end = (error: unknown): void => {
        this.#phase = 'finished';
        this.#ended();
        reject(error);
      };
      ended.then(() => end(held ? undefined : new Error('The callback ended without calling work.')), end);
    });
  }

  #transaction<Db>(
    { db, execute, probe, unfinished }: Begun<Db>,
    ended: Promise<unknown>,
    proceed: () => void,
    abandon: (reason: Error) => void,
  ): Transaction<Db> {
    const rollback = async (): Promise<void> => {
      if (!this.open) return;
      this.#phase = 'finished';
      const reason = new Error('The transaction is being rolled back.');
      try {
        await this.#guard?.rollback();
      } finally {
        abandon(reason);
        await ended.catch((error: unknown) => {
          if (error !== reason && this.#guard === undefined) throw error;
        });
      }
    };
    const commit = async (): Promise<void> => {
      if (!this.open) throw finished();
      const refusal = this.#guard?.refusal() ?? unfinished?.() ?? this.#guard?.unfinished();
      try {
        if (refusal !== undefined) throw refusal;
        if (probe !== undefined) await probe();
      } catch (error) {
        await rollback().catch(ignore);
        throw refusal ?? rolledBack('it could no longer run a statement.', error);
      }
      this.#phase = 'committing';
      proceed();
      await ended.then(
        () => this.#confirm(),
        (error: unknown) => this.#judge(error),
      );
    };
    return { db, commit, rollback, ...savepoints((sql) => (this.open ? execute(sql) : Promise.reject(finished()))) };
  }

  readonly #commitFailed = async (error: unknown): Promise<never> => {
    this.#commitError ??= error as Error;
    await this.letGo();
    throw error;
  };

  /** The library says that it committed. */
  #confirm(): void {
    if (this.#guard === undefined || this.#guard.outcome === 'committed') return;
    throw (
      this.#commitError ?? outcomeUnknown(new Error('The library reported a commit that the connection did not see.'))
    );
  }

  /** The library says that it failed. Where the connection was watched, it knows better. */
  #judge(error: unknown): void {
    if (this.#guard === undefined) throw wasRefused(error) ? error : outcomeUnknown(error);
    if (this.#guard.outcome !== 'committed')
      throw this.#commitError ?? rolledBack('the library failed before COMMIT.', error);
    process.emitWarning(`A transaction committed, and its library then threw: ${String(error)}`, 'HoldfastWarning');
  }
}
