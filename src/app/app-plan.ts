import { AsyncLocalStorage } from 'node:async_hooks';
import { Problems, type StartupProblem } from '../errors/problems';
import { idAwareLogger, requestAwareLogger } from '../logging/loggers';
import { SecretPaths } from '../logging/secret-paths';
import type { Class } from '../modules/annotation';
import { loadModules } from '../modules/graph';
import type { Provider } from '../modules/provider';
import { Wiring } from '../modules/wiring';
import { mountedApps, type Mounted } from '../mounts/feature';
import { AppState } from '../pipeline/app-state';
import { Context, CurrentContext } from '../pipeline/context';
import { Logger } from '../pipeline/logger';
import type { RequestContext } from '../pipeline/request-context';
import type { RouteInfo } from '../pipeline/settings';
import type { Planning } from '../routing/feature';
import type { ConfigurableModule } from '../routing/module';
import { entryOf } from '../routing/route-entry';
import { buildRouteTable } from '../routing/route-table';
import { Settings } from '../routing/settings';
import type { LinkInfo } from '../routing/links/outside-links';
import { basePathOf, Site } from '../routing/links/site';
import { Urls } from '../routing/links/urls';
import { clientAddress } from '../server/client-ip';
import type { ServerPlan } from '../server/server-plan';
import { matchingOf } from '../server/router/options';
import { prefixedLocation } from '../server/router/prefixed-location';
import { Router } from '../server/router/router';
import type { TreeOptions } from '../server/router/tree';
import { unmatchedHandler } from '../server/router/unmatched';
import { MemorySessionStore, SessionStore } from '../stores/session-store';
import { checkTransformers } from '../validation/copies/transformers';
import { checkOptions, type AppOptions } from './options';
import { FEATURES, routeCompiler } from './stage-order';

export type RootModule = Class | ConfigurableModule;

/** An app that has passed every check, and of which nothing is built yet. */
export interface AppPlan extends ServerPlan {
  readonly options: AppOptions;
  readonly wiring: Wiring;
  readonly urls: Urls;
  readonly routes: readonly RouteInfo[];
  readonly links: readonly LinkInfo[];
  readonly mounted: readonly Mounted[];
  /** Holds the id of an outer app's request for the injected `Logger`, in an app that may inherit one. */
  readonly inheritedIds: AsyncLocalStorage<string> | undefined;
  /** Those that are known before a provider is built. */
  readonly warnings: readonly StartupProblem[];
  /** Runs the checks that need built providers, and gives all of the app's warnings. */
  checkStarted(): readonly StartupProblem[];
  /** What has to be done after those checks, and before the first request. */
  readonly preparations: readonly (() => Promise<void>)[];
}

/** The bundled plugins, whose hooks refuse nobody a route. */
const BUNDLED = ['compression', 'cors', 'health', 'metrics', 'openapi', 'securityHeaders', 'sessions'];

