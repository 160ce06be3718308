import type { RequestListener } from 'node:http';
import type { FastifyInstance, InjectOptions, LightMyRequestResponse } from 'fastify';
import { problem, problemText, StartupError } from '../errors/problems';
import { messageOf } from '../errors/status-of';
import type { Provider } from '../modules/provider';
import type { Token } from '../modules/token';
import { outerOf, outersOf } from '../pipeline/mounted-commit';
import type { AppState } from '../pipeline/app-state';
import type { RouteInfo } from '../pipeline/settings';
import type { Urls } from '../routing/links/urls';
import { isPlainRoute } from '../server/fastify-plugins';
import { createServer } from '../server/fastify-server';
import { enforceLimits } from '../server/limits';
import { listen } from '../server/listen';
import { addRoutes } from '../server/own-routes';
import { keepPeer } from '../server/peer';
import type { RouteMatch } from '../server/router/router';
import { closeOnSignal, Connections, drain, LAST_CALL } from '../server/shutdown';
import { planApp, type AppPlan, type RootModule } from './app-plan';
import type { AppOptions } from './options';
import type { PluginHost } from './plugin';

/** A running application. `createApp` makes one. */
export interface App {
  /** The route table. */
  readonly routes: readonly RouteInfo[];
  readonly urls: Urls;
  readonly fastify: FastifyInstance;
  /** A Node listener, for serving the app from any other server. */
  readonly handler: RequestListener;
  /**
   * Resolves to the base URL. Port 0 picks a free port, and the host is the loopback address unless one is given.
   * `path` opens a Unix socket with the permissions in `mode`, and `fd` takes over an inherited listener. A Unix socket
   * has no URL, so it resolves to its path or, if it is inherited, to a name such as `fd:3`.
   */
  listen(
    address:
      | number
      | { readonly port: number; readonly host?: string | undefined }
      | { readonly path: string; readonly mode?: number | undefined }
      | { readonly fd: number | string },
  ): Promise<string>;
  /** Lets requests in flight finish, then disposes the providers. It is safe to call twice. */
  close(): Promise<void>;
  /** Makes a request with no socket. */
  inject(request: InjectOptions | string): Promise<LightMyRequestResponse>;
  /** A singleton provider of any module. */
  get<T>(token: Token<T>): T;
  /** The route that would take a request, without running it. `url` may start with a scheme and a host. */
  match(method: string, url: string): RouteMatch | undefined;
}

const TOO_LATE =
  " createApp starts Fastify, so add the plugin or adapter in its option 'configure', as in" +
  ' configure: (fastify) => { handler = awsLambdaFastify(fastify); }';

/** Lets an app reach one that it mounts. */
const states = new WeakMap<object, AppState>();

/**
 * Checks the modules, builds the providers and composes the routes. It rejects with a `StartupError` that holds every
 * problem.
 *
 * @example
 * const app = await createApp(AppModule);
 * await app.listen(3000);
 */
export function createApp(root: RootModule, options: AppOptions = {}): Promise<App> {
  return startApp(root, options, []);
}

/** `createApp`, with providers that replace the modules' own. */
export async function startApp(root: RootModule, options: AppOptions, overrides: readonly Provider[]): Promise<App> {
  const plan = planApp(root, options, overrides);
  // Wrapped, because a Fastify instance is itself a thenable.
  const { fastify } = await blaming('INVALID_OPTION', 'createApp', () => ({ fastify: createServer(plan) }));
  plan.state.log = fastify.log;
  await blaming('INVALID_OPTION', 'createApp', () => enforceLimits(fastify, plan));
  fastify.addHook('onRoute', ({ url, config }) => {
    if (isPlainRoute({ config })) plan.state.secretPaths.add(url);
  });
  const app = appOf(plan, fastify);
  await plan.wiring.start();
  try {
    for (const warning of plan.checkStarted()) fastify.log.warn({ code: warning.code }, problemText(warning));
    for (const prepare of plan.preparations) await prepare();
    await setUp(plan, fastify);
  } catch (error) {
    await app.close();
    throw error;
  }
  adoptMounted(plan);
  explainLateDecorators(fastify);
  return app;
}

async function setUp(plan: AppPlan, fastify: FastifyInstance): Promise<void> {
  const { options, state, wiring, routes } = plan;
  const host: PluginHost = {
    fastify,
    routes,
    log: state.log,
    get closing() {
      return state.closing;
    },
    get: (token) => wiring.get(token),
    on: (name, listener) => state.on(name, listener),
  };
  const loading = (run: () => unknown) => async (): Promise<void> => {
    await run();
    await fastify.after();
  };
  for (const plugin of options.plugins ?? []) {
    await blaming(
      'PLUGIN_FAILED',
      `${plugin.name}()`,
      loading(() => plugin.setup?.(host)),
    );
  }
  await blaming(
    'PLUGIN_FAILED',
    'configure',
    loading(() => options.configure?.(fastify)),
  );
  await blaming('PLUGIN_FAILED', 'Fastify', async () => {
    addRoutes(fastify, plan);
    await fastify.ready();
  });
}

