import type { TransactionOptions } from '../../pipeline/settings';
import { TransactionFactory, type Transaction } from '../../transactions/factory';
import { verifyOptions } from '../drivers/driver';
import type { Dialect } from '../drivers/sql';
import { dialectOf, rawQuery } from '../libraries/kysely-connection';
import { Bridge } from './bridge';
import { transact, type Attempt, type Kysely, type TransactionBuilder } from './kysely-transaction';
import { spotConnection } from './spot-connection';

function configure(db: Kysely, { isolation, readOnly }: TransactionOptions): TransactionBuilder {
  const builder = isolation === undefined ? db.transaction() : db.transaction().setIsolationLevel(isolation);
  return readOnly === true ? builder.setAccessMode('read only') : builder;
}

/** Kysely's SQLite driver drops the access mode, so the connection itself is made read-only for the while. */
async function onSqlite(
  db: Kysely,
  { readOnly }: TransactionOptions,
  bridge: Bridge,
  hold: Attempt['hold'],
): Promise<void> {
  if (readOnly === true) await db.executeQuery(rawQuery('pragma query_only = on'));
  try {
    await transact(db, { bridge, hold, builder: db.transaction() });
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
    const bridge = new Bridge();
    return bridge.begin(async (hold) => {
      if (this.#dialect === 'sqlite') return this.db.connection().execute((db) => onSqlite(db, options, bridge, hold));
      // Kysely turns to its pool within the call only once its driver has started.
      if (!this.#started) await this.db.connection().execute(() => Promise.resolve());
      this.#started = true;
      const spoils = this.#dialect === 'postgres';
      return spotConnection((spotted) =>
        this.db
          .connection()
          .execute((db) => transact(db, { bridge, hold, builder: configure(db, options), spotted: spotted(), spoils })),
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
