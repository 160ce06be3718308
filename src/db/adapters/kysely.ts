import { TransactionFactory, type Transaction } from '../../transactions/factory';
import type { TransactionOptions } from '../../transactions/settings';
import { verifyOptions } from '../drivers/driver';
import type { Dialect } from '../drivers/sql';
import { dialectOf, rawQuery } from '../libraries/kysely-connection';
import { findConnection } from './find-connection';
import { transact, type Kysely, type KyselyRun, type TransactionBuilder } from './kysely-transaction';
import { OpenCallback } from './open-callback';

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
  readonly #dialect: Dialect | undefined;
  #started = false;

  constructor(readonly db: Kysely) {
    super();
    this.#dialect = dialectOf(db.getExecutor());
    this.singleConnection = this.#dialect === 'sqlite';
  }

  override verify(options: TransactionOptions): void {
    verifyOptions('kyselyTransactions', this.#dialect, options);
  }

  async begin(options: TransactionOptions): Promise<Transaction<Kysely>> {
    this.verify(options);
    const callback = new OpenCallback();
    return callback.begin(async (hold) => {
      if (this.#dialect === 'sqlite')
        return this.db.connection().execute((db) => onSqlite(db, options, callback, hold));
      // Kysely turns to its pool within the call only once its driver has started.
      if (!this.#started) await this.db.connection().execute(() => Promise.resolve());
      this.#started = true;
      const spoils = this.#dialect === 'postgres';
      return findConnection((found) =>
        this.db
          .connection()
          .execute((db) => transact(db, { callback, hold, builder: configure(db, options), found: found(), spoils })),
      );
    });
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
