// Errors that arise in Fastify, outside a route's stages.
import { type FastifyError, type FastifyReply } from 'fastify';
import { HttpError, isErrorStatus } from '../errors/http-error';
import { statusOf } from '../errors/status-of';
import { BadRequestError } from '../errors/statuses';
import { abortResponse } from '../pipeline/buffering';
import { noteFailure } from '../pipeline/error-hooks';
import { sendError } from '../pipeline/error-mapping';
import { RequestContext } from '../pipeline/request-context';
import type { CompiledRoute } from '../routing/route-entry';
import { CONTEXT, type TrackedRequest } from './request-observer';
import { tooLong } from './router/router';

import type { ServerPlan } from './server-plan';

/** Answers an error of the router, of a Fastify hook or of a plain Fastify route. */
export function answerError(
  { site }: ServerPlan,
  route: CompiledRoute,
  error: unknown,
  request: TrackedRequest,
  reply: FastifyReply,
): void {
  const earlier = request[CONTEXT];
  // Fastify has run its own onError hooks.
  noteFailure(request, error);
  if (earlier && (earlier.outcome.sentCommit || reply.raw.headersSent)) {
    abortResponse(earlier, error);
    return;
  }
  // A hook failed while the route's response was on its way out.
  for (const [name] of earlier?.answering.response.held.journal ?? []) reply.removeHeader(name);
  const ctx = (request[CONTEXT] = new RequestContext(request, reply, route.runtime));
  site.serving(request, reply, () => sendError(ctx, error));
}

/** Fastify's plugins give a status by `statusCode` alone, or by setting it on the reply. */
export function hookError(error: unknown, reply: FastifyReply): unknown {
  const { statusCode = reply.statusCode, message } = (error ?? {}) as Partial<FastifyError>;
  if (statusOf(error) !== undefined || !isErrorStatus(statusCode)) return error;
  return new HttpError(statusCode, message, { cause: error });
}

/** Fastify's messages repeat the whole URL, with any credential in its query. */
export function routerError(error: FastifyError): unknown {
  if (error.code === 'FST_ERR_MAX_PARAM_LENGTH') return tooLong();
  if (error.code !== 'FST_ERR_BAD_URL') return error;
  return new BadRequestError('The path is not valid percent-encoded UTF-8.', { code: 'MALFORMED_PATH' });
}
