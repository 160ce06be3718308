import type { FastifyReply, FastifyRequest } from 'fastify';
import { HttpError } from '../errors/http-error';
import { causeChain, toHttpError } from '../errors/status-of';
import { isThenable } from '../modules/promises';
import { CLIENT_LEFT } from './lifetime';
import type { RequestContext } from './request-context';

type ErrorHook = (
  request: FastifyRequest,
  reply: FastifyReply,
  error: unknown,
  done: (err?: unknown) => void,
) => unknown;

/** Fastify does not count these as errors either. */
const NO_ROUTE: readonly unknown[] = ['ROUTE_NOT_FOUND', 'METHOD_NOT_ALLOWED'];
const ANSWERING: readonly unknown[] = ['send', 'redirect', 'callNotFound', 'hijack'];

const failures = new WeakMap<FastifyRequest, unknown[]>();
/** The 404s and 405s that a mount has forwarded for want of a route. */
const unmatchedInMounts = new WeakSet<object>();
let routeKey: symbol | undefined;

/** Has the request's failures kept even if its route has no hooks. */
export function watchFailures(request: FastifyRequest): void {
  failures.set(request, [...failuresOf(request)]);
}

/** What has failed a watched request so far, in order. */
export function failuresOf(request: FastifyRequest): readonly unknown[] {
  return failures.get(request) ?? [];
}

/** Keeps an error from the hooks from here on. It returns false if they have had it. */
export function noteFailure(request: FastifyRequest, error: unknown): boolean {
  const known = failuresOf(request);
  if (known.includes(error)) return false;
  failures.set(request, [...known, error]);
  return true;
}

/** Whether an error says only that no route takes the request, here or in a mounted app. */
export function isUnmatched({ route }: RequestContext, thrown: unknown): boolean {
  if (!(thrown instanceof HttpError)) return false;
  return route.kind === 'unmatched' ? NO_ROUTE.includes(thrown.code) : unmatchedInMounts.has(thrown);
}

export function noteUnmatched(error: HttpError): void {
  unmatchedInMounts.add(error);
}

/** Shows an error to Fastify's `onError` hooks, once. It never throws, and makes a promise only if there are hooks. */
export function reportFailure(ctx: RequestContext, thrown: unknown): void | Promise<void> {
  const { request } = ctx;
  const hooks = hooksOf(request);
  if (!hooks && !failures.has(request)) return;
  if (isUnmatched(ctx, thrown)) return;
  if (causeChain(thrown).some((link) => link instanceof HttpError && link.status === CLIENT_LEFT)) return;
  const error = thrown ?? toHttpError(thrown, []);
  if (noteFailure(request, error) && hooks) return runHooks(hooks, ctx, error);
}

/**
 * Fastify runs these hooks only from `reply.send(error)`, which cannot be called once a head has left, and offers no
 * other way to them than the request's record of its route.
 */
function hooksOf(request: FastifyRequest): readonly ErrorHook[] | null | undefined {
  routeKey ??= Object.getOwnPropertySymbols(request).find(({ description }) => description === 'fastify.context');
  const records = request as unknown as Record<symbol, { onError: ErrorHook[] | null } | undefined>;
  return routeKey && records[routeKey]?.onError;
}

async function runHooks(hooks: readonly ErrorHook[], ctx: RequestContext, error: unknown): Promise<void> {
  const { request, reply, outcome, log } = ctx;
  // Error trackers choose by the status what to keep.
  if (outcome.held && outcome.error !== undefined) reply.raw.statusCode = outcome.error.status;
  const watching = unableToAnswer(reply);
  for (const hook of hooks) {
    const err = await new Promise((done) => {
      const result = hook(request, watching, error, done);
      if (isThenable(result)) result.then(() => done(undefined), done);
      // It has no parameter for `done`. A wrapper's length of 0 says nothing.
      else if (hook.length > 0 && hook.length < 4) done(undefined);
    }).catch((failure: unknown) => failure);
    if (err && err !== error) log.error({ err }, 'an onError hook failed');
  }
}

function unableToAnswer(reply: FastifyReply): FastifyReply {
  return new Proxy(reply, {
    get(target, key, receiver): unknown {
      // A hook that returns the reply would wait for the response, which waits for the hook.
      if (key === 'then') return undefined;
      return ANSWERING.includes(key) ? refuse : Reflect.get(target, key, receiver);
    },
  });
}

function refuse(): never {
  throw new Error("A Fastify onError hook cannot answer the request. Use the setting 'onError'.");
}
