import { AsyncLocalStorage } from 'node:async_hooks';
import { Problems, type StartupProblem } from '../errors/problems';
import { requestAwareLogger } from '../logging/loggers';
import type { Class } from '../modules/annotation';
import { loadModules } from '../modules/graph';
import type { Provider } from '../modules/provider';
import { Wiring } from '../modules/wiring';
import { planMount, strippingPrefix } from '../mounts/feature';
import { AppState } from '../pipeline/app-state';
import { Context, CurrentContext } from '../pipeline/context';
import { Logger } from '../pipeline/logger';
import type { RequestContext } from '../pipeline/request-context';
import type { RouteInfo } from '../pipeline/settings';
import type { Planning } from '../routing/feature';
import type { ConfigurableModule, MountedApp } from '../routing/module';
import { buildRouteTable } from '../routing/route-table';
import { Urls } from '../routing/urls';
import { clientAddress } from '../server/client-ip';
import { matchingOf, Router } from '../server/router';
import { unmatchedHandler } from '../server/unmatched';
import { checkOptions } from './option-checks';
import type { AppOptions } from './options';
import { routeCompiler, type CompiledRoute, type Invoke } from './stage-order';

export type RootModule = Class | ConfigurableModule;

/** An app that has passed every check, and of which nothing is built yet. */
export interface AppPlan {
  readonly options: AppOptions;
  readonly state: AppState;
  readonly wiring: Wiring;
  readonly urls: Urls;
  readonly routes: readonly RouteInfo[];
  readonly router: Router;
  readonly unmatched: CompiledRoute;
  readonly mounted: readonly { readonly app: MountedApp; readonly path: string }[];
  /** Only an app that asks for the current request pays for `AsyncLocalStorage`. */
  readonly storage: AsyncLocalStorage<RequestContext> | undefined;
  /** Those that are known before a provider is built. */
  readonly warnings: readonly StartupProblem[];
  /** Runs the checks that need built providers, and gives all of the app's warnings. */
  checkStarted(): readonly StartupProblem[];
}

/** Without `given`, whatever the app's options and plugins would supply is assumed to be there. */
export function planApp(root: RootModule, given?: AppOptions, overrides?: readonly Provider[]): AppPlan {
  const problems = new Problems();
  const options = checkOptions(given ?? {}, problems);
  const graph = loadModules(root, problems);
  const matching = matchingOf(options.router);
  const table = buildRouteTable(graph, matching, problems);
  const state = new AppState(options.exposeErrors ?? false, clientAddress(options.clientIp, problems));
  const urls = new Urls(table.entries, matching, options.signingKeys?.[0]);
  const storage = new AsyncLocalStorage<RequestContext>();

  const wiring = new Wiring(graph, problems, { hostToken: Context, overrides, assumePlugins: given === undefined });
  const logger = (): Logger => (options.requestId ? requestAwareLogger(state.log, storage) : state.log);
  wiring.builtin({ provide: Urls, useValue: urls });
  wiring.builtin({ provide: Logger, useFactory: logger });
  wiring.builtin({ provide: CurrentContext, useValue: { get: () => storage.getStore() } });
  for (const provider of options.plugins?.flatMap((plugin) => plugin.providers ?? []) ?? []) wiring.builtin(provider);

  const laterChecks: (() => void)[] = [];
  const planning: Planning = {
    root: graph.root,
    problems,
    wiring,
    app: state,
    hasPluginInterceptors: options.plugins?.some((plugin) => plugin.interceptors) ?? false,
    whenStarted: (c) => laterChecks.push(c),
  };
  const compile = routeCompiler(planning, given && options);
  const mounted: { app: MountedApp; path: string }[] = [];
  const compiled = table.entries.map((entry) => {
    if (entry.info.kind === 'route') return compile(entry, entry.handler as Invoke | undefined);
    return compile(entry, entry.method ? undefined : planMount(entry, problems, mounted), strippingPrefix(entry));
  });
  const router = new Router(compiled, options.router ?? {});
  const unmatched = compile(table.unmatched, unmatchedHandler(router, urls, options.router ?? {}));
  const routes = Object.freeze(table.entries.map(({ info }) => info));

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
  const built = { options, state, wiring, urls, routes, router, unmatched, mounted, warnings, checkStarted };
  return { ...built, storage: tracksRequests ? storage : undefined };
}

/**
 * Runs the checks of `createApp` and gives the route table and the warnings, without constructing a provider. It throws a
 * `StartupError`. Given the app's options, it checks those too.
 *
 * @example
 * for (const { method, path } of inspectModule(AppModule).routes) console.log(method, path);
 */
export function inspectModule(
  root: RootModule,
  options?: AppOptions,
): { readonly routes: readonly RouteInfo[]; readonly warnings: readonly StartupProblem[] } {
  const { routes, warnings } = planApp(root, options);
  return { routes, warnings };
}
