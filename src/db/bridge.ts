import { ignore } from '../pipeline/stage';
import type { Transaction } from '../transactions/factory';
import { finished, leavesOutcomeUnknown, outcomeUnknown, rolledBack } from '../transactions/failures';
import type { PgClient } from './pg-client';
import { endingOf, PgSession } from './pg-session';
import { savepoints } from './statements';

/** What an adapter knows of a transaction once the library has begun it. */
export interface Begun<Db> {
  readonly db: Db;
  readonly execute: (sql: string) => unknown;
  /** Runs before COMMIT, and throws if the transaction can no longer commit. */
  readonly probe?: (() => unknown) | undefined;
}

/** Holds a library's `transaction(callback)` open, so that it ends by `commit()` or `rollback()`. */
export class Bridge {
  #phase: 'open' | 'committing' | 'finished' = 'open';
  #session: PgSession | undefined;
  #commitError: unknown;

  get open(): boolean {
    return this.#phase === 'open';
  }

  /** The `query` that the library must use for this transaction in place of the client's own. */
  adopt(client: PgClient): PgClient['query'] {
    const session = (this.#session = new PgSession(client));
    return (...args) => {
      const ending = this.open ? undefined : endingOf(args[0]);
      if (ending === undefined) return session.query(...args);
      if (ending === 'rollback') return session.rollback().then(() => ({ command: 'ROLLBACK', rows: [] }));
      return session.commit().then(
        () => ({ command: 'COMMIT', rows: [] }),
        (error: unknown) => {
          this.#commitError ??= error;
          throw error;
        },
      );
    };
  }

  /** Leaves an adopted client idle or closed, whatever the library did with it. */
  async letGo(): Promise<void> {
    await this.#session?.rollback().catch(ignore);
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
        reject(error);
      };
      ended.then(() => end(held ? undefined : new Error('The callback ended without calling work.')), end);
    });
  }

  #transaction<Db>(
    { db, execute, probe }: Begun<Db>,
    ended: Promise<unknown>,
    proceed: () => void,
    abandon: (reason: Error) => void,
  ): Transaction<Db> {
    const rollback = async (): Promise<void> => {
      if (!this.open) return;
      this.#phase = 'finished';
      const reason = new Error('The transaction is being rolled back.');
      try {
        await this.#session?.rollback();
      } finally {
        abandon(reason);
        await ended.catch((error: unknown) => {
          if (error !== reason && this.#session === undefined) throw error;
        });
      }
    };
    const commit = async (): Promise<void> => {
      if (!this.open) throw finished();
      try {
        this.#session?.refuseUnawaited();
        if (probe !== undefined) await probe();
      } catch (error) {
        await rollback().catch(ignore);
        throw probe === undefined ? error : rolledBack('it could no longer run a statement.', error);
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

  /** The library says that it committed. */
  #confirm(): void {
    if (this.#session === undefined || this.#session.outcome === 'committed') return;
    this.#judge(new Error('The library reported a commit that the connection did not see.'));
  }

  /** The library says that it failed. Where the connection was watched, it knows better. */
  #judge(error: unknown): void {
    if (this.#session === undefined) throw leavesOutcomeUnknown(error) ? outcomeUnknown(error) : error;
    const { outcome } = this.#session;
    if (outcome === 'unknown') throw outcomeUnknown(this.#commitError);
    if (outcome !== 'committed') {
      throw this.#commitError instanceof Error || outcome === 'refused'
        ? this.#commitError
        : rolledBack('the library failed before COMMIT.', error);
    }
    process.emitWarning(`A transaction committed, and its library then threw: ${String(error)}`, 'HoldfastWarning');
  }
}
