import type { RateLimitResult, RateLimitRule } from './store';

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
export interface Budget {
  /** Requests for `'fixed'`, the bucket's level for `'smooth'`. */
  used: number;
  updatedAt: number;
  expiresAt: number;
}

export function spendFixed(budget: Budget, rule: RateLimitRule, now: number): RateLimitResult {
  // The bound matters when the clock was set back.
  budget.expiresAt = Math.min(budget.expiresAt, now + rule.window);
  const allowed = budget.used < rule.limit;
  if (allowed) budget.used++;
  return fixedResult(rule, allowed, budget.used, budget.expiresAt - now);
}

export function spendSmooth(budget: Budget, rule: RateLimitRule, now: number): RateLimitResult {
  const level = Math.max(0, budget.used - Math.max(0, now - budget.updatedAt) * rule.limit);
  const allowed = level <= (rule.limit - 1) * rule.window;
  budget.used = allowed ? level + rule.window : level;
  budget.updatedAt = now;
  const result = smoothResult(rule, allowed, budget.used);
  budget.expiresAt = now + result.reset;
  return result;
}
