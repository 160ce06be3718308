import { ignore } from '../../modules/promises';
import { finished, outcomeUnknown, rolledBack, spoilt } from '../../transactions/failures';
import type { Sql, SqlResult, SqlValue } from '../../transactions/own-sql';
import type { TransactionOptions } from '../../transactions/settings';
import { watch, type Emitter, type Loss } from './driver';
import { effectOf, type Dialect, type Effect } from './sql';
import {
  answerLater,
  promised,
  StatementQueue,
  streamStillOpen,
  type Done,
  type Gate,
  type Statement,
} from './statement';

/** How long a running statement may take to end by itself. Cancelling it costs the connection. */
const GRACE = 20;
const CANCELS = 3;
const CANCEL_WAIT = 200;
/** How long one request to cancel may take. */
export const CANCEL_TIMEOUT = 1000;
const ROLLBACK_TIMEOUT = 5000;

/** Whether `promise` settled in time. */
export function within(time: number, promise: Promise<unknown>): Promise<boolean> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, time, false);
    const settled = (): void => {
      clearTimeout(timer);
      resolve(true);
    };
    promise.then(settled, settled);
  });
}

function refusalOf(effect: Effect, sql: string, dialect: Dialect): Error | undefined {
  if (effect === 'implicit commit' || (effect === 'begin' && dialect === 'mysql')) {
    const verb = /[a-z]+/i.exec(sql)?.[0].toUpperCase() ?? 'this statement';
    return new Error(`MySQL would commit the transaction before ${verb}. Run it in outside(), or with no transaction.`);
  }
  if (effect !== 'commit' && effect !== 'rollback' && effect !== 'forbidden') return undefined;
  return new Error('Holdfast ends this transaction. Return to commit it, or throw to roll it back.');
}

/**
 * A connection for the length of one transaction. It sees every statement and its result, runs them one at a time,
 * and alone decides the outcome. It leaves the connection in no transaction or discarded, and never releases it.
 */
export abstract class Guard implements Sql {
  abstract readonly dialect: Dialect;
  /** Set once the server has answered COMMIT. */
  outcome: 'committed' | 'refused' | undefined;
  discarded = false;
  /** The error of the statement that keeps the transaction from committing. */
  failure: unknown;
  /** Set when a statement has ended the transaction, and may have stored its work so far. */
  doubt: Error | undefined;
  open = true;
  readonly queue = new StatementQueue();
  /** Makes the error for all that is asked of a transaction that is beyond saving. */
  #ruin: (() => Error) | undefined;
  /** Ends the running statement. */
  #answer: Done = ignore;
  #rollback: Promise<void> | undefined;
  readonly #loss: Loss;

  constructor(connection?: Emitter) {
    this.#loss = connection === undefined ? {} : watch(connection);
    this.#loss.listener = (error) => this.#answer(error);
  }

  /** The gate of a handle whose user must leave the transaction's end to Holdfast. */
  readonly run: Gate = (statement) => this.submit(statement, effectOf(statement.sql, this.dialect));

