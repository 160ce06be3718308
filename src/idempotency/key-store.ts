import { hash } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { isConflict, unwrap } from '../transactions/failures';
import type { Sql, SqlValue } from '../transactions/own-sql';
import { openTable } from '../transactions/tables';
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
/** The pauses, in milliseconds, after which a row that is still locked is no pruner's. */
const OUTLASTING_A_PRUNER = [10, 30, 90, 270];

/** Whether a statement failed only because of what another transaction holds, or has just stored. */
export function isContention(error: unknown): boolean {
  return isConflict(error) || unwrap(error).some(({ code }) => LOCKED.includes(code as string));
}

/** The keys in one database. */
export class KeyStore {
  /** Whether a duplicate waits for the running request. With one writer at a time, it has to anyway. */
  readonly waits: boolean;
  /** Whether a route's statement, such as a call of a procedure, can commit its claim unseen. */
  readonly commitsUnseen: boolean;
  readonly #statements: Statements;
  readonly #salt: bigint;

  private constructor(
    private readonly sql: Sql,
    table: string,
  ) {
    this.waits = sql.dialect === 'sqlite';
    this.commitsUnseen = sql.dialect === 'mysql';
    this.#statements = statementsFor(sql.dialect, table);
    this.#salt = hash('sha256', table, 'buffer').readBigInt64BE();
  }

  static async open(sql: Sql, create: boolean): Promise<KeyStore> {
    return new KeyStore(sql, await openTable(sql, KEYS_TABLE, create));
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
  async inUse(id: Buffer, expired: boolean): Promise<boolean> {
    // On MySQL the claim is a lock on the row, and so looks the same as a pruner that is removing it.
    for (const pause of expired && this.sql.dialect === 'mysql' ? OUTLASTING_A_PRUNER : []) {
      if (!(await this.#locked(id))) return false;
      await sleep(pause);
    }
    return this.#locked(id);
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

  async store(transaction: Sql, { id, request, ttl }: Claim, response: Buffer): Promise<void> {
    const values = this.sql.dialect === 'postgres' ? [response, ttl, id, request] : [response, ttl, id];
    const { count } = await transaction.query(this.#statements.store, values);
    if (count !== 1) throw new Error(`The route has deleted the row of its own key from ${KEYS_TABLE.name}.`);
  }

  /** Removes one batch of expired keys, and answers whether there may be more. */
  async prune(): Promise<boolean> {
    const { expired } = this.#statements;
    if (expired === undefined) return (await this.sql.query(this.#statements.prune(PRUNE_BATCH))).count >= PRUNE_BATCH;
    const ids = (await this.sql.query(expired)).rows.map(([id]) => Buffer.from(id ?? '', 'hex'));
    return ids.length > 0 && (await this.#remove(ids)) > 0 && ids.length >= PRUNE_BATCH;
  }

  /** On MySQL one locked row fails the whole statement, so the others are reached by halving the list. */
  async #remove(ids: readonly Buffer[]): Promise<number> {
    try {
      return (await this.sql.query(this.#statements.prune(ids.length), ids)).count;
    } catch (error) {
      if (this.waits || !isContention(error)) throw error;
      const half = ids.length >> 1;
      return half === 0 ? 0 : (await this.#remove(ids.slice(0, half))) + (await this.#remove(ids.slice(half)));
    }
  }

  async #locked(id: Buffer): Promise<boolean> {
    try {
      const { rows } = await this.sql.query(this.#statements.probe, [this.#lockOf(id) ?? id]);
      return rows[0]?.[0] === 'in use';
    } catch (error) {
      if (this.waits || !isContention(error)) throw error;
      return true;
    }
  }

  /** PostgreSQL's advisory locks are shared by all schemas of a database, so the table's name is mixed in. */
  #lockOf(id: Buffer): string | undefined {
    return this.sql.dialect === 'postgres' ? String(id.readBigInt64BE() ^ this.#salt) : undefined;
  }
}
