import { HttpError } from '../errors/http-error';
import { causeChain, messageOf } from '../errors/status-of';
import { ConflictError, InternalServerError, ServiceUnavailableError } from '../errors/statuses';

const UNKNOWN = 'COMMIT_OUTCOME_UNKNOWN';
/** PostgreSQL's two, then MySQL's, SQLite's and Prisma's. */
const CONFLICT = /^(40001|40P01|ER_LOCK_DEADLOCK|SQLITE_BUSY\w*|P2034)$/;
const LOST_CODE =
  /^(08\w{3}|57P0\d|40003|25P04|E(CONN\w+|PIPE|TIMEDOUT|HOSTUNREACH|NET\w+)|PROTOCOL_CONNECTION_LOST|P1017)$/;
const CUT_SHORT = /^(57014|TRANSACTION_FINISHED)$/;
const LOST_MESSAGE = /connection (was |is )?(terminated|lost|closed|reset|ended)|socket hang up|read timeout/i;
const NO_CONNECTION = /timeout exceeded when trying to connect|due to connection timeout|timeout acquiring a conn/i;

/** The `code` of an error and of each of its causes. */
function codesOf(error: unknown): string[] {
  return causeChain(error).flatMap(({ code }) => (typeof code === 'string' ? [code] : []));
}

function mentions(error: unknown, pattern: RegExp): boolean {
  return causeChain(error).some((link) => pattern.test(messageOf(link) ?? ''));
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
export function followsFromAbort(error: unknown): boolean {
  return codesOf(error).some((code) => CUT_SHORT.test(code)) || mentions(error, LOST_MESSAGE);
}

/** Whether PostgreSQL refused a statement only because an earlier one had failed. */
export function followsFromCaughtError(error: unknown): boolean {
  return !(error instanceof HttpError) && codesOf(error).includes('25P02');
}

export function outcomeUnknown(cause: unknown): HttpError {
  if (cause instanceof HttpError && cause.code === UNKNOWN) return cause;
  const message = 'The database did not answer COMMIT, so the transaction may or may not have committed.';
  return new InternalServerError(message, { code: UNKNOWN, cause });
}

export function beginFailed(cause: unknown): HttpError {
  if (cause instanceof HttpError) return cause;
  if (mentions(cause, NO_CONNECTION)) {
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

export function spoilt(cause: unknown): HttpError {
  return rolledBack("a statement failed and its error was caught. Use propagation: 'nested' to recover.", cause);
}

export function finished(): HttpError {
  const message =
    'This transaction has finished. Await all work that belongs to it, or give later work a transaction of its own ' +
    "with propagation: 'new' or afterCommit().";
  return new InternalServerError(message, { code: 'TRANSACTION_FINISHED' });
}

export function timedOut(timeout: number): HttpError {
  return new ServiceUnavailableError(`The transaction took more than ${timeout} ms.`, { code: 'TRANSACTION_TIMEOUT' });
}

export function conflicted(cause: unknown): HttpError {
  const message = 'The request collided with another one, and nothing was stored. Try again.';
  return new ConflictError(message, { code: 'TRANSACTION_CONFLICT', cause });
}