function adoptMounted({ mounted, site, state }: AppPlan): void {
  // Links of an app that is mounted twice go to its first place.
  for (const { app, path, host } of mounted.toReversed()) {
    app.urls.site.mountedAt = { outer: site, path, host };
    const inner = states.get(app);
    if (inner === undefined) continue;
    state.onClosing(() => inner.startClosing());
    state.mounted.push(inner);
    // Both apps log the URL, so each must know the other's secrets.
    for (const template of inner.secretPaths.templates) state.secretPaths.add(path + template);
    for (const key of inner.secretQueryKeys) state.secretQueryKeys.add(key);
  }
  handDownSecrets(state);
}

function handDownSecrets({ mounted, secretQueryKeys }: AppState): void {
  for (const inner of mounted) {
    for (const key of secretQueryKeys) inner.secretQueryKeys.add(key);
    handDownSecrets(inner);
  }
}

/** Adapters such as @fastify/aws-lambda decorate the instance that they are given, which has started by then. */
function explainLateDecorators(fastify: FastifyInstance): void {
  for (const method of ['decorate', 'decorateRequest', 'decorateReply'] as const) {
    const decorate = fastify[method].bind(fastify) as (...args: unknown[]) => unknown;
    const explaining = (...args: unknown[]): unknown => {
      try {
        return decorate(...args);
      } catch (error) {
        if ((error as NodeJS.ErrnoException).code === 'FST_ERR_DEC_AFTER_START') (error as Error).message += TOO_LATE;
        throw error;
      }
    };
    Object.assign(fastify, { [method]: explaining });
  }
}

function listenerOf({ inheritedIds }: AppPlan, fastify: FastifyInstance): RequestListener {
  const route: RequestListener = (request, response) => {
    keepPeer(request);
    fastify.routing(request, response);
  };
  if (inheritedIds === undefined) return route;
  return (request, response) => {
    const outer = outerOf(request);
    const settings = outer && outersOf(request).map(({ runtime }) => runtime.app.usesRequestId);
    if (outer && settings?.find((one) => one !== undefined)) inheritedIds.run(outer.id, route, request, response);
    else route(request, response);
  };
}

function appOf(plan: AppPlan, fastify: FastifyInstance): App {
  const { options, state, wiring, routes, urls, router, mounted } = plan;
  const { timeout = 10_000, signals = true } = options.shutdown ?? {};
  const connections = new Connections(fastify.server);
  const report = (err: unknown): void => state.log.error({ err }, 'closing failed');
  let closed: Promise<void> | undefined;
  let ignoreSignals: (() => void) | undefined;
  const shutDown = async (): Promise<void> => {
    await drain(fastify, connections, state, timeout).catch(report);
    await Promise.all(mounted.map((mount) => mount.app.close()));
    await wiring.dispose(report, Math.max(timeout, LAST_CALL));
    ignoreSignals?.();
  };
  const close = (): Promise<void> => (closed ??= shutDown());

  const app: App = {
    routes,
    urls,
    fastify,
    close,
    handler: listenerOf(plan, fastify),
    inject: (request) => inject(app.handler, request),
    get: (token) => wiring.get(token),
    match: (method, url) => router.match(method, url),
    async listen(address) {
      if (closed !== undefined || fastify.server.listening) throw new Error('An app can listen only once.');
      const url = await listen(fastify, address, plan).catch(async (error: unknown) => {
        await close();
        throw error;
      });
      if (signals) ignoreSignals = closeOnSignal(close);
      return url;
    },
  };
  states.set(app, state);
  return app;
}

/** The release that `fastify.inject` would load may be one that plain Jest cannot. */
function inject(handler: App['handler'], request: Parameters<App['inject']>[0]): ReturnType<App['inject']> {
  const send = require('light-my-request') as (listener: unknown, options: unknown) => ReturnType<App['inject']>;
  return Promise.resolve(send(handler, request));
}

async function blaming<T>(code: 'INVALID_OPTION' | 'PLUGIN_FAILED', where: string, run: () => T): Promise<Awaited<T>> {
  try {
    return await run();
  } catch (cause) {
    if (cause instanceof StartupError) throw cause;
    const fix = "Its stack is in this error's `cause`.";
    throw new StartupError([problem(code, where, `it failed: ${messageOf(cause) ?? 'no message'}`, fix)], { cause });
  }
}
