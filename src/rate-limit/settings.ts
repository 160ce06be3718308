import type { RateLimitOptions } from '../pipeline/settings';
import type { RouteDecorator } from '../routing/controller';
import { writtenSettings } from '../routing/settings';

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
