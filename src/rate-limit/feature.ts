import type { Problems } from '../errors/problems';
import { checkFields, isCount, optional, type Rules } from '../errors/rules';
import type { RateLimitOptions } from '../pipeline/settings';
import type { Stage } from '../pipeline/stage';
import type { Planning } from '../routing/feature';
import type { RouteEntry } from '../routing/route-entry';
import { inEffect, type Declared } from '../routing/setting-inheritance';
import { writtenLimits } from './settings';
import { rateLimiting } from './stage';
import { MemoryRateLimitStore, RateLimitStore, type RateLimitRule } from './store';

const FIELDS: Rules = {
  limit: [isCount, 'a whole number of requests above 0'],
  window: [isCount, 'a whole number of milliseconds above 0'],
  by: [optional((by) => by === 'ip' || by === 'user' || typeof by === 'function'), "'ip', 'user' or a function"],
  bucket: [optional((bucket) => typeof bucket === 'string' && bucket !== ''), 'a name'],
  algorithm: [optional((algorithm) => algorithm === 'fixed' || algorithm === 'smooth'), "'fixed' or 'smooth'"],
  failOpen: [optional((failOpen) => typeof failOpen === 'boolean'), 'true or false'],
  onExceeded: [optional((hook) => typeof hook === 'function'), 'a function'],
};

/** Gives each route the stage of its rate limit. Routes under one declaration get the same stage. */
export function planRateLimits({ problems, wiring }: Planning): (route: RouteEntry) => Stage | undefined {
  const store = wiring.appWide(RateLimitStore, { provide: RateLimitStore, useValue: new MemoryRateLimitStore() });
  const stages = new Map<object, Stage | undefined>();
  const buckets = new Buckets(problems);

  function plan({ value, where }: Declared): Stage | undefined {
    if (!checkFields('rateLimit', value as object, FIELDS, where, problems)) return undefined;
    const options = value as RateLimitOptions;
    const rule = Object.freeze({
      limit: options.limit,
      window: options.window,
      algorithm: options.algorithm ?? 'fixed',
    });
    const bucket = options.bucket === undefined ? buckets.own(where) : buckets.named(options.bucket, rule, where);
    return rateLimiting(options, rule, bucket, store);
  }

  return (route) => {
    const [declared] = inEffect(route.declared, 'rateLimit');
    if (declared === undefined) return undefined;
    const identity = writtenLimits.has(declared.value as object) ? (declared.value as object) : declared;
    if (!stages.has(identity)) stages.set(identity, plan(declared));
    return stages.get(identity);
  };
}

/** Names the budgets in the store. Every instance of an app comes to the same names. */
class Buckets {
  readonly #problems: Problems;
  readonly #places = new Map<string, number>();
  readonly #named = new Map<string, { readonly size: string; readonly where: string }>();

  constructor(problems: Problems) {
    this.#problems = problems;
  }

  own(where: string): string {
    // Two classes may have one name.
    const count = (this.#places.get(where) ?? 0) + 1;
    this.#places.set(where, count);
    return count === 1 ? `@${where}` : `@${where}#${count}`;
  }

  named(name: string, rule: RateLimitRule, where: string): string {
    const size = `${rule.limit} in ${rule.window} ms (${rule.algorithm})`;
    const first = this.#named.get(name) ?? { size, where };
    this.#named.set(name, first);
    if (first.size !== size) {
      this.#problems.add(
        'INVALID_SETTING',
        where,
        `the bucket '${name}' allows ${size} here, but ${first.size} at ${first.where}.`,
        'Give both the same limit, window and algorithm, or different buckets.',
      );
    }
    return name.replace(/[%@|]/g, encodeURIComponent);
  }
}