  submit(statement: Statement, effect: Effect): void {
    const refusal = this.refusal() ?? refusalOf(effect, statement.sql, this.dialect);
    if (refusal === undefined) this.queue.add(statement, () => this.#start(statement, effect));
    else answerLater(statement, refusal);
  }

  /** Runs Holdfast's own SQL in the transaction, in its turn. */
  readonly execute = (sql: string): Promise<unknown> => promised(this.run, sql, () => this.ask(sql), ignore);

  /** The same, for a statement with values or rows. */
  query(sql: string, values: readonly SqlValue[] = []): Promise<SqlResult> {
    const gate: Gate = (statement) => this.submit(statement, 'none');
    return promised(gate, sql, () => this.fetch(sql, values), ignore) as Promise<SqlResult>;
  }

  /** Runs one statement in place of a transaction. */
  queryAlone(sql: string, values: readonly SqlValue[] = []): Promise<SqlResult> {
    return this.fetch(sql, values).catch((error: unknown) => {
      if (!this.isRefusal(error)) this.discard();
      throw error;
    });
  }

  /** Why no statement can be sent any more, if that is so. */
  refusal(): Error | undefined {
    return this.open ? this.#ruin?.() : finished();
  }

  /** A statement that is still running belongs to work that is half done, and COMMIT would wait for it with no deadline. */
  unfinished(): Error | undefined {
    if (!this.queue.busy || this.queue.closing) return undefined;
    if (this.queue.streaming) return streamStillOpen();
    return rolledBack('a statement was not awaited, and was still running.');
  }

  /** If it fails, the connection is discarded. Callbacks, because AsyncLocalStorage makes every promise dearer. */
  begin(options: TransactionOptions, done: Done): void {
    const next = ([sql, ...rest]: readonly string[]): void => {
      if (sql === undefined) {
        done(undefined);
        return;
      }
      this.send(sql, (error) => {
        if (error === undefined) {
          next(rest);
          return;
        }
        this.discard();
        done(error);
      });
    };
    next(this.opening(options));
  }

  /** Takes over a transaction that a library began. */
  adopt?(): Promise<unknown>;

  /** After a failure, `rollback` must follow. `stored` runs as soon as the work is known to be stored. */
  commit(stored: () => void = ignore): Promise<void> {
    if (this.queue.closing) return this.queue.idle().then(() => this.commit(stored));
    return new Promise((resolve, reject) => {
      const refusal = this.refusal() ?? this.unfinished() ?? this.#lost();
      this.open = false;
      if (refusal !== undefined) throw refusal;
      this.sendCommit((error) => {
        if (error !== undefined) {
          reject(error);
          return;
        }
        this.outcome = 'committed';
        stored();
        resolve();
      });
    });
  }

  rollback(): Promise<void> {
    this.open = false;
    return (this.#rollback ??= this.outcome === 'committed' || this.discarded ? Promise.resolve() : this.#undo());
  }

  /** Sends SQL at once. It is for a moment when no other statement can be running. */
  protected abstract send(sql: string, done: Done): void;

  protected abstract fetch(sql: string, values: readonly SqlValue[]): Promise<SqlResult>;

  /** Whether the server sent this error, and lives on. */
  protected abstract isRefusal(error: unknown): boolean;

  protected abstract opening(options: TransactionOptions): readonly string[];

  /** Gives `done` the error for the caller, unless the work is stored. */
  protected abstract sendCommit(done: (error?: Error) => void): void;

  /** Learns what a statement did to the transaction. The next one waits for its promise. */
  protected abstract examine(effect: Effect, error: unknown, result: unknown): Promise<void> | undefined;

  /** Asks the server to stop the running statement. It is absent where a statement cannot outlast its caller. */
  protected cancel?(): Promise<void>;

  /** Closes the connection at once, which rolls back. */
  protected abstract close(): void;

  protected sendRollback(): Promise<unknown> {
    return this.ask('ROLLBACK');
  }

  protected ask(sql: string): Promise<unknown> {
    return new Promise((resolve, reject) => {
      this.send(sql, (error, result) => (error === undefined ? resolve(result) : reject(error)));
    });
  }

  /** The error of a COMMIT: the server's own if it `refused`, and otherwise nobody knows what became of the work. */
  protected commitFailed(error: Error, refused = this.isRefusal(error)): Error {
    if (refused) this.outcome = 'refused';
    else this.discard();
    return refused ? error : outcomeUnknown(error);
  }

  /** The server has rolled back by itself, or may have. A later statement would be stored on its own. */
  protected ruin(failure: unknown): void {
    if (this.#ruin !== undefined) return;
    this.failure = failure;
    this.#ruin = () => this.#lost() ?? spoilt(failure, false);
  }

  protected endedEarly(cause?: unknown): Error {
    const message = 'A statement ended the transaction early, so a part of its work may have been stored.';
    this.#ruin = () => outcomeUnknown(cause, message);
    return (this.doubt = this.#ruin());
  }

  /** The driver has given up on a statement that the server may still be running. */
  protected async abandon(error: unknown): Promise<void> {
    this.ruin(error);
    await this.cancel?.();
    this.discard();
  }

  protected discard(): void {
    this.discarded = true;
    this.close();
  }

  #lost(): Error | undefined {
    return this.#loss.error && rolledBack('its connection was lost.', this.#loss.error);
  }

  #start(statement: Statement, effect: Effect): void {
    const answer: Done = (failure, result) => {
      if (this.#answer !== answer) return;
      this.#answer = ignore;
      // What a rollback does to a running statement, its caller hears in the same words from every driver.
      const error = failure !== undefined && !this.open ? finished() : failure;
      const examined = this.open ? this.examine(effect, error, result) : undefined;
      if (examined === undefined) this.#finish(statement, error, result);
      else void examined.then(() => this.#finish(statement, error, result));
    };
    this.#answer = answer;
    try {
      statement.start(answer);
    } catch (error) {
      process.nextTick(answer, error);
    }
  }

  #finish(statement: Statement, error: Error | undefined, result: unknown): void {
    try {
      statement.settle(this.doubt === undefined ? error : this.refusal(), result);
    } finally {
      this.queue.next(() => this.refusal());
    }
  }

  async #undo(): Promise<void> {
    if (this.queue.busy && !(await within(GRACE, this.queue.idle()))) {
      if (this.cancel !== undefined) return this.#interrupt();
      if (this.queue.streaming) this.#answer(finished());
      await this.queue.idle();
      // A stream closes its iterator in the meantime, and SQLite runs nothing before that.
      await new Promise(setImmediate);
    }
    // The server has rolled back already.
    if (this.#loss.error !== undefined || this.discarded) {
      this.discard();
      return;
    }
    try {
      const answer = this.sendRollback();
      if (!(await within(ROLLBACK_TIMEOUT, answer))) throw new Error('The database did not answer ROLLBACK.');
      await answer;
    } catch (error) {
      this.discard();
      throw error;
    }
  }

  async #interrupt(): Promise<void> {
    // A request that overtakes its statement cancels nothing, so it is repeated.
    for (let sent = 0; sent < CANCELS && this.queue.busy; sent += 1) {
      await this.cancel?.();
      if (this.queue.streaming) break;
      await within(CANCEL_WAIT, this.queue.idle());
    }
    // Closing rolls back, and no late request to cancel can hit the connection's next user.
    this.discard();
    this.#answer(finished());
  }
}
