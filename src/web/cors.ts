import type { Plugin } from '../app/plugin';
import { problem, StartupError, type StartupProblem } from '../errors/problems';
import { FLAG, isHttpName, isSize, listOf, optional, optionProblems, type Rules } from '../errors/rules';
import { addPluginHeaders, type PluginHeaders } from '../server/plugin-headers';
import { originMatcher, originProblems } from './origins';
import { withVary } from './vary';

/** What pages of other origins may do. */
export interface CorsOptions {
  /** Exact origins, `https://*.example.com` for every subdomain, or `'*'` for all. */
  readonly origins: string | readonly string[];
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
  origins: [(value) => listOf((one) => typeof one === 'string')([value].flat()), "a list of origins, or '*'"],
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
    setup({ fastify }) {
      // The first would answer every preflight, and one's origins would get the other's credentials.
      if (fastify.hasDecorator(INSTALLED)) {
        const cause = 'it is listed twice, and its policies would mix.';
        throw new StartupError([problem('INVALID_OPTION', 'cors()', cause, 'List all the origins in one cors().')]);
      }
      fastify.decorate(INSTALLED, true);
      // A hook and no route: a catch-all OPTIONS route would turn every 404 into a 405.
      addPluginHeaders(fastify, corsHeaders(options));
    },
  };
}

function check(options: CorsOptions): StartupProblem[] {
  const problems = optionProblems('cors()', options, RULES);
  if (problems.length > 0) return problems;
  const { origins, methods = [], headers = [], exposeHeaders = [], credentials } = options;
  const listed = [origins].flat();
  const named = listed.filter((origin) => origin !== '*');
  if (credentials === true && [...listed, ...methods, ...headers, ...exposeHeaders].includes('*')) {
    const cause = "browsers do not accept '*' together with credentials.";
    problems.push(problem('INVALID_OPTION', 'cors()', cause, "List what is allowed, or remove 'credentials'."));
  }
  return [...problems, ...originProblems('cors()', named)];
}

function corsHeaders(options: CorsOptions): PluginHeaders {
  const { methods = METHODS, exposeHeaders = [], credentials = false, maxAge } = options;
  const origins = [options.origins].flat();
  const everyone = origins.includes('*');
  const matches = originMatcher(origins);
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

  const allow = (origin: string | undefined): string | undefined =>
    everyone ? '*' : origin !== undefined && matches(origin) ? origin : undefined;

  const forRefusal: PluginHeaders['forRefusal'] = ({ origin }) => {
    const allowed = allow(origin);
    return {
      ...(!everyone && { vary: 'Origin' }),
      ...(allowed !== undefined && { 'access-control-allow-origin': allowed, ...onAnswers }),
    };
  };
  const hook: PluginHeaders['hook'] = function cors({ method, headers }, reply, done) {
    const { origin } = headers;
    const allowed = allow(origin);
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
  };
  return { hook, forRefusal };
}
