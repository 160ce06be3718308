import { TransactionFactory, type Transaction } from '../../transactions/factory';
import { finished } from '../../transactions/failures';
import { OWN_SQL, type Sql, type SqlResult, type SqlValue } from '../../transactions/own-sql';
import { detached } from '../../transactions/scope';
import type { TransactionOptions } from '../../transactions/settings';
import { verifyOptions } from '../drivers/driver';
import type { Dialect } from '../drivers/sql';
import { SqliteGuard } from '../drivers/sqlite-guard';
import { streamStillOpen } from '../drivers/statement';
import { descendsFrom, read, replace, view } from '../foreign-objects';
import {
  dialectOf,
  gateable,
  quietly,
  rawQuery,
  sqlThrough,
  type KyselyConnection,
  type KyselyExecutor,
} from '../libraries/kysely-connection';
import { findConnection, type FoundConnection } from './find-connection';
import { OpenCallback, type Begun } from './open-callback';

function configure(db: Kysely, { isolation, readOnly }: TransactionOptions): TransactionBuilder {
  const builder = isolation === undefined ? db.transaction() : db.transaction().setIsolationLevel(isolation);
  return readOnly === true ? builder.setAccessMode('read only') : builder;
}

/** Kysely's SQLite driver drops the access mode, so the connection itself is made read-only for the while. */
async function onSqlite(
  db: Kysely,
  { readOnly }: TransactionOptions,
  callback: OpenCallback,
  hold: KyselyRun['hold'],
): Promise<void> {
  if (readOnly === true) await db.executeQuery(rawQuery('pragma query_only = on'));
  try {
    await transact(db, { callback, hold, builder: db.transaction() });
  } finally {
    if (readOnly === true) await db.executeQuery(rawQuery('pragma query_only = off'));
  }
}

class KyselyTransactions extends TransactionFactory<Kysely> {
  override readonly singleConnection: boolean;
  readonly [OWN_SQL]: Sql | undefined;
  readonly #dialect: Dialect | undefined;
  #started = false;

