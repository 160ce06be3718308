import { isErrorStatus } from '../errors/http-error';
import { isRecord, MAX_TIMER } from '../errors/rules';
import type { ErrorClass } from '../errors/status-of';
import { Annotation, needsNew } from '../modules/annotation';
import { isClass } from '../modules/token';
import type { InterceptorLike } from '../pipeline/interceptor';
import type { Codec, ErrorHandler, ResolvedSettings, RouteSettings } from '../pipeline/settings';
import { recording, type RouteDecorator } from './controller';

export type SettingKey = keyof RouteSettings;

export const writtenSettings = new Annotation<{ readonly key: SettingKey; readonly value: unknown }>();

/** The decorator form of a module's key. */
export function setting<Key extends SettingKey>(key: Key, value: RouteSettings[Key]): RouteDecorator {
  return recording(writtenSettings, { key, value });
}

/**
 * Adds interceptors, outermost first. `false` drops the inherited ones.
 *
 * @example
 * @UseInterceptors(timing, AuditInterceptor)
 */
export function UseInterceptors(...interceptors: readonly InterceptorLike[] | readonly [false]): RouteDecorator {
  return setting('interceptors', interceptors[0] === false ? false : (interceptors as readonly InterceptorLike[]));
}

/**
 * Gives an error class a status. `false` drops the inherited mappings.
 *
 * @example
 * @MapError(OutOfStock, 409)
 */
export function MapError(...mapping: readonly [type: ErrorClass, status: number] | readonly [false]): RouteDecorator {
  return setting('errors', mapping[0] === false ? false : [mapping]);
}

/**
 * Replaces the problem document with what `handler` returns.
 *
 * @example
 * @OnError((error) => ({ message: error.status < 500 ? error.message : 'Sorry' }))
 */
export function OnError(handler: ErrorHandler | false): RouteDecorator {
  return setting('onError', handler);
}

/** Answers 503 after this many milliseconds, aborts `ctx.signal` and rolls back. */
export function Timeout(milliseconds: number | false): RouteDecorator {
  return setting('timeout', milliseconds);
}

/** The most bytes that a request's body may have, after decompression. `false` goes back to 1 MiB. */
export function BodyLimit(bytes: number | false): RouteDecorator {
  return setting('bodyLimit', bytes);
}

/** The most bytes that `response.write()` may hold. `false` goes back to 16 MiB. */
export function BufferLimit(bytes: number | false): RouteDecorator {
  return setting('bufferLimit', bytes);
}

/** What becomes of a body's fields that its DTO does not declare. */
export function UnknownFields(policy: 'reject' | 'strip' | false): RouteDecorator {
  return setting('unknownFields', policy);
}

/**
 * The formats that a route reads and writes, the preferred one first.
 *
 * @example
 * @UseCodecs(json(), msgpack())
 */
export function UseCodecs(...codecs: readonly Codec[] | readonly [false]): RouteDecorator {
  return setting('codecs', codecs[0] === false ? false : (codecs as readonly Codec[]));
}

/** Adds a value that interceptors read as `ctx.route.meta[key]`. */
export function Meta(key: string, value: unknown): RouteDecorator {
  return setting('meta', { [key]: value });
}

interface Rule {
  readonly expected: string;
  accepts(value: unknown): boolean;
}

const isFunction = (value: unknown): boolean => typeof value === 'function';
const isSize = (value: unknown): boolean => value === Infinity || (Number.isInteger(value) && (value as number) >= 0);
const isCallable = (value: unknown): boolean => isFunction(value) && !needsNew(value);
const isMapping = (value: unknown): boolean => Array.isArray(value) && isClass(value[0]) && isErrorStatus(value[1]);
const isCodec = (value: unknown): boolean =>
  isRecord(value) &&
  Array.isArray(value.mediaTypes) &&
  value.mediaTypes.length > 0 &&
  [value.decode, value.encode].some(isFunction);

/** What each setting may be, beside `false`. A feature checks the inside of its own options. */
export const SETTING_RULES: Readonly<Record<SettingKey, Rule>> = {
  interceptors: { expected: 'a list of interceptors', accepts: Array.isArray },
  errors: {
    expected: 'a list of [ErrorClass, status from 400 to 599] pairs',
    accepts: (value) => Array.isArray(value) && value.every(isMapping),
  },
  onError: { expected: 'a function', accepts: isCallable },
  timeout: {
    expected: `a number of milliseconds from 1 to ${MAX_TIMER}`,
    accepts: (value) => typeof value === 'number' && value >= 1 && value <= MAX_TIMER,
  },
  bodyLimit: { expected: 'a whole number of bytes', accepts: isSize },
  bufferLimit: { expected: 'a whole number of bytes', accepts: isSize },
  unknownFields: { expected: "'reject' or 'strip'", accepts: (value) => value === 'reject' || value === 'strip' },
  codecs: {
    expected: 'one or more codecs, such as json()',
    accepts: (value) => Array.isArray(value) && value.length > 0 && value.every(isCodec),
  },
  transaction: { expected: 'true or an object of options', accepts: (value) => value === true || isRecord(value) },
  auth: {
    expected: "'required', 'optional' or 'none'",
    accepts: (value) => value === 'required' || value === 'optional' || value === 'none',
  },
  authenticator: {
    expected: 'an object or a class with an authenticate method',
    accepts: (value) => isFunction(value) || (isRecord(value) && isFunction(value.authenticate)),
  },
  authorize: { expected: 'a function or a list of them', accepts: (value) => [value].flat().every(isCallable) },
  rateLimit: { expected: 'an object with limit and window', accepts: isRecord },
  cache: { expected: 'an object with ttl', accepts: isRecord },
  meta: { expected: 'an object', accepts: isRecord },
};

export const SETTING_KEYS = Object.keys(SETTING_RULES) as SettingKey[];

export const ADDITIVE: ReadonlySet<SettingKey> = new Set(['interceptors', 'errors', 'authorize', 'meta']);

export const DEFAULT_SETTINGS: ResolvedSettings = {
  interceptors: Object.freeze([]),
  errors: Object.freeze([]),
  onError: false,
  timeout: false,
  bodyLimit: 1024 * 1024,
  bufferLimit: 16 * 1024 * 1024,
  unknownFields: 'reject',
  codecs: false,
  transaction: false,
  auth: 'none',
  authenticator: false,
  authorize: Object.freeze([]),
  rateLimit: false,
  cache: false,
  meta: Object.freeze({}),
};
