import { HttpError } from '../errors/http-error';
import { PROBLEM_TYPE, problemDocument } from '../errors/problem-document';
import { causeChain, messageOf, toHttpError } from '../errors/status-of';
import { ABOUT_THE_BODY, byteHeadersOf, headersOf } from '../response/error-headers';
import type { Snapshot } from '../response/held-response';
import { abortResponse, buffering } from './buffering';
import { encode, encodeAndStart } from './encoding';
import { reportFailure } from './error-hooks';
import { offerError, withdrawOffer } from './error-offer';
import { deniesMountedCommit } from './mounted-commit';
import type { RequestContext } from './request-context';
import type { ErrorHandler } from './settings';
import { compose, type Stage } from './stage';

/** Turns whatever is thrown inside it into an error response. It leaves the response encoded, and never throws. */
export const errorMapping: Stage = {
  name: 'errors',
  intercept(ctx, next) {
    try {
      // A stage outside `settle` may have answered by itself, so the body is not always encoded yet.
      const pending = next(ctx);
      if (pending === undefined) return finish(ctx);
      return pending.then(
        () => finish(ctx),
        (error: unknown) => answer(ctx.answering, error),
      );
    } catch (error) {
      return answer(ctx, error);
    }
  },
};

/** Logs a failure that no response and no access line will tell of, unless the request's abort explains it. */
export function logLateFailure(ctx: RequestContext, err: unknown): void {
  const { aborted } = ctx;
  const explained = causeChain(err).some((link) => link === aborted);
  if (!explained) void reportFailure(ctx, err);
  const expected = explained || toHttpError(err, ctx.route.errors).status < 500;
  ctx.log[expected ? 'debug' : 'error']({ err }, 'the route failed after its request had ended');
}

function finish(ctx: RequestContext): void | Promise<void> {
  // An interceptor has caught a timeout's error, but its response had been given up by then.
  if (ctx.answering !== ctx) return answer(ctx.answering, ctx.outcome.error);
  try {
    return encodeAndStart(ctx)?.catch((error: unknown) => answer(ctx, error));
  } catch (error) {
    return answer(ctx, error);
  }
}

/** Fastify's hooks run once the error response is fixed, and before it is sent. */
function answer(ctx: RequestContext, thrown: unknown): void | Promise<void> {
  const pending = respond(ctx, thrown);
  if (pending !== undefined) return pending.then(() => reportFailure(ctx, thrown));
  if (!ctx.outcome.closed) return reportFailure(ctx, thrown);
}

function respond(ctx: RequestContext, thrown: unknown): void | Promise<void> {
  const { held } = ctx.response;
  let before: Snapshot | undefined;
  try {
    if (ctx.outcome.closed || ctx.reply.raw.destroyed) {
      logLateFailure(ctx, thrown);
      held.close();
      return;
    }
    // An error response would claim that nothing was committed.
    if (ctx.outcome.flushed || ctx.outcome.committed || deniesMountedCommit(ctx, thrown)) {
      abortResponse(ctx, thrown);
      return;
    }
    const { errors, onError } = ctx.route;
    const error = admittingDoubt(ctx, toHttpError(thrown, errors));
    held.fail();
    before = held.snapshot();
    prepare(ctx, error);
    if (onError !== false) return answerBy(onError, ctx, error, before);
    describe(ctx, error);
    offerError(ctx, thrown, error);
  } catch (failure) {
    if (before !== undefined) held.restore(before);
    answerPlainly(ctx, failure);
  }
}

/** Whatever has failed since a COMMIT got no answer, any other error would say that nothing was stored. */
function admittingDoubt({ outcome }: RequestContext, error: HttpError): HttpError {
  if (!outcome.inDoubt || outcome.mountSentCommit || error.code === 'COMMIT_OUTCOME_UNKNOWN') return error;
  const message = 'The request failed after a COMMIT that got no answer, so its work may or may not be stored.';
  return new HttpError(500, message, { code: 'COMMIT_OUTCOME_UNKNOWN', cause: error });
}

async function answerBy(onError: ErrorHandler, ctx: RequestContext, error: HttpError, before: Snapshot): Promise<void> {
  const { held } = ctx.response;
  withdrawOffer(ctx);
  try {
    const body = await onError(error, ctx);
    if (body !== undefined && body !== ctx.response) held.replace(body, isData(body));
    if (ctx.outcome.held && (held.kind === 'bytes' || held.kind === 'stream')) {
      for (const [name, value] of byteHeadersOf(error))
        if (held.header(name.toLowerCase()) === undefined) ctx.response.header(name, value);
    }
    await encodeAndStart(ctx);
  } catch (failure) {
    held.restore(before);
    ctx.log.error({ err: error }, 'onError failed to answer this error');
    answerPlainly(ctx, failure);
  }
}

/** An error's body is JSON whatever the route's codecs, which know only the route's own messages. */
function isData(body: unknown): boolean {
  if (typeof body !== 'object' || body === null) return false;
  const prototype = Object.getPrototypeOf(body) as { constructor?: { name: string } } | null;
  return Array.isArray(body) || prototype === null || prototype.constructor?.name === 'Object';
}

function answerPlainly(ctx: RequestContext, failure: unknown): void {
  const { held } = ctx.response;
  const error = admittingDoubt(ctx, new HttpError(500, messageOf(failure), { cause: failure }));
  if (ctx.outcome.flushed || ctx.outcome.mountSentCommit) {
    abortResponse(ctx, error);
    return;
  }
  held.fail();
  prepare(ctx, error);
  ctx.response.header('content-type', PROBLEM_TYPE);
  ctx.response.body = JSON.stringify(problemDocument(error, ctx.id, ctx.runtime.app.exposeErrors));
  encode(ctx);
  offerError(ctx, error, error);
  void reportFailure(ctx, failure);
}

function prepare(ctx: RequestContext, error: HttpError): void {
  const { response } = ctx;
  ctx.outcome.answerWith(error);
  response.body = undefined;
  response.status = error.status;
  for (const name of ABOUT_THE_BODY) if (response.held.header(name) !== undefined) response.removeHeader(name);
  if (error.headers !== undefined) for (const [name, value] of headersOf(error)) response.header(name, value);
}

function describe(ctx: RequestContext, error: HttpError): void {
  const document = problemDocument(error, ctx.id, ctx.runtime.app.exposeErrors);
  // Only `details` can hold an instance with excluded fields.
  const data = error.details === undefined ? JSON.stringify(document) : ctx.runtime.encode(document, ctx, true).data;
  ctx.response.held.preset({ data, type: PROBLEM_TYPE }, () => document);
  encode(ctx);
}

/** Answers a request with an error that arose outside its route's stages. */
export function sendError(ctx: RequestContext, error: unknown): void {
  void compose([buffering, errorMapping], () => {
    throw error;
  })(ctx);
}