  constructor(readonly db: Kysely) {
    super();
    const dialect = (this.#dialect = dialectOf(db.getExecutor()));
    this.singleConnection = dialect === 'sqlite';
    this[OWN_SQL] = dialect && {
      dialect,
      query: (sql, values) => detached(() => this.#queryAlone(dialect, sql, values)),
    };
  }

  override verify(options: TransactionOptions): void {
    verifyOptions('kyselyTransactions', this.#dialect, options);
  }

  async begin(options: TransactionOptions): Promise<Transaction<Kysely>> {
    this.verify(options);
    const callback = new OpenCallback();
    const transaction = await callback.begin<Kysely>(async (hold) => {
      if (this.#dialect === 'sqlite')
        return this.db.connection().execute((db) => onSqlite(db, options, callback, hold));
      const spoils = this.#dialect === 'postgres';
      return this.#onConnection((db, found) =>
        transact(db, { callback, hold, builder: configure(db, options), found, spoils }),
      );
    });
    const own =
      this.#dialect && (callback.guard ?? sqlThrough(this.#dialect, (query) => transaction.db.executeQuery(query)));
    return Object.assign(transaction, { [OWN_SQL]: own });
  }

  /** Kysely would give a connection whose statement has timed out back to the pool. A guard discards it. */
  #queryAlone(dialect: Dialect, sql: string, values: readonly SqlValue[] | undefined): Promise<SqlResult> {
    const through = (db: Kysely): Sql => sqlThrough(dialect, (query) => db.executeQuery(query));
    if (dialect === 'sqlite') return through(this.db).query(sql, values);
    return this.#onConnection(
      (db, found) => found?.driver.guard(found.connection).queryAlone(sql, values) ?? through(db).query(sql, values),
    );
  }

  async #onConnection<T>(work: (db: Kysely, found: FoundConnection | undefined) => Promise<T>): Promise<T> {
    // Kysely turns to its pool within the call only once its driver has started.
    if (!this.#started) await this.db.connection().execute(() => Promise.resolve());
    this.#started = true;
    return findConnection((found) => this.db.connection().execute((db) => work(db, found())));
  }
}

/**
 * Transactions on Kysely, for the handle that `Transactions` gives out. `transactionsOn` covers the instance itself.
 *
 * @example
 * { provide: TransactionFactory, useFactory: () => kyselyTransactions(new Kysely<Tables>({ dialect })) }
 */
export function kyselyTransactions<Db extends { readonly isTransaction: boolean }>(db: Db): TransactionFactory<Db> {
  if ((db as Partial<Kysely> | undefined)?.isTransaction !== false) {
    throw new TypeError('kyselyTransactions takes a Kysely instance that is not itself a transaction.');
  }
  return new KyselyTransactions(db as unknown as Kysely) as unknown as TransactionFactory<Db>;
}

/** What the adapter uses of Kysely. The published types name no optional package. */
export interface Kysely {
  readonly isTransaction: boolean;
  connection(): { execute<T>(work: (db: Kysely) => Promise<T>): Promise<T> };
  transaction(): TransactionBuilder;
  executeQuery(query: object): Promise<unknown>;
  getExecutor(): KyselyExecutor;
}

interface TransactionBuilder {
  setIsolationLevel(level: string): TransactionBuilder;
  setAccessMode(mode: string): TransactionBuilder;
  execute(work: (db: Kysely) => Promise<void>): Promise<void>;
}

interface KyselyRun {
  readonly callback: OpenCallback;
  readonly hold: (begun: Begun<Kysely>) => Promise<void>;
  readonly builder: TransactionBuilder;
  readonly found?: FoundConnection | undefined;
  /** Whether a caught error spoils a transaction, which out of sight of the connection only a statement shows. */
  readonly spoils?: boolean;
}

function executorOf(db: Kysely): (sql: string) => Promise<unknown> {
  return (sql) => db.executeQuery(rawQuery(sql));
}

/** Runs one transaction on `pinned`, which is a handle on one connection, under a guard if that is in reach. */
export async function transact(pinned: Kysely, setup: KyselyRun): Promise<void> {
  const { hold, builder, found, spoils } = setup;
  const connection = await pinned.getExecutor().provideConnection((it) => Promise.resolve(it));
  // Other dialects of SQLite are remote, and end a transaction by no SQL.
  if (found !== undefined || descendsFrom(connection, 'SqliteConnection')) return guarded(pinned, connection, setup);
  return builder.execute((db) => {
    const execute = executorOf(db);
    return hold({ db, execute, probe: spoils === true ? () => execute('select 1') : undefined });
  });
}

/**
 * A stream that its reader has left keeps Kysely's lock on the transaction, so Kysely would never get to end it. The guard
 * does that, and what Kysely may send later goes to a stand-in, which refuses it.
 */
async function guarded(
  pinned: Kysely,
  real: KyselyConnection,
  { callback, hold, builder, found }: KyselyRun,
): Promise<void> {
  let [target, streams, over] = [real, 0, false];
  let restore: (() => void) | undefined;
  const own: KyselyConnection = {
    executeQuery: (query) => (over ? Promise.reject(finished()) : target.executeQuery(query)),
    async *streamQuery(query, chunkSize) {
      if (over) throw finished();
      streams += 1;
      try {
        yield* target.streamQuery(query, chunkSize);
      } finally {
        streams -= 1;
      }
    },
  };
  const standIn = view(real, (member) =>
    member === 'executeQuery' || member === 'streamQuery' ? read(own, member) : undefined,
  );
  const unpin = replace(pinned.getExecutor(), { provideConnection: (use: (it: object) => unknown) => use(standIn) });
  const adopt = async (): Promise<void> => {
    if (found === undefined) {
      target = gateable(real)(callback.adopt(new SqliteGuard(quietly(real))));
      return;
    }
    const { driver, connection } = found;
    const guard = driver.guard(connection);
    await guard.adopt?.();
    restore = replace(connection, driver.methods(connection, callback.adopt(guard)));
  };
  const unfinished = (): Error | undefined => (streams > 0 ? streamStillOpen() : undefined);
  try {
    await new Promise<void>((resolve, reject) => {
      const work = async (db: Kysely): Promise<void> => {
        await adopt();
        await hold({ db, execute: executorOf(db), unfinished }).catch((error: unknown) => {
          if (streams > 0) reject(error);
          throw error;
        });
      };
      builder.execute(work).then(resolve, reject);
    });
  } finally {
    over = true;
    await callback.letGo();
    restore?.();
    unpin();
  }
}
