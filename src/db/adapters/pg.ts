import { ignore } from '../../modules/promises';
import { TransactionFactory, type Transaction } from '../../transactions/factory';
import { OWN_SQL, type Sql, type SqlResult, type SqlValue } from '../../transactions/own-sql';
import { detached } from '../../transactions/scope';
import type { TransactionOptions } from '../../transactions/settings';
import { verifyOptions } from '../drivers/driver';
import { gatedQuery } from '../drivers/pg';
import { PgGuard, type PgClient } from '../drivers/pg-guard';
import { savepoints } from '../savepoints';

/**
 * The handle of `pgTransactions`: the `query` method of `pg`, in its promise form.
 *
 * @example
 * const { rows } = await db.query<{ name: string }>('select name from users where id = $1', [id]);
 */
export interface PgDb {
  // eslint-disable-next-line @typescript-eslint/no-unnecessary-type-parameters -- the caller names the row's type
  query<Row = Record<string, unknown>>(
    statement: string | { text: string; name?: string; values?: unknown[]; rowMode?: 'array' },
    values?: readonly unknown[],
  ): Promise<{ rows: Row[]; rowCount: number | null; command: string }>;
}

interface PgPool {
  readonly totalCount: number;
  readonly options?: { readonly max?: number | undefined };
  connect(callback: (error: Error | undefined, client: unknown) => void): void;
  on(event: 'error', listener: () => void): unknown;
}

class PgHandle implements PgDb {
  constructor(readonly query: PgDb['query']) {}
}

class PgTransaction implements Transaction<PgDb> {
  readonly db: PgDb;
  readonly #guard: PgGuard;
  #client: PgClient | undefined;

  constructor(client: PgClient, guard: PgGuard) {
    this.#client = client;
    this.#guard = guard;
    this.db = new PgHandle(gatedQuery(client, guard.run) as PgDb['query']);
  }

  get [OWN_SQL](): Sql {
    return this.#guard;
  }

  commit(): Promise<void> {
    return this.#guard.commit(this.#free).catch(this.#giveUp);
  }

  rollback(): Promise<void> {
    return this.#guard.rollback().finally(this.#free);
  }

  savepoint(name: string): Promise<void> {
    return savepoints(this.#guard.execute).savepoint(name);
  }

  rollbackTo(name: string): Promise<void> {
    return savepoints(this.#guard.execute).rollbackTo(name);
  }

  release(name: string): Promise<void> {
    return savepoints(this.#guard.execute).release(name);
  }

  readonly #giveUp = async (error: unknown): Promise<never> => {
    await this.rollback().catch(ignore);
    throw error;
  };

  readonly #free = (): void => {
    this.#client?.release();
    this.#client = undefined;
  };
}

class PgTransactions extends TransactionFactory<PgDb> {
  readonly db: PgDb;
  override readonly singleConnection: boolean;
  readonly [OWN_SQL]: Sql = { dialect: 'postgres', query: (sql, values) => this.#queryAlone(sql, values) };
  readonly #pool: PgPool;

  constructor(pool: PgPool) {
    super();
    this.db = pool as unknown as PgDb;
    this.singleConnection = pool.options?.max === 1;
    this.#pool = pool;
    // The pool has dropped the idle connection by then, but an event with no listener would end the process.
    pool.on('error', ignore);
  }

  override verify(options: TransactionOptions): void {
    verifyOptions('pgTransactions', 'postgres', options);
  }

  // Callbacks, because AsyncLocalStorage makes every promise of the process dearer.
  begin(options: TransactionOptions): Promise<Transaction<PgDb>> {
    return new Promise((resolve, reject) => {
      this.verify(options);
      const connected = (refusal: Error | undefined, connection: unknown): void => {
        if (refusal) {
          reject(refusal);
          return;
        }
        const client = connection as PgClient;
        const guard = new PgGuard(client);
        guard.begin(options, (error) => {
          if (error === undefined) {
            resolve(new PgTransaction(client, guard));
            return;
          }
          client.release(true);
          reject(error);
        });
      };
      detached(() => this.#pool.connect(connected));
    });
  }

  async #queryAlone(sql: string, values: readonly SqlValue[] | undefined): Promise<SqlResult> {
    // The guard is made at once, since the pool has stopped listening for the connection's errors.
    const [client, guard] = await new Promise<[PgClient, PgGuard]>((resolve, reject) => {
      const connected = (refusal: Error | undefined, given: unknown): void =>
        refusal ? reject(refusal) : resolve([given as PgClient, new PgGuard(given as PgClient)]);
      detached(() => this.#pool.connect(connected));
    });
    return guard.queryAlone(sql, values).finally(() => client.release(guard.discarded));
  }
}

/**
 * Transactions on a `pg` pool, for the handle that `Transactions` gives out. `transactionsOn` covers the pool itself.
 *
 * @example
 * { provide: TransactionFactory, useFactory: () => pgTransactions(new Pool({ connectionTimeoutMillis: 5000 })) }
 */
export function pgTransactions(pool: PgPool): TransactionFactory<PgDb> {
  if (typeof (pool as Partial<PgPool> | undefined)?.totalCount !== 'number') {
    throw new TypeError('pgTransactions takes a Pool from pg. A single Client cannot keep requests apart.');
  }
  return new PgTransactions(pool);
}
