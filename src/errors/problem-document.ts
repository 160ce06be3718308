import { titleOf, type HttpError } from './http-error';
import { issuesOf } from './status-of';

export const PROBLEM_TYPE = 'application/problem+json; charset=utf-8';

/** An error in the form of RFC 9457. A 5xx keeps its message and details to itself unless they are exposed. */
export function problemDocument(error: HttpError, requestId: string, exposeErrors: boolean): object {
  const { status, code } = error;
  const title = titleOf(status);
  const open = status < 500 || exposeErrors;
  return {
    title,
    status,
    detail: open && error.message !== title ? error.message : undefined,
    code,
    details: open ? error.details : undefined,
    errors: open ? issuesOf(error) : undefined,
    requestId,
  };
}
