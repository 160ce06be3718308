/** The size of a budget and how it refills. */
export interface RateLimitRule {
  readonly limit: number;
  readonly window: number;
  /** `'fixed'` refills all at once, `window` after the first request; `'smooth'` by one every `window / limit`. */
  readonly algorithm: 'fixed' | 'smooth';
}

/** The verdict on one request. */
export interface RateLimitResult {
  readonly allowed: boolean;
  /** How many more requests would be allowed right now. */
  readonly remaining: number;
  /** Milliseconds until the budget is whole again. */
  readonly reset: number;
  /** Milliseconds until a refused client may try again; 0 when `allowed`. */
  readonly retryAfter: number;
}

/**
 * Where rate limits are counted. Provide one in any module to replace the default, which is in memory.
 *
 * @example
 * const { allowed } = await store.consume(`mail:${address}`, { limit: 3, window: 3_600_000, algorithm: 'fixed' });
 */
export abstract class RateLimitStore {
  /** Takes one request from the budget of `key`, atomically. A refusal takes nothing. It throws when the store is down. */
  abstract consume(key: string, rule: RateLimitRule): RateLimitResult | Promise<RateLimitResult>;
}
