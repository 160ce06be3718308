import { HttpError } from '../errors/http-error';
import { conflicted, followsFromAbort, followsFromCaughtError, isConflict, spoilt } from './failures';
import type { Work } from './work';

const FIRST_PAUSE = 10;
const LONGEST_PAUSE = 500;

/** Resolves after a jittered pause when the failed attempt (counted from 0) earns another. Else it throws the answer. */
export async function pauseOrThrow(thrown: unknown, work: Work, attempt: number): Promise<void> {
  const error = work.loans?.reduce((so, loan) => loan.explain(so), thrown) ?? thrown;
  if (work.aborted !== undefined) throw followsFromAbort(error) ? work.aborted.reason : error;
  if (!isConflict(error)) throw followsFromCaughtError(error) ? spoilt(error) : error;
  if (attempt >= (work.options.retries ?? 0) || !work.repeatable) {
    throw error instanceof HttpError && error.status < 500 ? error : conflicted(error);
  }
  const pause = Math.random() * Math.min(LONGEST_PAUSE, FIRST_PAUSE * 2 ** attempt);
  await new Promise((resolve) => setTimeout(resolve, pause));
}
