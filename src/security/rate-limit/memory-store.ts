import { BoundedMap, type MemoryStoreOptions } from '../bounded-map';
import { spendFixed, spendSmooth, type Budget } from './algorithms';
import { RateLimitStore, type RateLimitResult, type RateLimitRule } from './store';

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
