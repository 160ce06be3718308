import type { TransactionOptions } from '../pipeline/settings';
import { TransactionFactory, type Transaction } from '../transactions/factory';
import { Bridge, type Begun } from './bridge';
import { clientBehind, rawQuery, type KyselyConnection } from './kysely-connection';
import { refuseExtra } from './statements';

/** What the adapter uses of Kysely. The published types name no optional package. */
interface Kysely {
  readonly isTransaction: boolean;
  connection(): { execute(work: (db: Kysely) => Promise<void>): Promise<void> };
  transaction(): TransactionBuilder;
  executeQuery(query: object): Promise<unknown>;
  getExecutor(): {
    readonly adapter: object;
    provideConnection<T>(use: (connection: KyselyConnection) => Promise<T>): Promise<T>;
  };
}

interface TransactionBuilder {
  setIsolationLevel(level: string): TransactionBuilder;
  setAccessMode(mode: string): TransactionBuilder;
  execute(work: (db: Kysely) => Promise<void>): Promise<void>;
}

type Hold = (begun: Begun<Kysely>) => Promise<void>;

/** By name, since a program can hold two copies of Kysely: its ES modules and its CommonJS build. */
function descendsFrom(value: object | null, name: string): boolean {
  if (value === null) return false;
  return value.constructor.name === name || descendsFrom(Object.getPrototypeOf(value) as object | null, name);
}

function transact(builder: TransactionBuilder, hold: Hold): Promise<void> {
  return builder.execute((db) => hold({ db, execute: (sql) => db.executeQuery(rawQuery(sql)) }));
}

function configure(db: Kysely, { isolation, readOnly }: TransactionOptions): TransactionBuilder {
  const builder = isolation === undefined ? db.transaction() : db.transaction().setIsolationLevel(isolation);
  return readOnly === true ? builder.setAccessMode('read only') : builder;
}

/** Kysely's SQLite driver drops the access mode, so the connection itself is made read-only for the while. */
async function transactReadOnlySqlite(db: Kysely, hold: Hold): Promise<void> {
  await db.executeQuery(rawQuery('pragma query_only = on'));
  try {
    await transact(db.transaction(), hold);
  } finally {
    await db.executeQuery(rawQuery('pragma query_only = off'));
  }
}

async function transactPostgres(db: Kysely, options: TransactionOptions, bridge: Bridge, hold: Hold): Promise<void> {
  const client = await db.getExecutor().provideConnection(clientBehind);
  if (client === undefined) {
    return configure(db, options).execute((inside) => {
      const execute = (sql: string): unknown => inside.executeQuery(rawQuery(sql));
      return hold({ db: inside, execute, probe: () => execute('select 1') });
    });
  }
  const own = Object.getOwnPropertyDescriptor(client, 'query');
  client.query = bridge.adopt(client);
  try {
    await transact(configure(db, options), hold);
  } finally {
    await bridge.letGo();
    if (own === undefined) Reflect.deleteProperty(client, 'query');
    else Object.defineProperty(client, 'query', own);
  }
}

class KyselyTransactions extends TransactionFactory<Kysely> {
  override readonly singleConnection: boolean;
  readonly #sqlite: boolean;
  readonly #postgres: boolean;

  constructor(readonly db: Kysely) {
    super();
    const { adapter } = db.getExecutor();
    this.#sqlite = descendsFrom(adapter, 'SqliteAdapter');
    this.#postgres = descendsFrom(adapter, 'PostgresAdapter');
    this.singleConnection = this.#sqlite;
  }

  override verify(options: TransactionOptions): void {
    refuseExtra('kyselyTransactions', options);
    if (this.#sqlite && options.isolation !== undefined && options.isolation !== 'serializable') {
      throw new TypeError(`SQLite has no isolation level '${options.isolation}': it is always serializable.`);
    }
  }

  async begin(options: TransactionOptions): Promise<Transaction<Kysely>> {
    this.verify(options);
    const bridge = new Bridge();
    return bridge.begin((hold) => {
      if (this.#postgres) return this.db.connection().execute((db) => transactPostgres(db, options, bridge, hold));
      if (!this.#sqlite) return transact(configure(this.db, options), hold);
      if (options.readOnly !== true) return transact(this.db.transaction(), hold);
      return this.db.connection().execute((db) => transactReadOnlySqlite(db, hold));
    });
  }
}

/**
 * Transactions on a Kysely instance. On SQLite they queue for its one connection.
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
