import { BoundedMap, type MemoryStoreOptions } from '../stores/bounded-map';
import { spendFixed, spendSmooth, type Budget } from './algorithms';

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

/**
 * The default `RateLimitStore`: this process's memory, 24 MiB unless `maxSize` says otherwise.
 *
 * @example
 * providers: [{ provide: RateLimitStore, useValue: new MemoryRateLimitStore({ maxSize: 128 * 2 ** 20 }) }]
 */
export class MemoryRateLimitStore extends RateLimitStore {
  readonly #budgets: BoundedMap<Budget>;

  constructor(options: MemoryStoreOptions = {}) {
    super();
    this.#budgets = new BoundedMap('MemoryRateLimitStore', options, 24 * 2 ** 20);
  }

  consume(key: string, rule: RateLimitRule): RateLimitResult {
    const now = Date.now();
    const id = `${rule.algorithm}:${key}`;
    let budget = this.#budgets.get(id, now);
    if (budget === undefined) {
      budget = { used: 0, updatedAt: now, expiresAt: now + rule.window };
      if (!this.#budgets.set(id, budget, 0)) throw new RangeError("The key is larger than the store's maxSize.");
    }
    return rule.algorithm === 'smooth' ? spendSmooth(budget, rule, now) : spendFixed(budget, rule, now);
  }
}
