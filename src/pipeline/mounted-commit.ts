// How the apps around a mounted app learn of its COMMIT, so that none of them tells the client that nothing was stored.

import type { IncomingMessage } from 'node:http';
import { HttpError } from '../errors/http-error';
import { causeChain } from '../errors/status-of';
import type { RequestContext } from './request-context';

/** On the copy of a request that a mount hands on: the context of the app that has the mount. */
export const OUTER = Symbol('outer');

export function outerOf(request: IncomingMessage): RequestContext | undefined {
  return (request as { [OUTER]?: RequestContext })[OUTER];
}

/** The contexts of the apps that a request has passed through, the nearest first. */
export function outersOf(request: IncomingMessage): RequestContext[] {
  const outer = outerOf(request);
  return outer === undefined ? [] : [outer, ...outersOf(outer.request.raw)];
}

/** What interceptors have thrown while their `next()` is still running. Each error goes on when that has ended. */
const heldErrors = new WeakMap<RequestContext, Set<{ readonly error: unknown }>>();

/** Keeps what runs inside an interceptor from committing, since that has thrown `error` and waits only for `running`. */
export async function holdError(ctx: RequestContext, error: unknown, running: Promise<void>): Promise<void> {
  const held = heldErrors.get(ctx) ?? new Set();
  const entry = { error };
  heldErrors.set(ctx, held.add(entry));
  await running;
  held.delete(entry);
}

/** Ties the outcome of each outer app to that of `ctx`, which is about to send COMMIT. It throws if one has given up. */
export function announceCommit(ctx: RequestContext): void {
  // A plugin's outer interceptor is outside the route's own transaction too.
  throwIfFailed(ctx);
  for (let outer = outerOf(ctx.request.raw); outer !== undefined; outer = outerOf(outer.request.raw)) {
    outer.throwIfAborted();
    if (outer.outcome.closed) throw new Error('The app that mounts this one has already answered the request.');
    throwIfFailed(outer);
    outer.outcome.enclose(ctx.outcome);
  }
}

function throwIfFailed(ctx: RequestContext): void {
  const [held] = heldErrors.get(ctx) ?? [];
  if (held === undefined) return;
  throw new Error('An interceptor further out has failed the request, so it is rolled back.', { cause: held.error });
}

/** Whether an error response for `thrown` would deny what a mounted app has stored, or may have. */
export function deniesMountedCommit({ outcome }: RequestContext, thrown: unknown): boolean {
  return outcome.mountSentCommit && (outcome.mountCommits || !causeChain(thrown).some(admitsDoubt));
}

function admitsDoubt(error: unknown): boolean {
  return error instanceof HttpError && error.code === 'COMMIT_OUTCOME_UNKNOWN';
}
