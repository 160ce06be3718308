import type { AsyncLocalStorage } from 'node:async_hooks';
import createFastify, {
  type FastifyError,
  type FastifyInstance,
  type FastifyReply,
  type FastifyServerOptions,
} from 'fastify';
import { HttpError, isErrorStatus } from '../errors/http-error';
import { StartupError } from '../errors/problems';
import { messageOf, statusOf } from '../errors/status-of';
import { BadRequestError } from '../errors/statuses';
import { loggerOptions, type LoggingOptions } from '../logging/loggers';
import { requestIds } from '../logging/request-id';
import type { AppState } from '../pipeline/app-state';
import { abortResponse } from '../pipeline/buffering';
import { noteFailure } from '../pipeline/error-hooks';
import { sendError } from '../pipeline/error-mapping';
import { RequestContext } from '../pipeline/request-context';
import type { Site } from '../routing/links/site';
import { MAX_PARAM_LENGTH } from '../routing/pattern';
import type { CompiledRoute } from '../routing/route-entry';
import { catchBootErrors } from './boot-errors';
import { clientErrorHandler, refusalObserver, refuseExpectation, refuseTunnels } from './client-errors';
import { detached, isPlainRoute, routeAdder, shareClientAddress, type Handler } from './fastify-plugins';
import { refusalHeaders, withPluginHeaders } from './plugin-headers';
import { bodyHooks, leaveBodiesUnread } from './request-body';
import { CONTEXT, logController, requestObserver, type TrackedRequest } from './request-observer';
import { constraintsOf, enterHost, groupOf, hostStrategy } from './router/host-constraint';
import type { Registration } from './router/registrations';
import { failedRewrite, rewriteUrlBy } from './router/rewrite';
import { tooLong, type Router } from './router/router';
import { missOf, verdictOn } from './router/unmatched';

/** What the server needs of its app. */
export interface ServerPlan {
  readonly options: LoggingOptions & {
    readonly fastify?: FastifyServerOptions & { http?: object; https?: object };
    readonly clientIp?: object;
  };
  readonly state: AppState;
  readonly router: Router;
  readonly site: Site;
  readonly unmatched: CompiledRoute;
  /** Only an app that asks for the current request pays for `AsyncLocalStorage`. */
  readonly storage: AsyncLocalStorage<RequestContext> | undefined;
}

/** Node's answer to a missing `Host` has no body, so that check is made here. */
const NODE_OPTIONS = { headersTimeout: 30_000, connectionsCheckingInterval: 1000, requireHostHeader: false };
/** How long a whole request may take to arrive. Fastify's default is for ever. */
const SLOW_REQUEST = 300_000;