/** Without `given`, whatever the app's options and plugins would supply is assumed to be there. */
export function planApp(root: RootModule, given?: AppOptions, overrides?: readonly Provider[]): AppPlan {
  const problems = new Problems();
  const settings = new Settings(FEATURES, problems);
  const options = checkOptions(given ?? {}, settings.keys, problems);
  problems.collect(checkTransformers);
  const graph = loadModules(root, problems);
  const matching = matchingOf(options.router);
  const table = buildRouteTable(graph, matching, settings);
  const address = clientAddress(options.clientIp, problems);
  const state = new AppState(options.exposeErrors ?? false, address, new SecretPaths());
  for (const { info } of table.entries) state.secretPaths.add(info.path);
  state.usesRequestId = options.requestId === undefined ? undefined : options.requestId !== false;
  const ownPlugins = options.plugins?.some((plugin) => 'setup' in plugin && !BUNDLED.includes(plugin.name)) ?? false;
  state.mayHaveHooks = ownPlugins || options.configure !== undefined;
  const hasProxies = Boolean(options.clientIp?.trustedProxies?.length);
  const site = new Site(
    basePathOf(options.basePath) ?? '',
    hasProxies ? (raw) => address.viaTrustedProxy(raw) : undefined,
  );
  const urls = new Urls(table, matching, options.signingKeys?.[0], site);
  const storage = new AsyncLocalStorage<RequestContext>();

  const wiring = new Wiring(graph, problems, { hostToken: Context, overrides, assumePlugins: given === undefined });
  const ids = options.requestId === undefined && options.logger !== false ? new AsyncLocalStorage<string>() : undefined;
  const logger = (): Logger => {
    if (options.requestId) return requestAwareLogger(state.log, storage);
    return ids === undefined ? state.log : idAwareLogger(state.log, ids);
  };
  wiring.builtin({ provide: Urls, useValue: urls });
  wiring.builtin({ provide: Logger, useFactory: logger });
  wiring.builtin({ provide: CurrentContext, useValue: { get: () => storage.getStore() } });
  for (const provider of options.plugins?.flatMap((plugin) => plugin.providers ?? []) ?? []) wiring.builtin(provider);
  wiring.appWide(SessionStore, { provide: SessionStore, useValue: new MemorySessionStore() });

  const laterChecks: (() => void)[] = [];
  const preparations: (() => Promise<void>)[] = [];
  const planning: Planning = {
    root: graph.root,
    problems,
    wiring,
    app: state,
    options: given && options,
    hasPluginInterceptors: options.plugins?.some((plugin) => plugin.interceptors) ?? false,
    whenStarted: (c) => laterChecks.push(c),
    beforeServing: (task) => preparations.push(task),
  };
  const compile = routeCompiler(planning, options.plugins ?? []);
  const compiled = table.entries.map((entry) => compile(entry));
  const router = new Router(compiled, options.router ?? {}, slashOptions(options));
  state.routing = {
    routeAt: (method, path, headers) => router.matchAsIs(method, path, headers)?.route,
    prefixOf: (request) => site.prefix(request),
    locate: prefixedLocation(site, router, table.links),
    guardsOf,
  };
  const unmatched = compile(table.unmatched, unmatchedHandler(router, site));
  const routes = Object.freeze(table.entries.map(({ info }) => info));
  const named = new Map(table.links.map(({ name, url, params }) => [name, { name, url, params }]));
  const links = [...named.values()];

  for (const plugin of options.plugins ?? []) problems.addAll(problems.collect(() => plugin.check?.(routes)) ?? []);
  wiring.check();
  const conclude = (): readonly StartupProblem[] => {
    if (options.strict) problems.promoteWarnings();
    problems.throwIfAny();
    return problems.warnings;
  };
  const warnings = conclude();

  const tracksRequests = wiring.isInjected(CurrentContext) || (Boolean(options.requestId) && wiring.isInjected(Logger));
  const checkStarted = (): readonly StartupProblem[] => {
    for (const check of laterChecks) problems.collect(check);
    return conclude();
  };
  const built = { options, state, wiring, urls, site, routes, links, router, unmatched, warnings, checkStarted };
  const inheritedIds = wiring.isInjected(Logger) ? ids : undefined;
  const mounted = mountedApps(table.entries);
  return { ...built, preparations, inheritedIds, mounted, storage: tracksRequests ? storage : undefined };
}

/** Fastify's options that change where its router splits a path. It takes them in two places. */
function slashOptions({ fastify }: AppOptions): TreeOptions {
  const { ignoreDuplicateSlashes, useSemicolonDelimiter }: TreeOptions = { ...fastify, ...fastify?.routerOptions };
  return { ignoreDuplicateSlashes, useSemicolonDelimiter };
}

function guardsOf(route: RouteInfo): unknown[] {
  const signed = route.chain.filter((name) => name === 'signature');
  return [...FEATURES.flatMap((one) => one.guards?.(route) ?? []), ...signed, ...(entryOf(route)?.described ?? [])];
}

/**
 * Runs the checks of `createApp` and gives the route table, the `links` and the warnings, without constructing a
 * provider. It throws a `StartupError`. Given the app's options, it checks those too.
 *
 * @example
 * for (const { method, path } of inspectModule(AppModule).routes) console.log(method, path);
 */
export function inspectModule(
  root: RootModule,
  options?: AppOptions,
): {
  readonly routes: readonly RouteInfo[];
  readonly links: readonly LinkInfo[];
  readonly warnings: readonly StartupProblem[];
} {
  const { routes, links, warnings } = planApp(root, options);
  return { routes, links, warnings };
}
