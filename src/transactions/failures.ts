import { HttpError } from '../errors/http-error';
import { messageOf } from '../errors/status-of';
import { ConflictError, InternalServerError, ServiceUnavailableError } from '../errors/statuses';
import type { Attempt } from './attempt';

const UNKNOWN = 'COMMIT_OUTCOME_UNKNOWN';
/** PostgreSQL's two, then MySQL's, MariaDB's under snapshot isolation, SQLite's and Prisma's. */
const CONFLICT = /^(40001|40P01|ER_LOCK_DEADLOCK|ER_CHECKREAD|SQLITE_BUSY\w*|P2034)$/;
/** Where libraries keep the error that they wrap: most of them, then TypeORM, Sequelize and Prisma. */
const WRAPPED = ['cause', 'driverError', 'parent', 'meta', 'driverAdapterError'];
const MAX_WRAPPERS = 32;
const LOST_CODE =
  /^(08\w{3}|57P0\d|40003|25P04|E(CONN\w+|PIPE|TIMEDOUT|HOSTUNREACH|NET\w+)|PROTOCOL_CONNECTION_LOST|P1017)$/;
const CUT_SHORT = /^(57014|TRANSACTION_FINISHED)$/;
const LOST_MESSAGE = /connection (was |is )?(terminated|lost|closed|reset|ended)|socket hang up|read timeout/i;
/** In the words of pg (twice), Knex, mysql2 (twice) and Prisma. Sequelize says it by the name of its error. */
const NO_CONNECTION =
  /timeout exceeded when trying to connect|due to connection timeout|timeout acquiring a conn|no connections available|queue limit reached|unable to start a transaction in the given time/i;

/** The error and all that it wraps, outermost first. */
export function unwrap(error: unknown): Record<string, unknown>[] {
  const found: Record<string, unknown>[] = [];
  const visit = (link: unknown): void => {
    if (typeof link !== 'object' || link === null || found.length === MAX_WRAPPERS) return;
    found.push(link as Record<string, unknown>);
    for (const key of WRAPPED) visit((link as Record<string, unknown>)[key]);
  };
  visit(error);
  return found;
}

/** The `code` of an error and of each that it wraps. Prisma keeps the database's as `originalCode`. */
function codesOf(error: unknown): string[] {
  return unwrap(error).flatMap(({ code, originalCode }) => [code, originalCode].filter((it) => typeof it === 'string'));
}

function mentions(error: unknown, pattern: RegExp): boolean {
  return unwrap(error).some((link) => pattern.test(messageOf(link) ?? ''));
}

/** A serialization failure or a deadlock: the same work may succeed when it is run again. */
export function isConflict(error: unknown): boolean {
  const codes = codesOf(error);
  return !codes.includes(UNKNOWN) && codes.some((code) => CONFLICT.test(code));
}

/** Whether the error of a COMMIT leaves open what the database did. */
export function leavesOutcomeUnknown(error: unknown): boolean {
  // An adapter's own verdict beats the look of its cause: the connection may have died before COMMIT was sent.
  if (error instanceof HttpError) return error.code === UNKNOWN;
  return codesOf(error).some((code) => code === UNKNOWN || LOST_CODE.test(code)) || mentions(error, LOST_MESSAGE);
}

/** Whether a rollback from outside explains the error: it cancels the running statement, and refuses later ones. */
function followsFromAbort(error: unknown): boolean {
  return codesOf(error).some((code) => CUT_SHORT.test(code)) || mentions(error, LOST_MESSAGE);
}

/** Whether PostgreSQL refused a statement only because an earlier one had failed. */
function followsFromCaughtError(error: unknown): boolean {
  return !(error instanceof HttpError) && codesOf(error).includes('25P02');
}

export function outcomeUnknown(
  cause: unknown,
  message = 'The database did not answer COMMIT, so the transaction may or may not have committed.',
): HttpError {
  if (cause instanceof HttpError && cause.code === UNKNOWN) return cause;
  return new InternalServerError(message, { code: UNKNOWN, cause });
}

export function beginFailed(cause: unknown): HttpError {
  if (cause instanceof HttpError) return cause;
  if (mentions(cause, NO_CONNECTION) || unwrap(cause)[0]?.name === 'SequelizeConnectionAcquireTimeoutError') {
    return new ServiceUnavailableError('No database connection came in time.', { code: 'DATABASE_BUSY', cause });
  }
  const message = `The transaction could not begin: ${messageOf(cause) ?? 'no reason was given'}`;
  return new InternalServerError(message, { code: 'BEGIN_FAILED', cause });
}

/** Work that looked like a success and cannot be committed. `why` completes a sentence. */
export function rolledBack(why: string, cause?: unknown): HttpError {
  return new InternalServerError(`The transaction was rolled back, because ${why}`, {
    code: 'TRANSACTION_ROLLED_BACK',
    cause,
  });
}

/** `recoverable` is false where the database has given up the whole transaction, so that no savepoint would help. */
export function spoilt(cause: unknown, recoverable = true): HttpError {
  if (!recoverable) return rolledBack('a statement failed in a way that ends it, and its error was caught.', cause);
  return rolledBack("a statement failed and its error was caught. Use propagation: 'nested' to recover.", cause);
}

/** The failure of Holdfast's own last statement. A conflict or a spoilt transaction is told as it would be by COMMIT. */
export function lastStatementFailed(cause: unknown): unknown {
  if (cause instanceof HttpError || isConflict(cause) || followsFromCaughtError(cause)) return cause;
  return rolledBack(`Holdfast could not add its own row to it: ${messageOf(cause) ?? 'no reason was given'}`, cause);
}

export function finished(): HttpError {
  const message =
    'This transaction has finished. Await all work that belongs to it, or give later work a transaction of its own ' +
    "with propagation: 'new' or afterCommit().";
  return new InternalServerError(message, { code: 'TRANSACTION_FINISHED' });
}

export function oneConnection(): Error {
  return new TypeError(
    "This database has one connection, and the current transaction holds it, so neither a 'new' transaction nor " +
      'outside() can use it. Do that work in afterCommit() or afterRollback().',
  );
}

export function timedOut(timeout: number): HttpError {
  return new ServiceUnavailableError(`The transaction took more than ${timeout} ms.`, { code: 'TRANSACTION_TIMEOUT' });
}

function conflicted(cause: unknown): HttpError {
  const message = 'The request collided with another one, and nothing was stored. Try again.';
  return new ConflictError(message, { code: 'TRANSACTION_CONFLICT', cause });
}

const FIRST_PAUSE = 10;
const LONGEST_PAUSE = 500;

/** Resolves after a jittered pause when the failed attempt (counted from 0) earns another. Else it throws the answer. */
export async function pauseOrThrow(thrown: unknown, attempt: Attempt, retried: number): Promise<void> {
  const error = attempt.loans?.reduce((so, loan) => loan.explain(so), thrown) ?? thrown;
  if (attempt.aborted !== undefined) throw followsFromAbort(error) ? attempt.aborted.reason : error;
  if (!isConflict(error)) throw followsFromCaughtError(error) ? spoilt(error) : error;
  if (retried >= (attempt.options.retries ?? 0) || !attempt.repeatable) {
    throw error instanceof HttpError && error.status < 500 ? error : conflicted(error);
  }
  const pause = Math.random() * Math.min(LONGEST_PAUSE, FIRST_PAUSE * 2 ** retried);
  await new Promise((resolve) => setTimeout(resolve, pause));
}
