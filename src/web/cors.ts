import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import type { Plugin } from '../app/plugin';
import { problem, StartupError, type StartupProblem } from '../errors/problems';
import { FLAG, isHttpName, isSize, listOf, optional, optionProblems, type Rules } from '../errors/rules';
import type { RouteInfo } from '../pipeline/settings';
import { entryOf } from '../routing/route-entry';
import { addPluginHeaders, type PluginHeaders } from '../server/plugin-headers';
import { askingFunction, type OriginJudge } from './origin-function';
import { originMatcher, originProblems } from './origins';
import { withVary } from './vary';

/** What pages of other origins may do. */
export interface CorsOptions {
  /**
   * Exact origins, patterns such as `https://*.example.com`, `https://pr-*.example.com` and `http://localhost:*`, or
   * `'*'` for all. A function allows an origin by giving `true`.
   */
  readonly origins: string | readonly string[] | ((origin: string) => boolean | PromiseLike<boolean>);
  /** The default is GET, HEAD, POST, PUT, PATCH and DELETE. */
  readonly methods?: readonly string[];
  /** The request headers that a page may send. The default is whichever it asks for. */
  readonly headers?: readonly string[];
  /** The response headers that a page may read, beside those that browsers always show. */
  readonly exposeHeaders?: readonly string[];
  /** Whether a page may read answers to requests that carry cookies. It is refused together with `'*'`. */
  readonly credentials?: boolean;
  /** How long a browser may keep the answer to a preflight, in milliseconds. */
  readonly maxAge?: number;
}

const INSTALLED = Symbol('cors');
const METHODS = ['GET', 'HEAD', 'POST', 'PUT', 'PATCH', 'DELETE'];
const NAMES = [optional(listOf(isHttpName)), 'a list of names without spaces or commas'] as const;
const RULES: Rules = {
  origins: [
    (value) => typeof value === 'function' || listOf((one) => typeof one === 'string')([value].flat()),
    "a list of origins, '*' or a function",
  ],
  methods: NAMES,
  headers: NAMES,
  exposeHeaders: NAMES,
  credentials: FLAG,
  maxAge: [optional((value) => value === 0 || (isSize(value) && Number(value) >= 1000)), '0, or 1000 ms or more'],
};

/**
 * Lets pages of other origins call the app. Preflights are answered before authentication and need no route.
 *
 * @example
 * await createApp(AppModule, { plugins: [cors({ origins: ['https://app.example.com'], credentials: true })] });
 */
export function cors(options: CorsOptions): Plugin {
  return {
    name: 'cors',
    check: () => check(options),
    setup({ fastify, routes }) {
      // The first would answer every preflight, and one's origins would get the other's credentials.
      if (fastify.hasDecorator(INSTALLED)) {
        const cause = 'it is listed twice, and its policies would mix.';
        throw new StartupError([problem('INVALID_OPTION', 'cors()', cause, 'List all the origins in one cors().')]);
      }
      fastify.decorate(INSTALLED, true);
      // A hook and no route: a catch-all OPTIONS route would turn every 404 into a 405.
      addPluginHeaders(fastify, corsHeaders(takesKeys(routes) ? withKeyHeaders(options) : options, fastify));
    },
  };
}

function check(options: CorsOptions): StartupProblem[] {
  const problems = optionProblems('cors()', options, RULES);
  if (problems.length > 0) return problems;
  const { origins, methods = [], headers = [], exposeHeaders = [], credentials } = options;
  if (typeof origins === 'function' && origins.length > 1) {
    const cause = "the function in 'origins' gets only the origin, and no callback.";
    problems.push(problem('INVALID_OPTION', 'cors()', cause, 'Return true or false, or a promise of one.'));
  }
  const listed = typeof origins === 'function' ? [] : [origins].flat();
  const named = listed.filter((origin) => origin !== '*');
  if (credentials === true && [...listed, ...methods, ...headers, ...exposeHeaders].includes('*')) {
    const cause = "browsers do not accept '*' together with credentials.";
    problems.push(problem('INVALID_OPTION', 'cors()', cause, "List what is allowed, or remove 'credentials'."));
  }
  return [...problems, ...originProblems('cors()', named)];
}

