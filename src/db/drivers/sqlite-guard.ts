import { ignore } from '../../modules/promises';
import type { SqlResult, SqlValue } from '../../transactions/own-sql';
import type { TransactionOptions } from '../../transactions/settings';
import { read } from '../foreign-objects';
import { Guard } from './guard';
import type { Effect } from './sql';
import type { Done } from './statement';

/** Whether SQLite itself refused a COMMIT. After an error of the disk, the commit may be in the file. */
export function isSqliteRefusal(error: unknown): boolean {
  return /^SQLITE_(?!IOERR)/.test(String(read(error, 'code')));
}

/** Runs SQL on the connection, past every gate and log. */
export interface SqliteConnection {
  exec(sql: string): unknown;
  fetch(sql: string, values: readonly SqlValue[]): SqlResult | Promise<SqlResult>;
}

/** SQLite has one connection, which can be neither discarded nor asked to cancel. */
export class SqliteGuard extends Guard {
  readonly dialect = 'sqlite';
  #readOnly = false;

  constructor(private readonly connection: SqliteConnection) {
    super();
  }

  /** Leaves the connection as the transaction found it. */
  async restore(): Promise<void> {
    if (this.discarded) await this.ask('ROLLBACK').catch(ignore);
    if (this.#readOnly) await this.ask('PRAGMA query_only = off').catch(ignore);
  }

  protected send(sql: string, done: Done): void {
    new Promise((resolve) => resolve(this.connection.exec(sql))).then(() => done(undefined), done);
  }

  protected async fetch(sql: string, values: readonly SqlValue[]): Promise<SqlResult> {
    return this.connection.fetch(sql, values);
  }

  protected isRefusal(error: unknown): boolean {
    return isSqliteRefusal(error);
  }

  protected opening({ readOnly }: TransactionOptions): readonly string[] {
    this.#readOnly = readOnly === true;
    return this.#readOnly ? ['PRAGMA query_only = on', 'BEGIN'] : ['BEGIN'];
  }

  /** Some errors roll back the whole transaction. Then, and only then, another can begin, and it stays empty. */
  protected examine(_effect: Effect, error: unknown): Promise<void> | undefined {
    return error === undefined ? undefined : this.ask('BEGIN').then(() => this.ruin(error), ignore);
  }

  protected sendCommit(done: (error?: Error) => void): void {
    this.send('COMMIT', (error) => done(error && this.commitFailed(error)));
  }

  protected override sendRollback(): Promise<unknown> {
    return super.sendRollback().catch((error: unknown) => {
      if (!String(error).includes('no transaction is active')) throw error;
    });
  }

  protected close(): void {
    this.open = false;
  }
}
