import { hash } from 'node:crypto';
import { isConflict, unwrap } from '../transactions/failures';
import type { Sql, SqlValue } from '../transactions/own-sql';
import { openTable, refusal } from '../transactions/tables';
import { KEYS_TABLE, PRUNE_BATCH, statementsFor, type Statements } from './table';

/** What a committed transaction has left under a key. */
export interface Stored {
  readonly request: Buffer;
  /** Absent if a statement of the route committed by itself, before the response was there. */
  readonly response: Buffer | undefined;
}

export type Found = Stored | 'absent' | 'expired';

export interface Claim {
  readonly id: Buffer;
  readonly request: Buffer;
  readonly ttl: number;
}

const LOCKED = ['ER_DUP_ENTRY', 'ER_LOCK_WAIT_TIMEOUT'];

/** Whether a statement failed only because of what another transaction holds, or has just stored. */
export function isContention(error: unknown): boolean {
  return isConflict(error) || unwrap(error).some(({ code }) => LOCKED.includes(code as string));
}

/** The keys in one database. */
export class KeyStore {
  /** Whether a duplicate waits for the running request. With one writer at a time, it has to anyway. */
  readonly waits: boolean;
  readonly #statements: Statements;
  readonly #salt: bigint;

  private constructor(
    private readonly sql: Sql,
    table: string,
  ) {
    this.waits = sql.dialect === 'sqlite';
    this.#statements = statementsFor(sql.dialect, table);
    this.#salt = hash('sha256', table, 'buffer').readBigInt64BE();
  }

  static async open(sql: Sql, create: boolean): Promise<KeyStore> {
    const table = await openTable(sql, KEYS_TABLE, create);
    if (sql.dialect === 'mysql') await checkSession(sql);
    return new KeyStore(sql, table);
  }

  async find(id: Buffer): Promise<Found> {
    const [row] = (await this.sql.query(this.#statements.find, [id])).rows;
    if (row === undefined) return 'absent';
    const [request, response, state] = row;
    if (state !== 'live') return 'expired';
    return {
      request: Buffer.from(request ?? '', 'hex'),
      response: response ? Buffer.from(response, 'hex') : undefined,
    };
  }

  /** Whether a transaction has claimed the key and has not ended. Where duplicates wait, it fails on a lock instead. */
  async inUse(id: Buffer): Promise<boolean> {
    try {
      const { rows } = await this.sql.query(this.#statements.probe, [this.#lockOf(id) ?? id]);
      return rows[0]?.[0] === 'in use';
    } catch (error) {
      if (this.waits || !isContention(error)) throw error;
      return true;
    }
  }

  /** Takes the key for `transaction`, as its first statement. If it cannot, the transaction must be rolled back. */
  async claim(transaction: Sql, { id, request, ttl }: Claim, expired: boolean): Promise<boolean> {
    const reclaim = expired ? this.#statements.reclaim : undefined;
    const lock = this.#lockOf(id);
    const values: SqlValue[] = lock === undefined ? [id, request, ttl] : [id, request, ttl, lock];
    try {
      const { count } = await transaction.query(reclaim ?? this.#statements.claim, values);
      return count === (reclaim === undefined ? 1 : 2);
    } catch (error) {
      if (isContention(error)) return false;
      throw error;
    }
  }

  async store(transaction: Sql, { id, ttl }: Claim, response: Buffer): Promise<void> {
    const { count } = await transaction.query(this.#statements.store, [response, ttl, id]);
    if (count !== 1) throw new Error(`The route has deleted the row of its own key from ${KEYS_TABLE.name}.`);
  }

  /** Removes one batch of expired keys, and answers whether there may be more. */
  async prune(): Promise<boolean> {
    const { prune, expired } = this.#statements;
    if (expired === undefined) return (await this.sql.query(prune)).count >= PRUNE_BATCH;
    const ids = (await this.sql.query(expired)).rows.map(([id]) => Buffer.from(id ?? '', 'hex'));
    if (ids.length > 0) await this.sql.query(`${prune} (${ids.map(() => '?').join(', ')})`, ids);
    return ids.length >= PRUNE_BATCH;
  }

  /** PostgreSQL's advisory locks are shared by all schemas of a database, so the table's name is mixed in. */
  #lockOf(id: Buffer): string | undefined {
    return this.sql.dialect === 'postgres' ? String(id.readBigInt64BE() ^ this.#salt) : undefined;
  }
}

/** A key is looked up outside any transaction, where MySQL goes by the settings of the session. */
async function checkSession(sql: Sql): Promise<void> {
  const names = "'autocommit', 'tx_isolation', 'transaction_isolation'";
  const values = (await sql.query(`show variables where variable_name in (${names})`)).rows.map(([, value]) => value);
  if (values.includes('READ-UNCOMMITTED')) {
    const cause = "the pool's connections read uncommitted rows, so a response could be replayed and then rolled back.";
    throw refusal(KEYS_TABLE, cause, "Make READ COMMITTED, or a stronger level, the connections' default.");
  }
  if (values.includes('OFF')) {
    const cause = "the pool's connections have autocommit off, so looking up a key would leave a transaction open.";
    throw refusal(KEYS_TABLE, cause, 'Turn autocommit on. Holdfast begins each transaction itself.');
  }
}
