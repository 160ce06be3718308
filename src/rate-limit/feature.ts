import type { Problems } from '../errors/problems';
import { checkFields, isRecord } from '../errors/rules';
import { openApiHeader, type Feature, type Planning, type RoutePlanner, type RouteStages } from '../routing/feature';
import { inEffect, type Declared } from '../routing/settings';
import { RATE_LIMIT_FIELDS, writtenLimits, type RateLimitOptions } from './settings';
import { rateLimiting } from './stage';
import { MemoryRateLimitStore, RateLimitStore, type RateLimitRule } from './store';
import { warnIfUnidentified, type LimitUse } from './unidentified-user';

const HEADERS = {
  'RateLimit-Limit': openApiHeader('The number of requests allowed in a window.', 'integer'),
  'RateLimit-Remaining': openApiHeader('How many of them are left.', 'integer'),
  'RateLimit-Reset': openApiHeader('Seconds until the budget is whole again.', 'integer'),
};

export const rateLimits: Feature = {
  settings: { rateLimit: { expected: 'an object with limit and window', accepts: isRecord, default: false } },
  plan: planRateLimits,
  openapi({ rateLimit }) {
    if (!rateLimit) return;
    const description = `More than ${rateLimit.limit} requests in ${rateLimit.window / 1000} s.`;
    const headers = { 'Retry-After': openApiHeader('Seconds to wait.', 'integer'), ...HEADERS };
    const unavailable = !rateLimit.failOpen && { description: 'The rate limit could not be checked.' };
    return { headers: HEADERS, responses: { 429: { description, headers }, 503: unavailable } };
  },
};

/** Routes under one declaration get the same stage. */
function planRateLimits({ problems, wiring }: Planning): RoutePlanner {
  const store = wiring.appWide(RateLimitStore, { provide: RateLimitStore, useValue: new MemoryRateLimitStore() });
  const limits = new Map<object, LimitUse & { readonly stages: RouteStages | undefined }>();
  let appAuthenticates = false;
  const buckets = new Buckets(problems);

  function plan({ value, where }: Declared): RouteStages | undefined {
    if (!checkFields('rateLimit', value as object, RATE_LIMIT_FIELDS, where, problems)) return undefined;
    const options = value as RateLimitOptions;
    const rule = Object.freeze({
      limit: options.limit,
      window: options.window,
      algorithm: options.algorithm ?? 'fixed',
    });
    const bucket = options.bucket === undefined ? buckets.own(where) : buckets.named(options.bucket, rule, where);
    const stage = rateLimiting(options, rule, bucket, store);
    // A limit by address comes before authentication, so that it counts wrong credentials too.
    return (options.by ?? 'ip') === 'ip' ? { early: stage } : { outer: stage };
  }

  return (route) => {
    appAuthenticates ||= route.info.auth !== 'none';
    // The route for a 404 is planned last, and has no limit.
    if (route.info.kind === 'unmatched') {
      for (const limit of limits.values()) warnIfUnidentified(limit, appAuthenticates, problems);
    }
    const [declared] = inEffect(route.declared, 'rateLimit');
    if (declared === undefined) return undefined;
    const options = declared.value as RateLimitOptions;
    const identity = writtenLimits.has(options) ? options : declared;
    const limit = limits.get(identity) ?? { options, where: declared.where, routes: [], stages: plan(declared) };
    limits.set(identity, limit);
    limit.routes.push(route);
    return limit.stages;
  };
}

/** Names the budgets in the store. Every instance of an app comes to the same names. */
class Buckets {
  readonly #places = new Map<string, number>();
  readonly #named = new Map<string, { readonly size: string; readonly where: string }>();

  constructor(private readonly problems: Problems) {}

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
      const cause = `the bucket '${name}' allows ${size} here, but ${first.size} at ${first.where}.`;
      const fix = 'Give both the same limit, window and algorithm, or different buckets.';
      this.problems.add('INVALID_SETTING', where, cause, fix);
    }
    return name.replace(/[%@|]/g, encodeURIComponent);
  }
}
