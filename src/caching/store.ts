/**
 * Where `@Cache` keeps responses. Inject it to invalidate them; provide one in any module to replace the default, which
 * is in memory. A method throws or rejects when the store is down.
 *
 * @example
 * await cache.delete('articles'); // everything kept by @Cache({ ttl, prefix: 'articles' })
 */
export abstract class CacheStore {
  abstract get(key: string): Uint8Array | undefined | Promise<Uint8Array | undefined>;
  /** Keeps `value` for `ttl` milliseconds at most. Given a `reservation`, it does so only if that still stands. */
  abstract set(key: string, value: Uint8Array, ttl: number, reservation?: string): void | Promise<void>;
  /** Removes every entry and reservation whose key starts with `prefix`, which is plain text and not a pattern. */
  abstract delete(prefix: string): void | Promise<void>;
  /**
   * Gives the reservation of `key`, a new one unless it has one, and makes it last for `ttl`. A store without this method
   * may keep a response that was being computed while `delete` ran.
   */
  reserve?(key: string, ttl: number): string | Promise<string>;
}
