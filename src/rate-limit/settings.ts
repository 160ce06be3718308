import { FLAG, FUNCTION, isCount, optional, type Rules } from '../errors/rules';
import type { Context } from '../pipeline/context';
import type { Key, RouteInfo } from '../pipeline/settings';
import type { RouteDecorator } from '../routing/controller';
import { writtenSettings } from '../routing/settings';

declare module '../pipeline/settings' {
  interface RouteSettings {
    readonly rateLimit?: RateLimitOptions | false;
  }
  interface ResolvedSettings {
    readonly rateLimit: RateLimitOptions | false;
  }
}

declare module '../pipeline/events' {
  interface AppEvents {
    readonly rateLimited: { readonly route: RouteInfo };
  }
}

export interface RateLimitOptions {
  readonly limit: number;
  readonly window: number;
  /** A function that gives `undefined` counts by address. */
  readonly by?: 'ip' | 'user' | ((ctx: Context) => Key | Promise<Key>);
  /** Routes that name one bucket share its budget. */
  readonly bucket?: string;
  readonly algorithm?: 'fixed' | 'smooth';
  /** Lets requests through while the store is down. */
  readonly failOpen?: boolean;
  readonly onExceeded?: (ctx: Context) => unknown;
}

export const RATE_LIMIT_FIELDS: Rules = {
  limit: [isCount, 'a whole number of requests above 0'],
  window: [isCount, 'a whole number of milliseconds above 0'],
  by: [optional((by) => by === 'ip' || by === 'user' || typeof by === 'function'), "'ip', 'user' or a function"],
  bucket: [optional((bucket) => typeof bucket === 'string' && bucket !== ''), 'a name'],
  algorithm: [optional((algorithm) => algorithm === 'fixed' || algorithm === 'smooth'), "'fixed' or 'smooth'"],
  failOpen: FLAG,
  onExceeded: FUNCTION,
};

/** The options of each `@RateLimit`, copied for each place. Controllers that inherit one from a base class share it. */
export const writtenLimits = new WeakSet<object>();

/**
 * Answers 429 once a client has made `limit` requests in `window` milliseconds. The routes under one declaration share
 * its budget.
 *
 * @example
 * @Post('/login') @RateLimit({ limit: 5, window: 60_000 }) login() {}
 */
export function RateLimit(options: RateLimitOptions | false): RouteDecorator {
  return (target: object, member?: string | symbol) => {
    const value = typeof options === 'object' ? { ...options } : options;
    if (typeof value === 'object') writtenLimits.add(value);
    writtenSettings.add(target, member, { key: 'rateLimit', value });
  };
}
