// The mount option `forwardErrors`, for an `App` and for a listener that takes `next`.

import type { IncomingMessage, ServerResponse } from 'node:http';
import { HttpError, isErrorStatus, type HttpErrorOptions } from '../errors/http-error';
import { causeChain, messageOf, statusOf, toHttpError } from '../errors/status-of';
import { NotFoundError } from '../errors/statuses';
import { abortResponse } from '../pipeline/buffering';
import { isUnmatched, noteUnmatched } from '../pipeline/error-hooks';
import { logLateFailure } from '../pipeline/error-mapping';
import { askForErrors, type Offer } from '../pipeline/error-offer';
import type { RequestContext } from '../pipeline/request-context';
import { originForm, pathOf } from '../pipeline/request-target';
import { ABOUT_THE_BODY, DIGESTS } from '../response/error-headers';
import type { CapturedResponse } from './captured-response';
import { capture, type NodeListener } from './node-listener';
import { outersOf } from '../pipeline/mounted-commit';

type ListenerWithNext = (
  request: IncomingMessage,
  response: ServerResponse,
  next: (error?: unknown) => void,
) => unknown;

/** The header that completes a status. Middleware such as Passport sets it on the response, and then calls `next`. */
const HEADER_OF_STATUS: Readonly<Record<number, string>> = {
  401: 'www-authenticate',
  405: 'allow',
  407: 'proxy-authenticate',
  416: 'content-range',
  429: 'retry-after',
  503: 'retry-after',
};

/** The responses that wait to hear how their error was answered. */
const waiting = new WeakMap<RequestContext, CapturedResponse>();

/** Runs a mounted `App`, and throws what it would have answered with its default document. */
export function callForwardingApp(listener: NodeListener, ctx: RequestContext): Promise<void> {
  endEarlierAttempt(ctx);
  return capture(ctx, false, (request, captured) => {
    const forwarding = askForErrors(request);
    captured.diversion = {
      of(status) {
        const { offer } = forwarding;
        // A hook that has changed the status has answered the error.
        if (offer?.error.status !== status) return undefined;
        return () => {
          forwarding.taken = true;
          take(offer, ctx, captured);
        };
      },
      cut(error) {
        forwarding.taken = error !== undefined;
        // Fastify would otherwise take the end of the stream that it was sending for a second failure.
        Object.assign(request, { aborted: true });
        cut(ctx, error ?? new Error('The mounted app cut its response off.'));
      },
    };
    return listener(request, captured.response);
  });
}

function take({ ctx: inner, thrown, error }: Offer, ctx: RequestContext, captured: CapturedResponse): void {
  const { response } = captured;
  // The error's own headers travel with it, and go if an interceptor catches it.
  const ofError = Object.keys(error.headers ?? {}).map((name) => name.toLowerCase());
  // The id that the client is told must be the one that the error is logged under.
  const ids = response.getHeaderNames().filter((name) => response.getHeader(name) === inner.id);
  const except = [...ABOUT_THE_BODY, ...DIGESTS, ...ofError, ...ids.filter((name) => ctx.reply.hasHeader(name))];
  keepingHeaders(ctx, () => captured.headers.copy(except));
  // Its metrics then count the size of what was sent.
  inner.reply.removeHeader('content-length');
  inner.runtime.app.background(new Promise((resolve) => response.once('close', resolve)), 'forwarding an error');
  if (isUnmatched(inner, thrown)) {
    noteUnmatched(error);
    if (inner.route.kind === 'unmatched') error.message = error.message.replace(inner.path, () => sentPath(ctx));
  }
  // Only the error as it was thrown can meet the outer app's mappings, and the nearer ones come first.
  handOver(ctx, captured, isMapped(thrown, inner) ? error : thrown);
}

/** The mounted app has committed or has sent its head, so no error response may follow, though nothing has left here. */
function cut(ctx: RequestContext, thrown: unknown): void {
  if (!ctx.outcome.held) return;
  const error = toHttpError(thrown, []);
  ctx.abort(error);
  abortResponse(ctx, error);
  // The access log and the metrics then take it for a failure, and not for a client that left.
  ctx.outcome.flush();
}

/** Runs a listener such as an Express app, and throws what it passes to `next`. */
export function callWithNext(listener: ListenerWithNext, ctx: RequestContext, buffer: boolean): Promise<void> {
  endEarlierAttempt(ctx);
  return capture(ctx, buffer, (request, captured) => {
    const { response } = captured;
    return listener(request, response, (given) => {
      const failed = Boolean(given) && given !== 'route' && given !== 'router';
      if (captured.done) {
        if (failed) logLateFailure(ctx, given);
      } else if (response.headersSent) {
        if (failed) captured.fail(given);
      } else if (failed) {
        passOn(ctx, captured, withStatus(given, response, ctx));
      } else {
        const error = new NotFoundError(`No route matches ${ctx.method} ${sentPath(ctx)}.`, {
          code: 'ROUTE_NOT_FOUND',
        });
        noteUnmatched(error);
        passOn(ctx, captured, error);
      }
    });
  });
}

/** Nothing tells a middleware's headers from those of the failed handler, so all but one are dropped. */
function passOn(ctx: RequestContext, captured: CapturedResponse, thrown: unknown): void {
  const { response } = captured;
  // `next` may be called from a timer, where a throw would end the process.
  try {
    const name = HEADER_OF_STATUS[(response.statusCode = toHttpError(thrown, ctx.route.errors).status)];
    keepingHeaders(ctx, () => captured.headers.copy(response.getHeaderNames().filter((other) => other !== name)));
    handOver(ctx, captured, thrown);
  } catch (failure) {
    captured.fail(failure);
  }
}

/** Express takes a status from any error that has one, or else from the response. */
function withStatus(given: unknown, response: ServerResponse, ctx: RequestContext): unknown {
  if (isMapped(given, ctx)) return given;
  const error = given as { status?: number; statusCode?: number; headers?: HttpErrorOptions['headers'] };
  const known = statusOf(given);
  const own = [error.status, error.statusCode].find(isErrorStatus);
  const status = own ?? known ?? [response.statusCode].find(isErrorStatus);
  if (status === undefined || status === known) return given;
  const headers = own !== undefined && typeof error.headers === 'object' ? error.headers : undefined;
  // The message of a 4xx is sent, and this one was not marked as fit for that.
  return new HttpError(status, status < 500 ? undefined : messageOf(given), { cause: given, headers });
}

/** The path as the client sent it. A forwarded error is read where the path below the mount means nothing. */
function sentPath(ctx: RequestContext): string {
  const { request } = outersOf(ctx.request.raw).at(-1) ?? ctx;
  return pathOf(originForm(request.originalUrl));
}

function isMapped(thrown: unknown, { route }: RequestContext): boolean {
  return causeChain(thrown).some((link) => route.errors.some(([type]) => link instanceof type));
}

/** Sets headers that the mount's throw does not take back. */
function keepingHeaders(ctx: RequestContext, set: () => void): void {
  if (!ctx.outcome.held) return;
  set();
  ctx.response.held.handlerStarts();
}

function handOver(ctx: RequestContext, captured: CapturedResponse, thrown: unknown): void {
  waiting.set(ctx, captured);
  captured.handOver(thrown);
}

/** A retry must not wait for what the failed request still holds, such as a request-scoped lock. */
function endEarlierAttempt(ctx: RequestContext): void {
  waiting.get(ctx)?.finish();
}