function takesKeys(routes: readonly RouteInfo[]): boolean {
  return routes.some((route) => {
    const mounted = (entryOf(route)?.handler as { routes?: unknown } | undefined)?.routes;
    return Boolean(route.idempotent) || (route.kind === 'mount' && Array.isArray(mounted) && takesKeys(mounted));
  });
}

/** A page must be able to send a key, and to read what tells it whether to retry. */
function withKeyHeaders({ headers, exposeHeaders = [], ...options }: CorsOptions): CorsOptions {
  const adding = (listed: readonly string[], ...names: string[]): string[] => [
    ...listed,
    ...names.filter((name) => !listed.some((one) => one.toLowerCase() === name.toLowerCase())),
  ];
  return {
    ...options,
    ...(headers && { headers: adding(headers, 'Idempotency-Key') }),
    exposeHeaders: adding(exposeHeaders, 'Idempotent-Replayed', 'Idempotency-Status', 'Retry-After'),
  };
}

function judgeOf(origins: CorsOptions['origins']): OriginJudge {
  if (typeof origins === 'function') return askingFunction(origins);
  const listed = [origins].flat();
  if (listed.includes('*')) return () => true;
  const matches = originMatcher(listed);
  return ({ origin }) => origin !== undefined && matches(origin);
}

function corsHeaders(options: CorsOptions, fastify: FastifyInstance): PluginHeaders {
  const { methods = METHODS, exposeHeaders = [], credentials = false, maxAge } = options;
  const everyone = [options.origins].flat().includes('*');
  const judge = judgeOf(options.origins);
  const allowedHeaders = options.headers?.join(', ');
  const always: Record<string, string> = credentials ? { 'access-control-allow-credentials': 'true' } : {};
  const onAnswers = {
    ...always,
    ...(exposeHeaders.length > 0 && { 'access-control-expose-headers': exposeHeaders.join(', ') }),
  };
  const onPreflights = {
    ...always,
    'access-control-allow-methods': methods.join(', ').toUpperCase(),
    ...(maxAge !== undefined && { 'access-control-max-age': String(Math.floor(maxAge / 1000)) }),
  };

  const allow = (origin: string | undefined, verdict: boolean): string | undefined =>
    everyone ? '*' : verdict ? origin : undefined;

  const forRefusal: PluginHeaders['forRefusal'] = (headers) => {
    // A refusal is written at once, so a verdict that is still to come allows nothing.
    const allowed = allow(headers.origin, judge(headers, fastify) === true);
    return {
      ...(!everyone && { vary: 'Origin' }),
      ...(allowed !== undefined && { 'access-control-allow-origin': allowed, ...onAnswers }),
    };
  };
  const hook: PluginHeaders['hook'] = function cors(request, reply, done) {
    const verdict = judge(request.headers, request);
    if (typeof verdict === 'boolean') answer(request, reply, verdict, done);
    else {
      verdict
        .then((arrived) => answer(request, reply, arrived, done))
        .catch((err: unknown) => request.log.error({ err }, 'cors() could not go on with the request'));
    }
  };
  function answer({ method, headers }: FastifyRequest, reply: FastifyReply, verdict: boolean, done: () => void): void {
    const { origin } = headers;
    const allowed = allow(origin, verdict);
    // Also without an Origin, or a shared cache would hand this answer to a page that needs the headers.
    if (!everyone) reply.header('vary', withVary(reply.getHeader('vary'), 'Origin'));
    if (allowed !== undefined) reply.header('access-control-allow-origin', allowed);

    if (method !== 'OPTIONS' || origin === undefined || headers['access-control-request-method'] === undefined) {
      if (allowed !== undefined) reply.headers(onAnswers);
      done();
      return;
    }
    if (allowedHeaders === undefined) {
      reply.header('vary', withVary(reply.getHeader('vary'), 'Access-Control-Request-Headers'));
    }
    if (allowed !== undefined) {
      const names = allowedHeaders ?? headers['access-control-request-headers'];
      if (names) reply.header('access-control-allow-headers', names);
      reply.headers(onPreflights);
    }
    void reply.code(204).send();
  }
  return { hook, forRefusal };
}
