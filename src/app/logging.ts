import type { AsyncLocalStorage } from 'node:async_hooks';
import type { FastifyBaseLogger, FastifyRequest, FastifyServerOptions } from 'fastify';
import { causeChain } from '../errors/status-of';
import type { Context } from '../pipeline/context';
import type { Logger, LogMethod } from '../pipeline/logger';
import type { AppOptions } from './options';

const SECRET_KEY = /token|key|secret|pass|pwd|sig|auth|session|credential|jwt|^(?:code|otp|sid|ticket)$/i;
const URL_IN_TEXT = /\?[^\s"'#]*=[^\s"'#]*/g;
const PASSWORD_IN_URL = /(:\/\/[^\s/:@]*:)[^\s/@]+@/g;

export function loggerOptions({ logger = true }: AppOptions, secretKeys: ReadonlySet<string>): FastifyServerOptions {
  if (logger === false) return { logger };
  const serializers = {
    err: (error: unknown) => describeError(error, secretKeys),
    req: ({ method, url }: FastifyRequest) => ({ method, url: redactUrl(url, secretKeys) }),
  };
  if (logger !== true && 'child' in logger)
    return { loggerInstance: (logger as FastifyBaseLogger).child({}, { serializers }) };
  const given = logger === true ? {} : logger;
  const pino = { level: 'info', ...given, serializers: { ...serializers, ...given.serializers } };
  return { logger: pino as FastifyServerOptions['logger'] };
}

/** A URL without the values of the query keys that may hold a credential. */
export function redactUrl(url: string, secretKeys: ReadonlySet<string>): string {
  const start = url.indexOf('?') + 1;
  if (start === 0) return url;
  const pairs = url.slice(start).split('&');
  const shown = pairs.map((pair) => {
    const [key = ''] = new URLSearchParams(pair).keys();
    return SECRET_KEY.test(key) || secretKeys.has(key) ? pair.replace(/=.*/s, '=[redacted]') : pair;
  });
  return url.slice(0, start) + shown.join('&');
}

/** Only the fields that name an error: an HTTP client's also holds its request, with the credentials. */
function describeError(error: unknown, secretKeys: ReadonlySet<string>): unknown {
  const clean = (text: unknown): string | undefined =>
    typeof text === 'string'
      ? text.replace(URL_IN_TEXT, (query) => redactUrl(query, secretKeys)).replace(PASSWORD_IN_URL, '$1[redacted]@')
      : undefined;
  const chain = causeChain(error) as (Error & { code?: unknown })[];
  const last = chain.length === 0 ? error : chain.at(-1)?.cause;
  return chain.reduceRight<unknown>(
    (cause, { name, message, code, stack }) => ({
      type: name,
      message: clean(message),
      code,
      stack: clean(stack),
      cause,
    }),
    typeof last === 'object' ? undefined : (clean(last) ?? last),
  );
}

/** A logger that writes through the current request's, when there is one. */
export function requestAwareLogger(
  base: Logger,
  storage: AsyncLocalStorage<Context>,
  fields?: Record<string, unknown>,
): Logger {
  const outside = fields === undefined ? base : base.child(fields);
  const current = (): Logger => {
    const log = storage.getStore()?.log;
    return log === undefined ? outside : fields === undefined ? log : log.child(fields);
  };
  const method = (level: Exclude<keyof Logger, 'child'>): LogMethod =>
    ((...args: Parameters<LogMethod>) => current()[level](...args)) as LogMethod;
  return {
    trace: method('trace'),
    debug: method('debug'),
    info: method('info'),
    warn: method('warn'),
    error: method('error'),
    fatal: method('fatal'),
    child: (more) => requestAwareLogger(base, storage, { ...fields, ...more }),
  };
}
