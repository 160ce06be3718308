import { ServiceUnavailableError } from '../../errors/statuses';
import { scopes } from '../../transactions/scope';
import { SqliteGuard, type SqliteConnection } from '../drivers/sqlite-guard';
import type { Gate } from '../drivers/statement';
import { hasMethods, original, read, replace, type Method } from '../foreign-objects';
import { Database, seamOn, type Checkout } from '../lending/database';
import { findLoan } from '../lending/loan';
import { Mutex } from '../lending/mutex';
import {
  dialectOf,
  gateable,
  quietly,
  rawQuery,
  type KyselyConnection,
  type KyselyExecutor,
} from './kysely-connection';
import { poolDatabase } from './pools';
import { unknownDriver, type Library } from './seam';

interface Kysely {
  readonly isTransaction: boolean;
  getExecutor(): KyselyExecutor;
  executeQuery(query: object): Promise<unknown>;
}

export const kysely: Library = {
  name: 'Kysely',
  is: (value) => hasMethods(value, 'selectFrom', 'getExecutor', 'executeQuery'),
  async seam(value, pool) {
    const db = value as Kysely;
    if (db.isTransaction) throw new TypeError('it is itself a transaction. Give it the Kysely instance.');
    const executor = db.getExecutor();
    const probe = (sql: string): unknown => db.executeQuery(rawQuery(sql));
    if (pool !== undefined) {
      const hint = 'It does not use this pool. Give the same one to its dialect.';
      return { database: () => poolDatabase(pool, "the option 'pool'"), probe, hint };
    }
    const dialect = dialectOf(executor);
    if (dialect === undefined)
      throw unknownDriver(read(executor.adapter, 'constructor', 'name'), 'pg, mysql2 and SQLite');
    if (dialect !== 'sqlite') throw new TypeError('it keeps its pool private. Use transactionsOn(db, { pool }).');
    const database = await kyselySqliteDatabase(executor);
    return { database: () => database, probe };
  },
};

type Provide = KyselyExecutor['provideConnection'];

/** How `withSchema` and its kin make the executor of a new handle on the same connection. */
const DERIVATIONS = ['withPlugin', 'withPlugins', 'withPluginAtFront', 'withoutPlugins'];
const EARLY_HANDLE_WAIT = 2000;

/**
 * Kysely keeps its driver and the lock on its one connection private. So the seam is on the executor of each handle,
 * where a caller waits its turn before it takes that lock, and a transaction never holds it.
 */
class KyselySqlite extends Database {
  readonly dialect = 'sqlite';
  readonly single = true;
  readonly #mutex = new Mutex();
  readonly #covered = new WeakSet<object>();
  readonly #provide: Provide;
  readonly #quiet: SqliteConnection;
  readonly #gated: (gate: Gate) => KyselyConnection;
  /** Resolves when the open transaction has ended. */
  #open: Promise<void> | undefined;

  constructor(executor: KyselyExecutor, connection: KyselyConnection) {
    super();
    this.#provide = original(executor, 'provideConnection') as Provide;
    this.#quiet = quietly(connection);
    this.#gated = gateable(connection);
    this.#coverEarlyHandles(connection);
  }

  async checkOut(): Promise<Checkout> {
    await this.#mutex.lock();
    let end: () => void;
    const ended = new Promise<void>((resolve) => (end = resolve));
    const release = (): void => {
      this.#open = undefined;
      end();
      this.#mutex.unlock();
    };
    await this.#provide(() => Promise.resolve(void (this.#open = ended))).catch((error: unknown) => {
      release();
      throw error;
    });
    const guard = new SqliteGuard(this.#quiet);
    return { guard, standIn: this.#gated, release: () => guard.restore().then(release) };
  }

  cover(executor: KyselyExecutor): KyselyExecutor {
    if (this.#covered.has(executor)) return executor;
    this.#covered.add(executor);
    const derivations = DERIVATIONS.filter((name) => hasMethods(executor, name)).map((name): [string, Method] => {
      const derive = original(executor, name);
      return [name, (...args) => this.cover(derive(...args) as KyselyExecutor)];
    });
    replace(executor, { ...Object.fromEntries(derivations), provideConnection: this.#seam });
    return executor;
  }

  readonly #seam: Provide = async (use) => {
    const scope = scopes.getStore();
    const lent = scope && this.lend(scope);
    if (lent instanceof Error) throw lent;
    if (lent !== undefined) return use(lent.standIn as KyselyConnection).finally(lent.release);
    await this.#mutex.lock();
    try {
      return await this.#provide(use);
    } finally {
      this.#mutex.unlock();
    }
  };

  /** A handle that was derived before the seam was there has no turn, and is caught at the connection. */
  #coverEarlyHandles(connection: KyselyConnection): void {
    const [execute, stream] = [original(connection, 'executeQuery'), original(connection, 'streamQuery')];
    const lent = (): KyselyConnection | undefined => {
      const found = findLoan(this, scopes.getStore());
      return found && (found.loan.leaseFor(connection, found.unit).standIn as KyselyConnection);
    };
    const wait = (): Promise<void> => this.#waitForEnd();
    replace(connection, {
      executeQuery: (query: object) =>
        lent()?.executeQuery(query) ?? (this.#open === undefined ? execute(query) : wait().then(() => execute(query))),
      async *streamQuery(query: object, chunkSize?: number) {
        const rows = lent()?.streamQuery(query, chunkSize);
        if (rows === undefined) await wait();
        yield* rows ?? (stream(query, chunkSize) as AsyncIterable<unknown>);
      },
    });
  }

  /** The caller holds Kysely's lock, for which the transaction may be waiting through another such handle. */
  #waitForEnd(): Promise<void> {
    return new Promise((resolve, reject) => {
      const message = 'SQLite is in a transaction. To wait for it, make this Kysely handle after transactionsOn().';
      const giveUp = (): void => reject(new ServiceUnavailableError(message, { code: 'DATABASE_BUSY' }));
      const timer = setTimeout(giveUp, EARLY_HANDLE_WAIT);
      void Promise.resolve(this.#open).then(() => {
        clearTimeout(timer);
        resolve();
      });
    });
  }
}

async function kyselySqliteDatabase(executor: KyselyExecutor): Promise<Database> {
  const take = (): Promise<KyselyConnection> => executor.provideConnection((connection) => Promise.resolve(connection));
  const connection = await take();
  if (connection !== (await take())) {
    throw new TypeError("its dialect has many connections. On SQLite, Holdfast knows Kysely's own SqliteDialect.");
  }
  const database = seamOn(connection, () => new KyselySqlite(executor, connection)) as KyselySqlite;
  database.cover(executor);
  return database;
}
