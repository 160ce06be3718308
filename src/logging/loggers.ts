import type { AsyncLocalStorage } from 'node:async_hooks';
import { types } from 'node:util';
import type { FastifyBaseLogger, FastifyRequest, FastifyServerOptions } from 'fastify';
import type { Context } from '../pipeline/context';
import type { Logger, LogMethod } from '../pipeline/logger';
import { redactHeaders, redactText, redactUrl, type Secrets } from './redaction';

/** The app's options that concern its log. */
export interface LoggingOptions {
  readonly logger?: FastifyServerOptions['logger'] | Logger;
  readonly requestId?: boolean | RequestIdOptions;
  readonly accessLog?: AccessLogOptions | false;
}

export interface RequestIdOptions {
  /** The default is `x-request-id`. */
  readonly header?: string;
  readonly generate?: () => string;
}

export interface AccessLogOptions {
  /** The level of a success. The default is `'debug'`. */
  readonly level?: 'trace' | 'debug' | 'info' | 'warn';
  /** A request that takes more milliseconds is a warning. The default is 1000. */
  readonly slow?: number;
  /**
   * Further fields for a request's line, asked for when the line is written. They cannot replace the built-in fields,
   * and credentials in them are redacted.
   *
   * @example
   * fields: (request) => ({ userAgent: request.headers['user-agent'] })
   */
  readonly fields?: (request: FastifyRequest) => Readonly<Record<string, unknown>> | undefined;
}

/** How many errors one line describes, causes and members of an `AggregateError` together. */
const MAX_ERRORS = 32;

export function loggerOptions({ logger = true }: LoggingOptions, secrets: Secrets): FastifyServerOptions {
  if (logger === false) return { logger };
  const clean = (text: unknown): unknown => (typeof text === 'string' ? redactText(text, secrets) : text);
  const err = (error: unknown): unknown => describeError(error, clean, new Set());
  const urlOf = (url: string, { routeOptions }: Partial<FastifyRequest>): string => {
    const { template = routeOptions?.url } = (routeOptions?.config ?? {}) as { template?: string };
    return secrets.secretPaths.inUrl(redactUrl(url, secrets), template);
  };
  const serializers = {
    err,
    error: (value: unknown) => (types.isNativeError(value) ? err(value) : value),
    req: (request: Partial<FastifyRequest> | null) =>
      typeof request?.url === 'string' ? { method: request.method, url: urlOf(request.url, request) } : request,
    headers: (value: unknown) => (typeof value === 'object' && value ? redactHeaders(value, secrets) : value),
    // pino takes an error's message for a line that has none, and Fastify's own warnings quote the URL.
    [(logger as { messageKey?: string }).messageKey ?? 'msg']: clean,
  };
  if (logger !== true && 'child' in logger)
    return { loggerInstance: (logger as FastifyBaseLogger).child({}, { serializers }) };
  const given = logger === true ? {} : logger;
  const pino = { ...given, level: given.level ?? 'info', serializers: { ...serializers, ...given.serializers } };
  return { logger: pino as FastifyServerOptions['logger'] };
}

/** Only the fields that name an error: an HTTP client's also holds its request, with the credentials. */
export function describeError(error: unknown, clean: (text: unknown) => unknown, seen: Set<unknown>): unknown {
  if (typeof error !== 'object' || error === null) return clean(error);
  if (seen.has(error)) return '[repeated]';
  if (seen.size >= MAX_ERRORS) return '[more]';
  seen.add(error);
  const plain = (value: unknown): unknown => (typeof value === 'object' ? undefined : clean(value));
  const describe = (inner: unknown): unknown => describeError(inner, clean, seen);
  try {
    const { name, message, code, stack, cause, errors } = error as Record<string, unknown>;
    const members = name === 'AggregateError' && Array.isArray(errors) ? errors.slice(0, MAX_ERRORS) : undefined;
    const own = { type: plain(name), message: plain(message), code: plain(code), stack: plain(stack) };
    return { ...own, cause: describe(cause), errors: members?.map(describe) };
  } catch {
    // An access line is written outside every handler, where a getter that throws would end the process.
    return '[unreadable]';
  }
}

const LEVELS = ['trace', 'debug', 'info', 'warn', 'error', 'fatal'] as const;

/** `base` with all that it has, whose lines also carry the request id in `ids`, when there is one. */
export function idAwareLogger(base: Logger, ids: AsyncLocalStorage<string>): Logger {
  const logger = Object.create(base) as { -readonly [Key in keyof Logger]: Logger[Key] };
  for (const level of LEVELS) {
    logger[level] = ((...args: Parameters<LogMethod>) => {
      const requestId = ids.getStore();
      (requestId === undefined ? base : base.child({ requestId }))[level](...args);
    }) as LogMethod;
  }
  logger.child = (...args) => idAwareLogger(base.child(...args), ids);
  // pino's setter would replace the methods above, and leave `base` as it was.
  return Object.defineProperty(logger, 'level', {
    get: (): unknown => Reflect.get(base, 'level'),
    set: (level: unknown) => void Reflect.set(base, 'level', level),
  });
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
