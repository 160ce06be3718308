import { isCount, optional, type Rules } from '../errors/rules';
import type { Context } from '../pipeline/context';
import type { Key, RouteInfo } from '../pipeline/settings';
import type { RouteDecorator } from '../routing/controller';
import { setting } from '../routing/settings';

declare module '../pipeline/settings' {
  interface RouteSettings {
    readonly cache?: CacheOptions | false;
  }
  interface ResolvedSettings {
    readonly cache: CacheOptions | false;
  }
}

declare module '../pipeline/events' {
  interface AppEvents {
    readonly cache: { readonly route: RouteInfo; readonly hit: boolean };
  }
}

export interface CacheOptions {
  readonly ttl: number;
  /** Starts every key, so that `CacheStore` can delete the entries together. */
  readonly prefix?: string;
  /** `undefined` leaves the request uncached. */
  readonly key?: (ctx: Context) => Key | Promise<Key>;
}

export const CACHE_FIELDS: Rules = {
  ttl: [isCount, 'a whole number of milliseconds above 0'],
  prefix: [optional((prefix) => typeof prefix === 'string'), 'a string'],
  key: [optional((key) => typeof key === 'function'), 'a function of the context'],
};

/**
 * Keeps the 200 answers to GET for `ttl` milliseconds, by URL and by what else they depend on, and answers
 * `If-None-Match`.
 *
 * @example
 * @Get('/articles') @Cache({ ttl: 30_000, prefix: 'articles' }) list() {}
 */
export function Cache(options: CacheOptions | false): RouteDecorator {
  return setting('cache', options);
}
