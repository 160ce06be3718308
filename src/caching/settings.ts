import type { CacheOptions } from '../pipeline/settings';
import type { RouteDecorator } from '../routing/controller';
import { setting } from '../routing/settings';

/**
 * Keeps the 200 answers to GET for `ttl` milliseconds, by URL and negotiated type, and answers `If-None-Match`.
 *
 * @example
 * @Get('/articles') @Cache({ ttl: 30_000, prefix: 'articles' }) list() {}
 */
export function Cache(options: CacheOptions | false): RouteDecorator {
  return setting('cache', options);
}
