import { scopes } from '../../transactions/scope';
import { effectOf } from '../drivers/sql';
import { sqliteConnection } from '../drivers/sqlite';
import { SqliteGuard } from '../drivers/sqlite-guard';
import { promised, type Gate } from '../drivers/statement';
import { original, read, replace, type Method } from '../foreign-objects';
import { Database, seamOn, type Checkout } from '../lending/database';
import { findLoan, type Lease } from '../lending/loan';
import { Mutex } from '../lending/mutex';

interface QueryRunner {
  readonly isTransactionActive: boolean;
  query(sql: string, ...rest: unknown[]): Promise<unknown>;
}

interface SqliteDriver {
  readonly databaseConnection: object;
}

const CONTROLS = ['startTransaction', 'commitTransaction', 'rollbackTransaction'];

/** On SQLite, TypeORM has one query runner for all its callers. A transaction shuts the others out while it lasts. */
class TypeOrmSqlite extends Database {
  readonly dialect = 'sqlite';
  readonly single = true;
  readonly #mutex = new Mutex();
  readonly #query: Method;
  /** How many calls from outside any transaction of Holdfast's are under way, or -1 if it is not their turn. */
  #calls = -1;
  /** Whether one of them sent BEGIN as plain SQL, of which the runner knows nothing. */
  #begunByHand = false;

  constructor(
    private readonly driver: SqliteDriver,
    private readonly shared: QueryRunner,
  ) {
    super();
    this.#query = original(shared, 'query');
    const controls = CONTROLS.map((name): [string, Method] => {
      const control = original(shared, name);
      const inside = (): boolean => findLoan(this, scopes.getStore()) !== undefined;
      return [name, (...args) => (inside() ? control(...args) : this.#inTurn(() => control(...args)))];
    });
    replace(shared, { ...Object.fromEntries(controls), query: this.#sharedQuery });
  }

  async checkOut(): Promise<Checkout> {
    await this.#mutex.lock();
    const guard = new SqliteGuard(sqliteConnection(this.driver.databaseConnection));
    return {
      guard,
      standIn: (gate) => ({ query: this.#gated(gate) }),
      release: () => guard.restore().then(() => this.#mutex.unlock()),
    };
  }

  /** Inside a transaction each caller gets a runner of its own, or their own transactions would nest by chance. */
  runner(): QueryRunner {
    const found = findLoan(this, scopes.getStore());
    if (found === undefined) return this.shared;
    const runner = new (this.shared.constructor as new (driver: object) => QueryRunner)(this.driver);
    replace(runner, { query: queryOf(found.loan.leaseFor(runner, found.unit)) });
    return runner;
  }

  #gated(gate: Gate): Method {
    return (sql, ...rest) => {
      const blank = (): unknown => (rest[1] === true ? { records: [] } : undefined);
      return promised(gate, String(sql), () => this.#query(sql, ...rest), blank);
    };
  }

  readonly #sharedQuery = (sql: string, ...rest: unknown[]): unknown => {
    const found = findLoan(this, scopes.getStore());
    if (found !== undefined) return queryOf(found.loan.leaseFor(this.shared, found.unit))(sql, ...rest);
    return this.#inTurn(async () => {
      const result = await this.#query(sql, ...rest);
      const effect = effectOf(sql, 'sqlite');
      if (effect === 'begin' || effect === 'commit' || effect === 'rollback') this.#begunByHand = effect === 'begin';
      return result;
    });
  };

  /** While a transaction of the library's own is open, the turn stays with all outside callers, as with no Holdfast. */
  async #inTurn(call: () => unknown): Promise<unknown> {
    const scope = scopes.getStore();
    const refusal = scope && this.lend(scope);
    if (refusal instanceof Error) throw refusal;
    if (this.#calls < 0 || !this.#ownTransaction()) {
      await this.#mutex.lock();
      this.#calls = 0;
    }
    this.#calls += 1;
    try {
      return await call();
    } catch (error) {
      this.#recover(error);
      throw error;
    } finally {
      this.#calls -= 1;
      if (this.#calls === 0 && !this.#ownTransaction()) {
        this.#calls = -1;
        this.#mutex.unlock();
      }
    }
  }

  /** When SQLite has rolled back by itself, TypeORM's ROLLBACK fails, and its runner would stay open for good. */
  #recover(error: unknown): void {
    if (!String(error).includes('no transaction is active')) return;
    this.#begunByHand = false;
    Object.assign(this.shared, { isTransactionActive: false, transactionDepth: 0 });
  }

  #ownTransaction(): boolean {
    return this.shared.isTransactionActive || this.#begunByHand;
  }
}

function queryOf({ standIn }: Lease): Method {
  return read(standIn, 'query') as Method;
}

const currentDatabases = new WeakMap<object, () => TypeOrmSqlite>();

/** A driver drops its runner when it closes, so the seam is put on whichever it has now. */
export function typeOrmSqliteDatabase(driver: object): Database {
  const known = currentDatabases.get(driver);
  if (known !== undefined) return known();
  const create = original(driver, 'createQueryRunner');
  const current = (): TypeOrmSqlite => {
    const shared = create() as QueryRunner;
    return seamOn(shared, () => new TypeOrmSqlite(driver as SqliteDriver, shared)) as TypeOrmSqlite;
  };
  replace(driver, { createQueryRunner: () => current().runner() });
  currentDatabases.set(driver, current);
  return current();
}
