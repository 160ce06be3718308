import { inspect } from 'node:util';
import type { Problems } from '../errors/problems';
import { unknownKeys } from '../errors/unknown-keys';
import { SETTING_KEYS } from '../routing/setting-rules';
import type { AppOptions } from './options';
import type { Plugin } from './plugin';

type Rule = readonly [expected: string, accepts: (value: unknown) => boolean, inside?: Rules];
type Rules = Readonly<Record<string, Rule>>;

const MIN_KEY_BYTES = 32;

const isObject = (value: unknown): value is Record<string, unknown> => typeof value === 'object' && value !== null;
const oneOf = (...values: unknown[]): Rule => [
  `one of ${values.map((value) => inspect(value)).join(', ')}`,
  (value) => values.includes(value),
];
const group = (inside: Rules, ...others: unknown[]): Rule => [
  ['an object', ...others].join(' or '),
  (value) => (isObject(value) && !Array.isArray(value)) || others.includes(value),
  inside,
];
const FLAG = oneOf(true, false);
const FUNCTION: Rule = ['a function', (value) => typeof value === 'function'];
const DURATION: Rule = ['a number of milliseconds', (value) => typeof value === 'number' && value >= 0];
const CHECKED_ELSEWHERE: Rule = ['', () => true];

const RULES: Rules = {
  logger: ["false, pino's options or a pino instance", (value) => typeof value === 'boolean' || isObject(value)],
  exposeErrors: FLAG,
  router: group({
    trailingSlash: oneOf('redirect', 'ignore', 'strict'),
    cleanPath: FLAG,
    redirectStatus: oneOf(301, 302, 303, 307, 308),
    caseSensitive: FLAG,
    methodNotAllowed: FLAG,
    autoOptions: FLAG,
  }),
  requestId: group(
    { header: ["a header's name", (value) => typeof value === 'string' && /^[\w-]+$/.test(value)], generate: FUNCTION },
    true,
    false,
  ),
  accessLog: group({ level: oneOf('trace', 'debug', 'info', 'warn'), slow: DURATION }, false),
  clientIp: CHECKED_ELSEWHERE,
  shutdown: group({ timeout: DURATION, signals: FLAG }),
  signingKeys: CHECKED_ELSEWHERE,
  plugins: [
    'a list of plugins, each called and with a name: [cors({ … })]',
    (value) => Array.isArray(value) && value.every((plugin) => isObject(plugin) && typeof plugin.name === 'string'),
  ],
  fastify: ["an object of Fastify's options", isObject],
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
export function checkOptions(options: AppOptions, problems: Problems): AppOptions {
  const entries = Object.entries(options).filter(([key]) => {
    if (!(SETTING_KEYS as string[]).includes(key)) return true;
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
    problems.add(
      'INVALID_OPTION',
      'fastify.routerOptions',
      `'${key}' is not passed on.`,
      "See the app's option 'router'.",
    );
  }
  const plugins = valid.plugins?.filter((plugin) => hasLists(plugin, problems));
  const keysHold = valid.signingKeys === undefined || areKeys(valid.signingKeys, problems);
  return { ...valid, ...(plugins && { plugins }), ...(!keysHold && { signingKeys: [''] }) };
}

function check(given: object, rules: Rules, where: string, problems: Problems): object {
  problems.addAll(unknownKeys('INVALID_OPTION', where, given, Object.keys(rules)));
  const kept = Object.entries(given).flatMap(([key, value]: [string, unknown]) => {
    const rule = Object.hasOwn(rules, key) ? rules[key] : undefined;
    if (rule === undefined || value === undefined) return [];
    const [expected, accepts, inside] = rule;
    if (accepts(value))
      return [[key, inside && isObject(value) ? check(value, inside, key, problems) : value] as const];
    problems.add('INVALID_OPTION', where, `'${key}' cannot be ${inspect(value, { depth: 0 })}.`, `Give ${expected}.`);
    return [];
  });
  return Object.fromEntries(kept);
}

function areKeys(keys: unknown, problems: Problems): boolean {
  const isKey = (key: unknown): boolean =>
    (typeof key === 'string' || ArrayBuffer.isView(key)) && Buffer.byteLength(key as string) >= MIN_KEY_BYTES;
  if (Array.isArray(keys) && keys.length > 0 && keys.every(isKey)) return true;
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
