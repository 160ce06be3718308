import { connect } from 'node:net';
import { ignore } from '../../modules/promises';
import { rolledBack, spoilt } from '../../transactions/failures';
import type { SqlResult, SqlValue } from '../../transactions/own-sql';
import type { TransactionOptions } from '../../transactions/settings';
import { original, read, type Method } from '../foreign-objects';
import { CANCEL_TIMEOUT, Guard } from './guard';
import type { Effect } from './sql';
import type { Done } from './statement';
import { resultOf } from './values';

/** What Holdfast uses of a `pg` client. */
export interface PgClient {
  readonly host?: string;
  readonly port?: number;
  readonly processID?: number | null;
  readonly secretKey?: number | null;
  readonly connection?: { readonly stream?: { destroy(): void } };
  query: Method;
  release: (discard?: boolean) => void;
  end(): Promise<void>;
  on(event: 'error', listener: (error: Error) => void): unknown;
  getTransactionStatus?(): string | null;
}

const CANCEL_REQUEST = 80877102;
/** A SQLSTATE that says that the server lives on. Those left out may come after the commit record is written. */
export const PG_REFUSAL = /^(?!08|53|57P|58|XX|40003|25P04)[\dA-Z]{5}$/;
const IN_FAILED_TRANSACTION = '25P02';
const BEGIN = ['BEGIN'];
/** A pool's parsers are the user's, and may change even text. */
const UNPARSED = { getTypeParser: () => String };

/** The SQLSTATE of an error that the server sent, else ''. */
export function sqlState(error: unknown): string {
  const code = read(error, 'code');
  return typeof code === 'string' && read(error, 'severity') !== undefined ? code : '';
}

export class PgGuard extends Guard {
  readonly dialect = 'postgres';
  readonly #query: Method;

  constructor(private readonly client: PgClient) {
    super(client);
    this.#query = original(client, 'query');
  }

  protected send(sql: string, done: Done): void {
    this.#query(sql, (error: Error | null, result: unknown) => done(error ?? undefined, result));
  }

  protected fetch(text: string, values: readonly SqlValue[]): Promise<SqlResult> {
    return new Promise((resolve, reject) => {
      this.#query({ text, values, rowMode: 'array', types: UNPARSED }, (error: Error | null, result: unknown) =>
        error ? reject(error) : resolve(resultOf(read(result, 'rows'), read(result, 'rowCount'))),
      );
    });
  }

  protected isRefusal(error: unknown): boolean {
    return PG_REFUSAL.test(sqlState(error));
  }

  protected opening({ isolation, readOnly }: TransactionOptions): readonly string[] {
    if (isolation === undefined && readOnly !== true) return BEGIN;
    const level = isolation === undefined ? '' : ` ISOLATION LEVEL ${isolation.toUpperCase()}`;
    return [`BEGIN${level}${readOnly === true ? ' READ ONLY' : ''}`];
  }

  protected examine(effect: Effect, error: unknown): Promise<void> | undefined {
    if (error === undefined) {
      if (effect === 'rollback to') this.failure = undefined;
      else if (this.client.getTransactionStatus?.() === 'I') this.endedEarly();
      return undefined;
    }
    if (read(error, 'message') === 'Query read timeout') return this.abandon(error);
    if (sqlState(error) !== '' && sqlState(error) !== IN_FAILED_TRANSACTION) this.failure = error;
    return undefined;
  }

  protected sendCommit(done: (error?: Error) => void): void {
    if (sqlState(this.failure).startsWith('57P')) {
      this.discard();
      done(rolledBack('its connection was lost.', this.failure));
      return;
    }
    this.send('COMMIT', (error, result) => {
      if (error !== undefined) done(this.commitFailed(error));
      // After a statement has failed, PostgreSQL answers COMMIT with the tag ROLLBACK and no error.
      else if (read(result, 'command') !== 'COMMIT') done(this.commitFailed(spoilt(this.failure), true));
      else done();
    });
  }

  /** A COMMIT ends the transaction whatever its answer. */
  protected override sendRollback(): Promise<unknown> {
    return this.outcome === 'refused' ? Promise.resolve() : super.sendRollback();
  }

  /**
   * A statement keeps its locks even after its socket has closed. The request to stop it has a socket of its own, so it
   * works when the pool is exhausted.
   */
  protected override cancel(): Promise<void> {
    const { host, port, processID, secretKey } = this.client;
    if (host === undefined || port === undefined || typeof processID !== 'number' || typeof secretKey !== 'number') {
      return Promise.resolve();
    }
    const request = Buffer.alloc(16);
    [request.length, CANCEL_REQUEST, processID, secretKey].forEach((word, at) =>
      request.writeInt32BE(word | 0, at * 4),
    );
    return new Promise<void>((resolve) => {
      const socket = host.startsWith('/') ? connect(`${host}/.s.PGSQL.${port}`) : connect(port, host);
      socket.setTimeout(CANCEL_TIMEOUT, () => socket.destroy());
      socket.on('error', ignore).on('close', () => resolve());
      socket.resume().write(request);
    }).catch(ignore);
  }

  protected close(): void {
    this.client.end().catch(ignore);
    this.client.connection?.stream?.destroy();
  }
}
