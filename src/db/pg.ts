import type { TransactionOptions } from '../pipeline/settings';
import { ignore } from '../pipeline/stage';
import { TransactionFactory, type Transaction } from '../transactions/factory';
import type { PgClient } from './pg-client';
import { PgSession } from './pg-session';
import { refuseExtra, savepoints } from './statements';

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

const BEGIN = new Map<unknown, string>([
  [undefined, 'BEGIN'],
  ['read committed', 'BEGIN ISOLATION LEVEL READ COMMITTED'],
  ['repeatable read', 'BEGIN ISOLATION LEVEL REPEATABLE READ'],
  ['serializable', 'BEGIN ISOLATION LEVEL SERIALIZABLE'],
]);

class PgHandle implements PgDb {
  constructor(readonly query: PgDb['query']) {}
}

class PgTransaction implements Transaction<PgDb> {
  readonly db: PgDb;
  readonly #session: PgSession;
  #client: PgClient | undefined;

  constructor(client: PgClient) {
    this.#client = client;
    this.#session = new PgSession(client);
    this.db = new PgHandle(this.#session.query as PgDb['query']);
  }

  commit(): Promise<void> {
    return this.#session.commit(this.#free).catch(this.#giveUp);
  }

  rollback(): Promise<void> {
    return this.#session.rollback().finally(this.#free);
  }

  savepoint(name: string): Promise<void> {
    return savepoints(this.#session.query).savepoint(name);
  }

  rollbackTo(name: string): Promise<void> {
    return savepoints(this.#session.query).rollbackTo(name);
  }

  release(name: string): Promise<void> {
    return savepoints(this.#session.query).release(name);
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
    refuseExtra('pgTransactions', options);
    if (!BEGIN.has(options.isolation)) throw new TypeError(`'${String(options.isolation)}' is no isolation level.`);
  }

  // Callbacks, because AsyncLocalStorage makes every promise of the process dearer.
  begin(options: TransactionOptions): Promise<Transaction<PgDb>> {
    return new Promise((resolve, reject) => {
      this.verify(options);
      const begin = BEGIN.get(options.isolation) as string;
      this.#pool.connect((refusal, connected) => {
        if (refusal) {
          reject(refusal);
          return;
        }
        const client = connected as PgClient;
        const transaction = new PgTransaction(client);
        client.query(options.readOnly === true ? `${begin} READ ONLY` : begin, (error: Error | null | undefined) => {
          if (!error) {
            resolve(transaction);
            return;
          }
          client.release(true);
          reject(error);
        });
      });
    });
  }
}

/**
 * Transactions on a `pg` pool. It sends BEGIN, your statements and COMMIT, and nothing else.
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
