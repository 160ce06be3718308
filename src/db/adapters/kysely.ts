import type { TransactionOptions } from '../../pipeline/settings';
import { TransactionFactory, type Transaction } from '../../transactions/factory';
import { verifyOptions } from '../drivers/driver';
import type { Dialect } from '../drivers/sql';
import { SqliteGuard } from '../drivers/sqlite-guard';
import { dialectOf, gateable, quietly, rawQuery, type KyselyExecutor } from '../libraries/kysely-connection';
import { descendsFrom, replace } from '../members';
import { Bridge, type Begun } from './bridge';
import { spotConnection, type Spotted } from './spot-connection';

/** What the adapter uses of Kysely. The published types name no optional package. */
interface Kysely {
  readonly isTransaction: boolean;
  connection(): { execute(work: (db: Kysely) => Promise<void>): Promise<void> };
  transaction(): TransactionBuilder;
  executeQuery(query: object): Promise<unknown>;
  getExecutor(): KyselyExecutor;
}

interface TransactionBuilder {
  setIsolationLevel(level: string): TransactionBuilder;
  setAccessMode(mode: string): TransactionBuilder;
  execute(work: (db: Kysely) => Promise<void>): Promise<void>;
}

type Hold = (begun: Begun<Kysely>) => Promise<void>;

function configure(db: Kysely, { isolation, readOnly }: TransactionOptions): TransactionBuilder {
  const builder = isolation === undefined ? db.transaction() : db.transaction().setIsolationLevel(isolation);
  return readOnly === true ? builder.setAccessMode('read only') : builder;
}

/** Puts a guard on the connection of the transaction `db`, if it is in reach, and gives the function that takes it off. */
async function adopt(db: Kysely, bridge: Bridge, spotted: Spotted | undefined): Promise<(() => void) | undefined> {
  if (spotted !== undefined) {
    const { driver, connection } = spotted;
    const guard = driver.guard(connection);
    await guard.adopt?.();
    return replace(connection, driver.methods(connection, bridge.adopt(guard)));
  }
  const connection = await db.getExecutor().provideConnection((it) => Promise.resolve(it));
  // Other dialects of SQLite are remote, and end a transaction by no SQL.
  if (!descendsFrom(connection, 'SqliteConnection')) return undefined;
  return replace(connection, { ...gateable(connection)(bridge.adopt(new SqliteGuard(quietly(connection)))) });
}

/** Out of sight of a PostgreSQL connection, only a statement shows whether a caught error has spoilt the transaction. */
async function transact(
  builder: TransactionBuilder,
  bridge: Bridge,
  hold: Hold,
  spotted?: Spotted,
  spoils = false,
): Promise<void> {
  let restore: (() => void) | undefined;
  try {
    await builder.execute(async (db) => {
      restore = await adopt(db, bridge, spotted);
      const execute = (sql: string): unknown => db.executeQuery(rawQuery(sql));
      return hold({ db, execute, probe: restore === undefined && spoils ? () => execute('select 1') : undefined });
    });
  } finally {
    await bridge.letGo();
    restore?.();
  }
}

/** Kysely's SQLite driver drops the access mode, so the connection itself is made read-only for the while. */
async function onSqlite(db: Kysely, { readOnly }: TransactionOptions, bridge: Bridge, hold: Hold): Promise<void> {
  if (readOnly === true) await db.executeQuery(rawQuery('pragma query_only = on'));
  try {
    await transact(db.transaction(), bridge, hold);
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
      return spotConnection((spotted) =>
        this.db
          .connection()
          .execute((db) => transact(configure(db, options), bridge, hold, spotted(), this.#dialect === 'postgres')),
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
