import type { ServerOptions } from 'node:http';
import type { SecureServerOptions } from 'node:http2';
import type { ServerOptions as HttpsOptions } from 'node:https';
import { inspect, types } from 'node:util';
import type { FastifyInstance, FastifyServerOptions } from 'fastify';
import type { Problems } from '../errors/problems';
import { areKeys, FLAG, FUNCTION, isRecord, listOf, MIN_KEY_BYTES, type Rule } from '../errors/rules';
import { unknownKeys } from '../errors/suggestions';
import type { AccessLogOptions, RequestIdOptions } from '../logging/loggers';
import type { Logger } from '../pipeline/logger';
import { basePathOf } from '../routing/links/site';
import type { ClientIpOptions } from '../server/client-ip';
import type { RouterOptions } from '../server/router/options';
import { warnOfIgnoredOptions } from './ignored-options';
import type { Plugin } from './plugin';

export interface ShutdownOptions {
  /** How long requests in flight may take. The default is 10 000 ms. */
  readonly timeout?: number;
  /** Whether SIGINT and SIGTERM close a listening app. On by default. */
  readonly signals?: boolean;
}

/** What concerns the server. Whatever concerns routes is on modules. */
export interface AppOptions {
  /** `false`, pino's options (with `stream`) or a pino instance. The default level is `info`. */
  readonly logger?: FastifyServerOptions['logger'] | Logger;
  /** Puts the real message of a 5xx in the response. */
  readonly exposeErrors?: boolean;
  /** Turns start-up warnings into problems, so that the app does not start with one. */
  readonly strict?: boolean;
  /** `false` only checks Holdfast's own tables at start-up, for an app whose migrations make them. */
  readonly createTables?: boolean;
  readonly router?: RouterOptions;
  /** The prefix that a proxy strips from each path. Links, redirects and the docs page include it. */
  readonly basePath?: string;
  /** Takes a well-formed incoming id, echoes it, and adds it to the lines of the injected `Logger`. */
  readonly requestId?: boolean | RequestIdOptions;
  /** `false` leaves only the lines of 5xx errors. */
  readonly accessLog?: AccessLogOptions | false;
  readonly clientIp?: ClientIpOptions;
  readonly shutdown?: ShutdownOptions;
  /** For signed links: the first signs, and all verify. Each has at least 32 bytes. */
  readonly signingKeys?: readonly (string | Uint8Array)[];
  readonly plugins?: readonly Plugin[];
  /** Fastify's own options. */
  readonly fastify?: FastifyServerOptions & {
    readonly http?: ServerOptions;
    readonly https?: HttpsOptions | SecureServerOptions;
    readonly http2?: boolean;
    readonly http2SessionTimeout?: number;
  };
  /** Registers any Fastify plugin, hook or plain route. */
  readonly configure?: (fastify: FastifyInstance) => unknown;
}

type Option = readonly [accepts: Rule[0], expected: string, inside?: Options];
type Options = Readonly<Record<string, Option>>;

const oneOf = (...values: unknown[]): Rule => [
  (value) => values.includes(value),
  `one of ${values.map((value) => inspect(value)).join(', ')}`,
];
const group = (inside: Options, ...others: unknown[]): Option => [
  (value) => isRecord(value) || others.includes(value),
  ['an object', ...others].join(' or '),
  inside,
];
const DURATION: Rule = [(value) => typeof value === 'number' && value >= 0, 'a number of milliseconds'];
const SYNCHRONOUS: Rule = [
  (value) => typeof value === 'function' && !types.isAsyncFunction(value),
  'a function that is not async',
];
const CHECKED_ELSEWHERE: Rule = [() => true, ''];

const RULES: Options = {
  logger: [(value) => typeof value === 'boolean' || isRecord(value), "false, pino's options or a pino instance"],
  exposeErrors: FLAG,
  strict: FLAG,
  createTables: FLAG,
  router: group({
    trailingSlash: oneOf('redirect', 'ignore', 'strict'),
    cleanPath: oneOf(true, false, 'serve'),
    redirectStatus: oneOf(301, 302, 303, 307, 308),
    caseSensitive: oneOf(true, false, 'redirect'),
    rewrite: SYNCHRONOUS,
    methodNotAllowed: FLAG,
    autoOptions: FLAG,
  }),
  basePath: [(value) => basePathOf(value) !== undefined, "a plain path with no host or parameter, such as '/shop'"],
  requestId: group(
    { header: [(value) => typeof value === 'string' && /^[\w-]+$/.test(value), "a header's name"], generate: FUNCTION },
    true,
    false,
  ),
  accessLog: group({ level: oneOf('trace', 'debug', 'info', 'warn'), slow: DURATION, fields: SYNCHRONOUS }, false),
  clientIp: CHECKED_ELSEWHERE,
  shutdown: group({ timeout: DURATION, signals: FLAG }),
  signingKeys: CHECKED_ELSEWHERE,
  plugins: [
    listOf((plugin) => isRecord(plugin) && typeof plugin.name === 'string'),
    'a list of plugins, each called and with a name: [cors({ … })]',
  ],
  fastify: [isRecord, "an object of Fastify's options"],
  configure: FUNCTION,
};

