// How the apps around a mounted app learn of its COMMIT, so that none of them tells the client that nothing was stored.

import { HttpError } from '../errors/http-error';
import { causeChain } from '../errors/status-of';
import type { RequestContext } from './request-context';

/** On the copy of a request that a mount hands on: the context of the app that has the mount. */
export const OUTER = Symbol('outer');

/** Ties the outcome of each outer app to that of `ctx`, which is about to send COMMIT. It throws if one has given up. */
export function announceCommit(ctx: RequestContext): void {
  for (let outer = around(ctx); outer !== undefined; outer = around(outer)) {
    outer.throwIfAborted();
    if (outer.outcome.closed) throw new Error('The app that mounts this one has already answered the request.');
    outer.outcome.enclose(ctx.outcome);
  }
}

/** Whether an error response for `thrown` would deny what a mounted app has stored, or may have. */
export function deniesMountedCommit({ outcome }: RequestContext, thrown: unknown): boolean {
  return outcome.mountSentCommit && (outcome.mountCommits || !causeChain(thrown).some(admitsDoubt));
}

function admitsDoubt(error: unknown): boolean {
  return error instanceof HttpError && error.code === 'COMMIT_OUTCOME_UNKNOWN';
}

function around({ request }: RequestContext): RequestContext | undefined {
  return (request.raw as { [OUTER]?: RequestContext })[OUTER];
}
