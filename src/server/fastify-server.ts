import createFastify, { type FastifyInstance, type FastifyServerOptions } from 'fastify';
import { loggerOptions } from '../logging/loggers';
import { requestIds } from '../logging/request-id';
import { catchBootErrors } from './boot-errors';
import { clientErrorHandler, refusalObserver, refuseExpectation, refuseTunnels } from './client-errors';
import { isPlainRoute } from './fastify-plugins';
import { keepPeers } from './peer';
import { refusalHeaders, withPluginHeaders } from './plugin-headers';
import { CONTEXT, logController, requestObserver } from './request-observer';
import { addHostParams, hostStrategy } from './router/host-constraint';
import { failedRewrite, rewriteUrlBy } from './router/rewrite';

import { answerError, hookError, routerError } from './fastify-errors';
import type { ServerPlan } from './server-plan';

/** Node's answer to a missing `Host` has no body, so that check is made here. */
const NODE_OPTIONS = { headersTimeout: 30_000, connectionsCheckingInterval: 1000, requireHostHeader: false };
/** How long a whole request may take to arrive. Fastify's default is for ever. */
const SLOW_REQUEST = 300_000;

/** The Fastify instance, with what every request passes through but no routes yet. */
export function createServer(plan: ServerPlan): FastifyInstance {
  const { options, state, router, unmatched } = plan;
  const { http, https, routerOptions, ...given } = options.fastify ?? {};
  const genReqId = requestIds(options);
  const observeRefusal = refusalObserver(options, state, genReqId, (headers) => refusalHeaders(fastify, headers));
  const observe = requestObserver(options, state);
  // This comes before every hook.
  const observeOnHost: typeof observe = (request, reply) => {
    addHostParams(request);
    observe(request, reply);
  };
  const fastify: FastifyInstance = createFastify({
    requestTimeout: SLOW_REQUEST,
    clientErrorHandler: clientErrorHandler(observeRefusal),
    ...given,
    frameworkErrors(error, request, reply) {
      const failed = failedRewrite(request.raw);
      const cause = failed ? failed.error : routerError(error);
      if (failed === undefined && given.frameworkErrors) given.frameworkErrors(error, request, reply);
      else withPluginHeaders(request, reply, () => answerError(plan, unmatched, cause, request, reply));
    },
    ...(https ? { https: { ...NODE_OPTIONS, ...https } } : { http: { ...NODE_OPTIONS, ...http } }),
    ...loggerOptions(options, state),
    logController: logController(router.hosts.isEmpty ? observe : observeOnHost),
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
  keepPeers(fastify.server);
  informLinks(fastify, plan);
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

/** Tells `Urls` the port that is open, and the prefix of each request that the app's own Fastify code sees. */
function informLinks(fastify: FastifyInstance, { options, site, state }: ServerPlan): void {
  fastify.server.on('listening', () => {
    const address = fastify.server.address();
    if (typeof address === 'object' && address !== null)
      site.listening = { secure: Boolean(options.fastify?.https), port: address.port };
  });
  if (site.trusts && state.mayHaveHooks)
    fastify.addHook('onRequest', (request, reply, done) => site.serving(request, reply, () => done()));
}
