/** A 200 answer, as it is kept. */
export interface CachedResponse {
  /** Lower-case names; `etag` is among them. */
  readonly headers: Readonly<Record<string, string | readonly string[]>>;
  readonly body: Uint8Array;
}

/**
 * Where `@Cache` keeps responses. Inject it to invalidate them; provide one in any module to replace the default, which
 * is in memory. A method throws or rejects when the store is down.
 *
 * @example
 * await cache.delete('articles'); // everything kept by @Cache({ ttl, prefix: 'articles' })
 */
export abstract class CacheStore {
  abstract get(key: string): CachedResponse | undefined | Promise<CachedResponse | undefined>;
  /** Keeps `response` for `ttl` milliseconds at most. */
  abstract set(key: string, response: CachedResponse, ttl: number): void | Promise<void>;
  /** Removes every entry whose key starts with `prefix`, which is plain text and not a pattern. */
  abstract delete(prefix: string): void | Promise<void>;
}
