import { type FastifyError, type FastifyInstance } from 'fastify';
import { StartupError } from '../errors/problems';
import { messageOf } from '../errors/status-of';
import { BadRequestError } from '../errors/statuses';
import { sendError } from '../pipeline/error-mapping';
import { RequestContext } from '../pipeline/request-context';
import { MAX_PARAM_LENGTH } from '../routing/pattern';
import type { CompiledRoute } from '../routing/route-entry';
import { detached, routeAdder, shareClientAddress, type Handler } from './fastify-plugins';
import { bodyHooks, leaveBodiesUnread } from './request-body';
import { CONTEXT, type TrackedRequest } from './request-observer';
import { chosenFor, constraintsOf, groupOf } from './router/host-constraint';
import type { Registration } from './router/registrations';
import { tooLong } from './router/router';
import { missOf, verdictOn } from './router/unmatched';

import { answerError, hookError } from './fastify-errors';
import type { ServerPlan } from './server-plan';

/** Adds the app's routes in a scope of their own, so that plain Fastify routes keep their body parsers. */
export function addRoutes(fastify: FastifyInstance, plan: ServerPlan): void {
  const { router, unmatched } = plan;
  const { ceded, conflicts } = router.overlaps();
  if (conflicts.length > 0) throw new StartupError(conflicts);
  shareClientAddress(fastify, plan.state, plan.options.clientIp !== undefined);
  for (const method of new Set(router.registrations.flatMap(({ methods }) => methods))) {
    if (!fastify.supportedMethods.includes(method)) fastify.addHttpMethod(method, { hasBody: true });
  }
  void fastify.register((scope, _options, done) => {
    leaveBodiesUnread(scope);
    scope.setErrorHandler((error: FastifyError, request, reply) => {
      const { index = -1 } = request.routeOptions.config as { index?: number };
      const own = router.registrations[index];
      const { route = unmatched } = (own?.route.entry.host ? chosenFor(request) : own) ?? {};
      answerError(plan, route, hookError(error, reply), request, reply);
    });
    const notFound = handleUnmatched(fastify, scope, plan, [...ceded.keys()]);
    addEach(scope, plan, ceded, notFound);
    done();
  });
}

function addEach(
  scope: FastifyInstance,
  plan: ServerPlan,
  ceded: Map<Registration, string[]>,
  notFound: Handler,
): void {
  const add = routeAdder(scope);
  const onHosts = new Map<Registration | undefined, Handler>();
  const groups = new Set<string>();
  const byHost: Handler = (request, reply) => (onHosts.get(chosenFor(request)) ?? notFound)(request, reply);
  for (const [index, registration] of plan.router.registrations.entries()) {
    const { url: routerUrl, template: url, route } = registration;
    const method = registration.methods.filter((one) => !ceded.get(registration)?.includes(one));
    if (method.length === 0) continue;
    const serve = guarded(plan, registration, notFound);
    const { path: template, handler: name } = route.entry.info;
    const config: object = { template, index };
    const own = { method, url, routerUrl, name, serve, config, exposeHeadRoute: false, ...bodyHooks(method) };
    if (route.entry.host === undefined) {
      add(own);
      continue;
    }
    onHosts.set(registration, serve);
    if (!groups.has(groupOf(registration))) add({ ...own, serve: byHost, constraints: constraintsOf(registration) });
    groups.add(groupOf(registration));
  }
}

/** Takes the requests that match no route, but leaves the 404s to a not-found handler that the app has set. */
function handleUnmatched(
  fastify: FastifyInstance,
  scope: FastifyInstance,
  plan: ServerPlan,
  ceding: readonly Registration[],
): Handler {
  const { router } = plan;
  const unmatched = handlerOf(plan.unmatched, plan);
  // A CORS plugin's `OPTIONS *` hands back what it does not answer, which is then the wildcard's after all.
  const wildcard = ceding.find(({ url }) => url === '/*')?.route;
  const serveWildcard = wildcard && handlerOf(wildcard, plan);
  const reclaimed = (request: TrackedRequest): Handler | undefined => {
    const match =
      wildcard && request.method === 'OPTIONS' ? router.matchAsIs('OPTIONS', request.url, request.headers) : undefined;
    if (match === undefined || match.route !== wildcard?.runtime.info) return undefined;
    request.params = match.params;
    return serveWildcard;
  };
  try {
    scope.setNotFoundHandler(detached((request, reply) => (reclaimed(request) ?? unmatched)(request, reply)));
    return unmatched;
  } catch (error) {
    if (!messageOf(error)?.includes('already set')) throw error;
  }
  const isMissing = (request: TrackedRequest): boolean =>
    verdictOn(missOf(request, router), router).kind === 'not found';
  fastify.addHook('preHandler', function holdfast(request, reply, next) {
    const serve = request.is404 ? (reclaimed(request) ?? (isMissing(request) ? undefined : unmatched)) : undefined;
    if (serve === undefined) next();
    else void serve(request, reply);
  });
  return (_request, reply) => reply.callNotFound();
}

function handlerOf({ runtime, serve }: CompiledRoute, { storage, site }: ServerPlan): Handler {
  const handler: Handler = (request, reply) => {
    const ctx = (request[CONTEXT] = new RequestContext(request, reply, runtime));
    if (request.raw.headers.host === undefined && request.raw.httpVersion === '1.1') {
      sendError(ctx, new BadRequestError('The request has no Host header.', { code: 'MALFORMED_REQUEST' }));
    } else return storage === undefined ? serve(ctx) : storage.run(ctx, serve, ctx);
  };
  return site.trusts ? (request, reply) => site.serving(request, reply, handler) : handler;
}

function guarded(plan: ServerPlan, { accepts, url, route }: Registration, notFound: Handler): Handler {
  const handler = handlerOf(route, plan);
  if (accepts === undefined) return handler;
  const wild = url.endsWith('*');
  return (request, reply) => {
    const params = request.params as Record<string, string>;
    if (wild && (params['*']?.length ?? 0) > MAX_PARAM_LENGTH) answerError(plan, route, tooLong(), request, reply);
    else return (accepts(params, request.url) ? handler : notFound)(request, reply);
  };
}
