import type { ErrorClass } from '../errors/status-of';
import type { InterceptorLike } from '../pipeline/interceptor';
import type { Codec, ErrorHandler } from '../pipeline/settings';
import type { RouteDecorator } from './controller';
import { setting } from './settings';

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
