// Options that are accepted and would do nothing.
import { distance } from 'fastest-levenshtein';
import type { FastifyServerOptions } from 'fastify';
import { problem, problemText, StartupError, type Problems } from '../errors/problems';
import { isRecord } from '../errors/rules';
import { isPlainRoute } from '../server/fastify-plugins';
import type { Plugin } from './plugin';

interface Options {
  readonly logger?: unknown;
  readonly strict?: boolean;
  readonly plugins?: readonly Plugin[];
  readonly fastify?: FastifyServerOptions;
  readonly configure?: unknown;
}

type Advice = Readonly<Record<string, string>>;

const words = (text: string): string[] => text.trim().split(/\s+/);

/** Fastify's options that Holdfast's own override. */
const OVERRIDDEN: Advice = {
  caseSensitive: "Use the app's option router: { caseSensitive }.",
  ignoreTrailingSlash: "Use the app's option router: { trailingSlash: 'ignore' }.",
  maxParamLength: 'Remove it, and limit a parameter with a rule such as @MaxLength().',
  return503OnClosing: 'Remove it: a request that arrives on an open connection during shutdown is served.',
  disableRequestLogging: "Use the app's option accessLog: false.",
  logController: "Use the app's option 'accessLog'.",
  requestIdLogLabel: "Remove it: the label is 'requestId'.",
};

const BY_TYPE = 'Remove it: arguments are validated by their declared types.';
const OWN_PARSER = "Remove it: Holdfast parses its routes' bodies itself.";

/** Those that reach only plain Fastify routes with a body. */
const FOR_BODIES: Advice = {
  bodyLimit: "Set 'bodyLimit' on the root @Module, or use @BodyLimit().",
  onProtoPoisoning: OWN_PARSER,
  onConstructorPoisoning: OWN_PARSER,
};
const FOR_PLAIN_ROUTES: Advice = {
  ...FOR_BODIES,
  ajv: BY_TYPE,
  schemaController: BY_TYPE,
  schemaErrorFormatter: "Use the setting 'onError'.",
  serializerOpts: 'Remove it, and shape a response with @Returns().',
  exposeHeadRoutes: 'Remove it: every GET route answers HEAD.',
};

const ROUTER_KEYS = words(`allowUnsafeRegex buildPrettyMeta caseSensitive compile constraints defaultRoute
  ignoreDuplicateSlashes ignoreTrailingSlash maxParamLength onBadUrl onMaxParamLength querystringParser
  useSemicolonDelimiter`);
const FASTIFY_KEYS = [
  ...ROUTER_KEYS,
  ...Object.keys({ ...OVERRIDDEN, ...FOR_PLAIN_ROUTES }),
  ...words(`allowErrorHandlerOverride childLoggerFactory clientErrorHandler connectionTimeout forceCloseConnections
    frameworkErrors genReqId handlerTimeout http http2 http2SessionTimeout https keepAliveTimeout logger loggerInstance
    maxRequestsPerSocket pluginTimeout requestIdHeader requestTimeout rewriteUrl routerOptions serverFactory trustProxy`),
];
const PINO_KEYS =
  words(`base browser crlf customLevels depthLimit edgeLimit enabled errorKey file formatters hooks level
  levelComparison levelVal messageKey mixin mixinMergeStrategy msgPrefix name nestedKey onChild redact safe serializers
  stream timestamp transport useOnlyCustomLevels`);

const PLUGIN_LISTS = ['providers', 'interceptors', 'outerInterceptors'];
const PLUGIN_KEYS = [...PLUGIN_LISTS, 'check', 'setup'];
/** What other frameworks call a plugin's `setup`. */
const SETUP_NAMES = words('init initialize install register apply configure onInit onModuleInit');
const END_NAMES = words('onDispose onClose onModuleDestroy onApplicationShutdown teardown');

/** Gives a plugin to run before all others, if only the routes that they add can tell whether an option is idle. */
export function warnOfIgnoredOptions(options: Options, problems: Problems): Plugin | undefined {
  const { fastify = {}, logger, plugins = [] } = options;
  for (const plugin of plugins) warnOfPluginKeys(plugin, problems);
  warnOfSlips(fastify, FASTIFY_KEYS, 'fastify', problems);
  warnOfSlips(fastify.routerOptions, ROUTER_KEYS, 'fastify.routerOptions', problems);
  if (isRecord(logger) && !('child' in logger)) warnOfSlips(logger, PINO_KEYS, 'logger', problems);

  const given = (advice: Advice): [string, string][] =>
    Object.entries(advice).filter(([key]) => Reflect.get(fastify, key) !== undefined);
  for (const [key, fix] of given(OVERRIDDEN))
    problems.warn('IGNORED_OPTION', 'fastify', `'${key}' has no effect.`, fix);

  const plain = given(FOR_PLAIN_ROUTES);
  if (plain.length === 0) return undefined;
  if (options.configure !== undefined || plugins.some((plugin) => plugin.setup !== undefined))
    return plainRouteWatcher(plain, options.strict === true);
  for (const [key, fix] of plain) problems.warn('IGNORED_OPTION', 'fastify', unused(key), fix);
  return undefined;
}

