import type { EventEmitter } from 'node:events';
import { ignore } from '../../modules/promises';
import { isConflict, rolledBack } from '../../transactions/failures';
import type { SqlResult, SqlValue } from '../../transactions/own-sql';
import type { TransactionOptions } from '../../transactions/settings';
import { hasMethods, original, read, type Method } from '../foreign-objects';
import { CANCEL_TIMEOUT, Guard } from './guard';
import type { Effect } from './sql';
import type { Done } from './statement';
import { resultOf, withMysqlValues } from './values';

/** What Holdfast uses of a `mysql2` connection, in its callback form. */
export interface MysqlConnection extends EventEmitter {
  readonly threadId: number;
  readonly config: { readonly stream?: unknown };
  readonly stream?: { destroy(): void };
  query: Method;
  destroy(): void;
}

/** It goes when the transaction does, so releasing it shows that COMMIT will end the transaction that BEGIN began. */
const SENTINEL = 'SAVEPOINT holdfast_sentinel';
const IN_TRANSACTION = 1;
/** The SQLSTATE classes of errors that undo only their own statement: constraints, data, syntax and signals. */
const STATEMENT_ONLY = /^(?:2[1235]|4[25])/;
/** Lost connections, killed statements, and the storage engine's own errors in the middle of a commit. */
const IN_DOUBT = /^(?:08|70100|ER_ERROR_DURING_COMMIT)/;

/** Whether the server answered a COMMIT with this error, and so did not commit. */
export function isMysqlRefusal(error: unknown): boolean {
  const [state, code] = [read(error, 'sqlState'), read(error, 'code')];
  return typeof state === 'string' && state !== '' && !IN_DOUBT.test(state) && !IN_DOUBT.test(String(code));
}

/** Whether the last status in a result says that no transaction is open. Rows carry no status. */
function showsEnd(result: unknown): boolean {
  const last: unknown = Array.isArray(result) ? result.at(-1) : result;
  const status = read(last, 'affectedRows') === undefined ? undefined : read(last, 'serverStatus');
  return typeof status === 'number' && (status & IN_TRANSACTION) === 0;
}

function closeNow(connection: MysqlConnection): void {
  connection.destroy();
  connection.stream?.destroy();
}

export class MysqlGuard extends Guard {
  readonly dialect = 'mysql';
  readonly #query: Method;

  constructor(private readonly connection: MysqlConnection) {
    super(connection);
    this.#query = original(connection, 'query');
  }

  override adopt(): Promise<unknown> {
    return this.ask(SENTINEL);
  }

  protected send(sql: string, done: Done): void {
    this.#query(sql, (error: Error | null, result: unknown) => done(error ?? undefined, result));
  }

  protected fetch(sql: string, values: readonly SqlValue[]): Promise<SqlResult> {
    const typeCast = (field: { string(): string | null }): unknown => field.string();
    const command = { sql: withMysqlValues(sql, values), rowsAsArray: true, nestTables: false, typeCast };
    return new Promise((resolve, reject) => {
      this.#query(command, (error: Error | null, result: unknown) =>
        error ? reject(error) : resolve(resultOf(result, read(result, 'affectedRows'))),
      );
    });
  }

  protected isRefusal(error: unknown): boolean {
    return isMysqlRefusal(error);
  }

  protected opening({ isolation, readOnly }: TransactionOptions): readonly string[] {
    const level = isolation === undefined ? [] : [`SET TRANSACTION ISOLATION LEVEL ${isolation.toUpperCase()}`];
    return [...level, readOnly === true ? 'START TRANSACTION READ ONLY' : 'START TRANSACTION', SENTINEL];
  }

  protected examine(effect: Effect, error: unknown, result: unknown): Promise<void> | undefined {
    if (error === undefined) {
      if (showsEnd(result)) this.endedEarly();
      return undefined;
    }
    if (read(error, 'code') === 'PROTOCOL_SEQUENCE_TIMEOUT') return this.abandon(error);
    // Knex hides a failed ROLLBACK TO, after which the work that it meant to undo would commit.
    if (isConflict(error) || read(error, 'fatal') === true || effect === 'rollback to') this.ruin(error);
    else if (effect === 'unseen' || !STATEMENT_ONLY.test(String(read(error, 'sqlState')))) {
      // Whether a lock's timeout, say, ends the whole transaction depends on the server's settings.
      return this.ask('DO 0').then(
        (status) => {
          if (!showsEnd(status)) return;
          if (effect === 'unseen') this.endedEarly(error);
          else this.ruin(error);
        },
        () => this.ruin(error),
      );
    }
    return undefined;
  }

  protected sendCommit(done: (error?: Error) => void): void {
    this.send(`RELEASE ${SENTINEL}`, (missing) => {
      if (read(missing, 'code') === 'ER_SP_DOES_NOT_EXIST') done(this.endedEarly(missing));
      else if (missing !== undefined) {
        this.discard();
        done(rolledBack('its connection was lost.', missing));
      } else {
        this.send('COMMIT', (error) => done(error && this.commitFailed(error)));
      }
    });
  }

  /** By a connection of its own, so that it works when the pool is exhausted. */
  protected override cancel(): Promise<void> {
    const { config, threadId } = this.connection;
    // One given socket cannot carry a second connection.
    if (typeof config.stream === 'object') return Promise.resolve();
    return new Promise<void>((resolve) => {
      let plain = this.connection.constructor;
      while (hasMethods(plain.prototype, 'release')) plain = Object.getPrototypeOf(plain) as typeof plain;
      const side = new (plain as new (options: object) => MysqlConnection)({ config });
      const end = (): void => {
        clearTimeout(timer);
        closeNow(side);
        resolve();
      };
      const timer = setTimeout(end, CANCEL_TIMEOUT);
      side.on('error', end).query(`KILL QUERY ${threadId}`, end);
    }).catch(ignore);
  }

  protected close(): void {
    closeNow(this.connection);
  }
}
