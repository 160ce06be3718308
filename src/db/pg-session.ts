import { ignore } from '../pipeline/stage';
import { finished, outcomeUnknown, rolledBack, spoilt } from '../transactions/failures';
import { cancelStatement, discard, watch, type PgClient } from './pg-client';

/** How long a running statement may take to end by itself. Cancelling it costs the connection. */
const GRACE = 20;
const CANCELS = 3;
const CANCEL_WAIT = 200;
const ROLLBACK_TIMEOUT = 5000;
const ENDS_TRANSACTION = /^\s*(?:(commit|end)|abort|rollback(?!\s+(?:work\s+|transaction\s+)?to\b))\b/i;
/** A SQLSTATE that says that the server lives on. Those left out may come after the commit record is written. */
const REFUSAL = /^(?!08|53|57P|58|XX|40003|25P04)[\dA-Z]{5}$/;
const IN_FAILED_TRANSACTION = '25P02';

/** Whether `promise` settled in time. */
function within(time: number, promise: Promise<unknown>): Promise<boolean> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, time, false);
    const settled = (): void => {
      clearTimeout(timer);
      resolve(true);
    };
    promise.then(settled, settled);
  });
}

function sqlState(error: unknown): string {
  const { code, severity } = (error ?? {}) as { code?: unknown; severity?: unknown };
  return typeof code === 'string' && severity !== undefined ? code : '';
}

/** Which end of a transaction a statement asks for, if any. */
export function endingOf(statement: unknown): 'commit' | 'rollback' | undefined {
  const text = typeof statement === 'string' ? statement : (statement as { text?: unknown } | null)?.text;
  const match = typeof text === 'string' ? ENDS_TRANSACTION.exec(text) : null;
  if (match === null) return undefined;
  return match[1] === undefined ? 'rollback' : 'commit';
}

/**
 * A `pg` client for the length of one transaction. Every adapter sends its PostgreSQL statements through one, so that
 * there is a single account of what was committed. It leaves the client idle or closed, and never releases it.
 */
export class PgSession {
  /** Set once COMMIT has been sent. */
  outcome: 'committed' | 'refused' | 'unknown' | undefined;
  readonly #client: PgClient;
  readonly #query: PgClient['query'];
  readonly #loss: { readonly error?: Error };
  #open = true;
  #unanswered = 0;
  #last: Promise<void> | undefined;
  #failure: unknown;
  #rollback: Promise<void> | undefined;

  constructor(client: PgClient) {
    this.#client = client;
    this.#query = client.query;
    this.#loss = watch(client);
  }

  /** Takes the arguments of `client.query`. */
  readonly query = (...args: unknown[]): unknown => {
    const cursor = typeof (args[0] as { submit?: unknown } | null)?.submit === 'function';
    if (!this.#open) {
      if (cursor) throw finished();
      return Promise.reject(finished());
    }
    if (cursor) return this.#query.apply(this.#client, args);
    if (endingOf(args[0]) !== undefined) {
      return Promise.reject(
        new Error('Holdfast ends this transaction. Return to commit it, or throw to roll it back.'),
      );
    }
    // Statements wait here and not in `pg`, where those behind a cancelled one would still be sent.
    const waitFor = this.#unanswered === 0 ? undefined : this.#last;
    const result = waitFor === undefined ? this.#send(args) : waitFor.then(() => this.#send(args));
    this.#unanswered += 1;
    this.#last = result.then(this.#answered, this.#failed);
    return result;
  };

  /** A statement that is still running belongs to work that is half done, and COMMIT would wait for it with no deadline. */
  refuseUnawaited(): void {
    if (this.#unanswered > 0) throw rolledBack('a statement was not awaited, and was still running.');
  }

  /** `stored` runs as soon as the work is known to be stored. */
  commit(stored: () => void = ignore): Promise<void> {
    return new Promise((resolve, reject) => {
      this.#prepareCommit();
      this.#query.call(this.#client, 'COMMIT', (error: Error | null | undefined, result: { command: string }) => {
        const failure = error ? this.#commitFailed(error) : this.#commitAnswered(result.command);
        if (failure !== undefined) {
          reject(failure);
          return;
        }
        stored();
        resolve();
      });
    });
  }

  /** Does nothing after a COMMIT, which ends the transaction whatever its answer. */
  rollback(): Promise<void> {
    this.#open = false;
    return (this.#rollback ??= this.outcome === undefined ? this.#undo() : Promise.resolve());
  }

  #prepareCommit(): void {
    if (!this.#open) throw finished();
    this.#open = false;
    this.refuseUnawaited();
    if (this.#loss.error !== undefined || (this.#failure !== undefined && sqlState(this.#failure).startsWith('57P'))) {
      throw rolledBack('its connection was lost.', this.#loss.error ?? this.#failure);
    }
    this.outcome = 'unknown';
    if (this.#client.getTransactionStatus?.() === 'I') {
      throw outcomeUnknown(new Error('A statement ended the transaction early.'));
    }
  }

  #commitFailed(error: Error): Error {
    if (REFUSAL.test(sqlState(error))) {
      this.outcome = 'refused';
      return error;
    }
    discard(this.#client);
    return outcomeUnknown(error);
  }

  /** After a statement has failed, PostgreSQL answers COMMIT with the tag ROLLBACK and no error. */
  #commitAnswered(tag: string): Error | undefined {
    this.outcome = tag === 'COMMIT' ? 'committed' : 'refused';
    return tag === 'COMMIT' ? undefined : spoilt(this.#failure);
  }

  async #undo(): Promise<void> {
    if (this.#unanswered > 0 && this.#last !== undefined && !(await within(GRACE, this.#last))) {
      return this.#interrupt(this.#last);
    }
    // The server has rolled back already.
    if (this.#loss.error !== undefined) {
      discard(this.#client);
      return;
    }
    try {
      const answer = this.#query.call(this.#client, 'ROLLBACK') as Promise<unknown>;
      if (!(await within(ROLLBACK_TIMEOUT, answer))) throw new Error('The database did not answer ROLLBACK.');
      await answer;
    } catch (error) {
      discard(this.#client);
      throw error;
    }
  }

  async #interrupt(running: Promise<void>): Promise<void> {
    // A request that overtakes its statement cancels nothing, so it is repeated.
    for (let sent = 0; sent < CANCELS && this.#unanswered > 0; sent += 1) {
      await cancelStatement(this.#client).catch(ignore);
      await within(CANCEL_WAIT, running);
    }
    // Closing rolls back, and no late request to cancel can hit the connection's next user.
    discard(this.#client);
  }

  #send(args: unknown[]): Promise<unknown> {
    if (!this.#open) return Promise.reject(finished());
    try {
      return Promise.resolve(this.#query.apply(this.#client, args));
    } catch (error) {
      return Promise.reject(error);
    }
  }

  readonly #answered = (): void => {
    this.#unanswered -= 1;
  };

  readonly #failed = (error: unknown): void => {
    this.#unanswered -= 1;
    if (sqlState(error) !== IN_FAILED_TRANSACTION) this.#failure = error;
  };
}