function unused(key: string): string {
  const which = key in FOR_BODIES ? 'routes that take a body' : 'routes';
  return `'${key}' applies only to plain Fastify ${which}, and the app has none.`;
}

function plainRouteWatcher(options: readonly [string, string][], strict: boolean): Plugin {
  return {
    name: 'fastify',
    setup({ fastify, log }) {
      const methods = new Set<string>();
      fastify.addHook('onRoute', ({ method, config }) => {
        if (isPlainRoute({ config })) for (const one of [method].flat()) methods.add(one);
      });
      fastify.addHook('onReady', (done) => {
        const takesBody = [...methods].some((method) => !['GET', 'HEAD', 'OPTIONS'].includes(method));
        const warnings = options
          .filter(([key]) => (key in FOR_BODIES ? !takesBody : methods.size === 0))
          .map(([key, fix]) => problem('IGNORED_OPTION', 'fastify', unused(key), fix));
        if (!strict) for (const warning of warnings) log.warn({ code: warning.code }, problemText(warning));
        done(strict && warnings.length > 0 ? new StartupError(warnings) : undefined);
      });
    },
  };
}

/** The known key that `key` is a slip for. Any other unknown key may belong to a later release of a library. */
function slipFor(key: string, known: readonly string[]): string | undefined {
  if (known.includes(key)) return undefined;
  const [lower, letters] = [key.toLowerCase(), (text: string): string => text.split('').sort().join('')];
  return known.find((one) => {
    const apart = distance(lower, one.toLowerCase());
    return apart <= (one.length > 6 || letters(lower) === letters(one) ? 2 : 1);
  });
}

function warnOfSlips(given: unknown, known: readonly string[], where: string, problems: Problems): void {
  for (const key of isRecord(given) ? Object.keys(given) : []) {
    const meant = slipFor(key, known);
    if (meant) problems.warn('IGNORED_OPTION', where, `'${key}' is not a known key.`, `Did you mean '${meant}'?`);
  }
}

/** A plugin may keep what it likes in further keys. One counts only if it looks meant for Holdfast, and is not used. */
function warnOfPluginKeys(plugin: Plugin, problems: Problems): void {
  const members = membersOf(plugin);
  const has = (key: string): boolean => Reflect.get(plugin, key) !== undefined;
  const code = [...members.values()].filter((value) => typeof value === 'function').map(String);
  const idle = !PLUGIN_KEYS.some(has);
  for (const [key, value] of members) {
    if (PLUGIN_KEYS.includes(key) || code.some((text) => text.includes(`.${key}`))) continue;
    const isFunction = typeof value === 'function';
    const meant = slipFor(key, PLUGIN_KEYS) ?? (SETUP_NAMES.includes(key) ? 'setup' : undefined);
    const fits = PLUGIN_LISTS.includes(meant ?? '')
      ? isFunction || Array.isArray(value) || (isRecord(value) && ('intercept' in value || 'provide' in value))
      : isFunction;
    const warn = (fix: string): void =>
      problems.warn('IGNORED_OPTION', `${plugin.name}()`, `'${key}' is not a key of a plugin.`, fix);
    if (meant !== undefined && fits && !has(meant)) warn(`Did you mean '${meant}'?`);
    else if (isFunction && END_NAMES.includes(key)) warn("Add an 'onClose' hook to host.fastify in setup().");
    else if (idle && (isFunction || Array.isArray(value))) warn(`Use one of: ${PLUGIN_KEYS.join(', ')}.`);
  }
}

/** Its properties and its class's methods. Getters are not run. */
function membersOf(plugin: object): Map<string, unknown> {
  const members = new Map<string, unknown>();
  // The last prototype is `Object`'s.
  for (let link = plugin; link === plugin || Object.getPrototypeOf(link) !== null;) {
    for (const [key, { value }] of Object.entries(Object.getOwnPropertyDescriptors(link))) {
      if (key !== 'constructor' && !members.has(key)) members.set(key, value);
    }
    link = (Object.getPrototypeOf(link) as object | null) ?? Object.prototype;
  }
  return members;
}