/** The Fastify instance, with what every request passes through but no routes yet. */
export function createServer(plan: ServerPlan): FastifyInstance {
  const { options, state, router, site, unmatched } = plan;
  const { http, https, routerOptions, ...given } = options.fastify ?? {};
  const genReqId = requestIds(options);
  const observeRefusal = refusalObserver(options, state, genReqId, (headers) => refusalHeaders(fastify, headers));
  const fastify: FastifyInstance = createFastify({
    requestTimeout: SLOW_REQUEST,
    clientErrorHandler: clientErrorHandler(observeRefusal),
    frameworkErrors(error, request, reply) {
      const cause = (failedRewrite(request.raw) ?? { error: routerError(error) }).error;
      withPluginHeaders(request, reply, () => answerError(plan, unmatched, cause, request, reply));
    },
    ...given,
    ...(https ? { https: { ...NODE_OPTIONS, ...https } } : { http: { ...NODE_OPTIONS, ...http } }),
    ...loggerOptions(options, state),
    logController: logController(requestObserver(options, state)),
    genReqId,
    routerOptions: {
      ...routerOptions,
      ...router.options,
      ...(!router.hosts.isEmpty && {
        constraints: { ...(routerOptions?.constraints ?? given.constraints), ...hostStrategy(router) },
      }),
    },
    ...(router.rewrite && { rewriteUrl: rewriteUrlBy(router.rewrite) }),
    // A request that arrives on an open connection during shutdown is served.
    return503OnClosing: false,
  } as FastifyServerOptions);

  fastify.server.on('checkExpectation', (_request, response) => refuseExpectation(response, observeRefusal));
  fastify.server.on('listening', () => {
    const address = fastify.server.address();
    if (typeof address === 'object' && address !== null)
      site.listening = { secure: Boolean(https), port: address.port };
  });
  // The app's own hooks and plain routes may make links too.
  if (site.trusts && state.mayHaveHooks)
    fastify.addHook('onRequest', (request, reply, done) => site.serving(request, reply, () => done()));
  refuseTunnels(fastify.server, observeRefusal);
  catchBootErrors(fastify);
  fastify.decorateRequest(CONTEXT, null);
  fastify.setErrorHandler((error, request, reply) =>
    answerError(plan, unmatched, hookError(error, reply), request, reply),
  );
  fastify.addHook('onRoute', ({ method, url, config, constraints = {} }) => {
    if (!isPlainRoute({ config })) return;
    router.addForeign({ methods: [method].flat(), url, constrained: Object.keys(constraints).length > 0 });
  });
  return fastify;
}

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
      answerError(
        plan,
        (own?.route.entry.host ? enterHost(request) : own)?.route ?? unmatched,
        hookError(error, reply),
        request,
        reply,
      );
    });
    const notFound = handleUnmatched(fastify, scope, plan, [...ceded.keys()]);
    const add = routeAdder(scope);
    const onHosts = new Map<Registration | undefined, Handler>();
    const groups = new Set<string>();
    const byHost: Handler = (request, reply) => (onHosts.get(enterHost(request)) ?? notFound)(request, reply);
    for (const [index, registration] of router.registrations.entries()) {
      const { url: routerUrl, template: url, route } = registration;
      const methods = registration.methods.filter((method) => !ceded.get(registration)?.includes(method));
      if (methods.length === 0) continue;
      const serve = guarded(plan, registration, notFound);
      const { path: template, handler: name } = route.entry.info;
      const config: object = { template, index };
      const own = {
        method: methods,
        url,
        routerUrl,
        name,
        serve,
        config,
        exposeHeadRoute: false,
        ...bodyHooks(methods),
      };
      if (route.entry.host === undefined) {
        add(own);
        continue;
      }
      onHosts.set(registration, serve);
      if (!groups.has(groupOf(registration))) add({ ...own, serve: byHost, constraints: constraintsOf(registration) });
      groups.add(groupOf(registration));
    }
    done();
  });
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

/** Answers an error of the router, of a Fastify hook or of a plain Fastify route. */
function answerError(
  { site }: ServerPlan,
  route: CompiledRoute,
  error: unknown,
  request: TrackedRequest,
  reply: FastifyReply,
): void {
  const earlier = request[CONTEXT];
  // Fastify has run its own onError hooks.
  noteFailure(request, error);
  if (earlier && (earlier.outcome.committed || reply.raw.headersSent)) {
    abortResponse(earlier, error);
    return;
  }
  // A hook failed while the route's response was on its way out.
  for (const [name] of earlier?.answering.response.held.journal ?? []) reply.removeHeader(name);
  const ctx = (request[CONTEXT] = new RequestContext(request, reply, route.runtime));
  site.serving(request, reply, () => sendError(ctx, error));
}

/** Fastify's plugins give a status by `statusCode` alone, or by setting it on the reply. */
function hookError(error: unknown, reply: FastifyReply): unknown {
  const { statusCode = reply.statusCode, message } = (error ?? {}) as Partial<FastifyError>;
  if (statusOf(error) !== undefined || !isErrorStatus(statusCode)) return error;
  return new HttpError(statusCode, message, { cause: error });
}

/** Fastify's messages repeat the whole URL, with any credential in its query. */
function routerError(error: FastifyError): unknown {
  if (error.code === 'FST_ERR_MAX_PARAM_LENGTH') return tooLong();
  if (error.code !== 'FST_ERR_BAD_URL') return error;
  return new BadRequestError('The path is not valid percent-encoded UTF-8.', { code: 'MALFORMED_PATH' });
}
