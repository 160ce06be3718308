import { BoundedMap, type MemoryStoreOptions } from '../stores/bounded-map';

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

export function fixedResult(rule: RateLimitRule, allowed: boolean, used: number, reset: number): RateLimitResult {
  return { allowed, remaining: Math.max(0, rule.limit - used), reset, retryAfter: allowed ? 0 : reset };
}

/**
 * The smooth algorithm is a leaky bucket in whole numbers, so that no rounding builds up: a request adds `window` to
 * the level, each millisecond drains `limit`, and the bucket holds `limit * window`.
 */
export function smoothResult({ limit, window }: RateLimitRule, allowed: boolean, level: number): RateLimitResult {
  return {
    allowed,
    remaining: Math.max(0, limit - Math.ceil(level / window)),
    reset: Math.ceil(level / limit),
    retryAfter: allowed ? 0 : Math.ceil((level - (limit - 1) * window) / limit),
  };
}

/** What one client has spent. */
interface Budget {
  /** Requests for `'fixed'`, the bucket's level for `'smooth'`. */
  used: number;
  updatedAt: number;
  expiresAt: number;
}

function spendFixed(budget: Budget, rule: RateLimitRule, now: number): RateLimitResult {
  // The bound matters when the clock was set back.
  budget.expiresAt = Math.min(budget.expiresAt, now + rule.window);
  const allowed = budget.used < rule.limit;
  if (allowed) budget.used++;
  return fixedResult(rule, allowed, budget.used, budget.expiresAt - now);
}

function spendSmooth(budget: Budget, rule: RateLimitRule, now: number): RateLimitResult {
  const level = Math.max(0, budget.used - Math.max(0, now - budget.updatedAt) * rule.limit);
  const allowed = level <= (rule.limit - 1) * rule.window;
  budget.used = allowed ? level + rule.window : level;
  budget.updatedAt = now;
  const result = smoothResult(rule, allowed, budget.used);
  budget.expiresAt = now + result.reset;
  return result;
}