/** Fastify's options that Holdfast sets, with the option to use instead. */
const TAKEN_FROM_FASTIFY: Readonly<Record<string, string>> = {
  logger: "the app's option 'logger'",
  loggerInstance: "the app's option 'logger'",
  genReqId: "the app's option 'requestId'",
  requestIdHeader: "the app's option 'requestId'",
  trustProxy: "the app's option 'clientIp'",
  handlerTimeout: "the setting 'timeout', which also rolls back",
};
const TAKEN_FROM_ROUTER = ['caseSensitive', 'ignoreTrailingSlash', 'maxParamLength'] as const;

/** The options without those that are wrong, so that the remaining checks can go on. */
export function checkOptions(options: AppOptions, settingKeys: readonly string[], problems: Problems): AppOptions {
  const entries = Object.entries(options).filter(([key]) => {
    if (!settingKeys.includes(key)) return true;
    problems.add('INVALID_OPTION', 'createApp', `'${key}' is a route setting.`, 'Move it to the root @Module.');
    return false;
  });
  const valid: AppOptions = check(Object.fromEntries(entries), RULES, 'createApp', problems);
  for (const [key, instead] of Object.entries(TAKEN_FROM_FASTIFY)) {
    if (key in (valid.fastify ?? {}))
      problems.add('INVALID_OPTION', 'fastify', `'${key}' is not passed on.`, `Use ${instead}.`);
  }
  for (const key of TAKEN_FROM_ROUTER) {
    if (valid.fastify?.routerOptions?.[key] === undefined) continue;
    const cause = `'${key}' is not passed on.`;
    problems.add('INVALID_OPTION', 'fastify.routerOptions', cause, "See the app's option 'router'.");
  }
  if (valid.fastify?.rewriteUrl && (valid.router?.rewrite ?? valid.router?.cleanPath === 'serve')) {
    const cause = "'rewriteUrl' cannot stand beside the router's own rewriting.";
    problems.add('INVALID_OPTION', 'fastify', cause, "Do its work in the app's option router: { rewrite }.");
  }
  const watcher = warnOfIgnoredOptions(valid, problems);
  const sound = valid.plugins?.filter((plugin) => hasLists(plugin, problems));
  const plugins = watcher ? [watcher, ...(sound ?? [])] : sound;
  const keysHold = valid.signingKeys === undefined || checkKeys(valid.signingKeys, problems);
  return { ...valid, ...(plugins && { plugins }), ...(!keysHold && { signingKeys: [''] }) };
}

function check(given: object, rules: Options, where: string, problems: Problems): object {
  problems.addAll(unknownKeys('INVALID_OPTION', where, given, Object.keys(rules)));
  const kept = Object.entries(given).flatMap(([key, value]: [string, unknown]) => {
    const rule = Object.hasOwn(rules, key) ? rules[key] : undefined;
    if (rule === undefined || value === undefined) return [];
    const [accepts, expected, inside] = rule;
    if (accepts(value))
      return [[key, inside && isRecord(value) ? check(value, inside, key, problems) : value] as const];
    problems.add('INVALID_OPTION', where, `'${key}' cannot be ${inspect(value, { depth: 0 })}.`, `Give ${expected}.`);
    return [];
  });
  return Object.fromEntries(kept);
}

function checkKeys(keys: unknown, problems: Problems): boolean {
  if (areKeys(keys)) return true;
  const cause = `it must be a list of one or more keys, each of at least ${MIN_KEY_BYTES} bytes.`;
  problems.add('INVALID_KEY', 'signingKeys', cause, 'Make one with: openssl rand -base64 32');
  return false;
}

function hasLists(plugin: Plugin, problems: Problems): boolean {
  const lists = ['providers', 'interceptors', 'outerInterceptors'] as const;
  const wrong = lists.filter((key) => !Array.isArray(plugin[key] ?? []));
  for (const key of wrong)
    problems.add('INVALID_OPTION', `${plugin.name}()`, `'${key}' is not a list.`, 'Give an array.');
  return wrong.length === 0;
}
