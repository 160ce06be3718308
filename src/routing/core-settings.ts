import { isErrorStatus } from '../errors/http-error';
import { isRecord, MAX_TIMER } from '../errors/rules';
import type { ErrorClass } from '../errors/status-of';
import { isClass } from '../modules/token';
import type { InterceptorLike } from '../pipeline/interceptor';
import type { Codec, ErrorHandler } from '../pipeline/settings';
import type { RouteDecorator } from './controller';
import { ADDS_UP, isCallable, setting, type SettingRules } from './settings';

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

const isSize = (value: unknown): boolean => value === Infinity || (Number.isInteger(value) && (value as number) >= 0);
const isMapping = (value: unknown): boolean => Array.isArray(value) && isClass(value[0]) && isErrorStatus(value[1]);
const isCodec = (value: unknown): boolean =>
  isRecord(value) &&
  Array.isArray(value.mediaTypes) &&
  value.mediaTypes.length > 0 &&
  [value.decode, value.encode].some((method) => typeof method === 'function');

/** The settings that belong to no feature. */
export const CORE_SETTINGS: SettingRules = {
  interceptors: { expected: 'a list of interceptors', accepts: Array.isArray, ...ADDS_UP, forUnmatched: true },
  errors: {
    expected: 'a list of [ErrorClass, status from 400 to 599] pairs',
    accepts: (value) => Array.isArray(value) && value.every(isMapping),
    ...ADDS_UP,
    forUnmatched: true,
  },
  onError: { expected: 'a function', accepts: isCallable, default: false, forUnmatched: true },
  timeout: {
    expected: `a number of milliseconds from 1 to ${MAX_TIMER}`,
    accepts: (value) => typeof value === 'number' && value >= 1 && value <= MAX_TIMER,
    default: false,
    forUnmatched: true,
  },
  bodyLimit: { expected: 'a whole number of bytes', accepts: isSize, default: 2 ** 20, forUnmatched: true },
  bufferLimit: { expected: 'a whole number of bytes', accepts: isSize, default: 16 * 2 ** 20, forUnmatched: true },
  unknownFields: {
    expected: "'reject' or 'strip'",
    accepts: (it) => it === 'reject' || it === 'strip',
    default: 'reject',
  },
  codecs: {
    expected: 'one or more codecs, such as json()',
    accepts: (value) => Array.isArray(value) && value.length > 0 && value.every(isCodec),
    default: false,
  },
  meta: {
    expected: 'an object',
    accepts: isRecord,
    default: Object.freeze({}),
    combine: (values) => Object.assign({}, ...values) as Record<string, unknown>,
    forUnmatched: true,
  },
};
