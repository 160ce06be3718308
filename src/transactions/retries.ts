import { HttpError } from '../errors/http-error';
import type { Attempt } from './attempt';
import { conflicted, followsFromAbort, followsFromCaughtError, isConflict, spoilt } from './failures';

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
