import { ServiceUnavailableError, TooManyRequestsError } from '../errors/statuses';
import type { Dependency } from '../modules/wiring';
import { rareWarning } from '../pipeline/logger';
import type { RequestContext } from '../pipeline/request-context';
import { andThen, attempt, type Stage, type Step } from '../pipeline/stage';
import { kindOf } from '../response/body';
import { clientKey } from './client-key';
import type { RateLimitOptions } from './settings';
import type { RateLimitResult, RateLimitRule, RateLimitStore } from './store';

export function rateLimiting(
  options: RateLimitOptions,
  rule: RateLimitRule,
  bucket: string,
  store: Dependency<RateLimitStore>,
): Stage {
  const keyOf = clientKey(options.by);
  const limit = String(rule.limit);
  const warn = rareWarning('the rate-limit store is down, so requests pass uncounted');

  function storeFailed(ctx: RequestContext, cause: unknown): 'uncounted' {
    if (options.failOpen !== true) {
      const headers = { 'retry-after': 1 };
      throw new ServiceUnavailableError('The rate-limit store is down.', {
        cause,
        code: 'RATE_LIMIT_UNAVAILABLE',
        headers,
      });
    }
    warn(ctx, cause);
    return 'uncounted';
  }

  function judge(ctx: RequestContext, next: Step, result: RateLimitResult | 'uncounted'): void | Promise<void> {
    if (result === 'uncounted') return next(ctx);
    const { held } = ctx.response;
    held.record(['ratelimit-limit', limit]);
    held.record(['ratelimit-remaining', String(Math.floor(result.remaining))]);
    held.record(['ratelimit-reset', seconds(result.reset)]);
    return result.allowed ? next(ctx) : refuse(ctx, result, options.onExceeded);
  }

  return {
    name: 'rateLimit',
    intercept: (ctx, next) =>
      andThen(ctx, keyOf(ctx), (key) => {
        const result = attempt(
          () => store.value.consume(`${bucket}|${key}`, rule),
          (cause) => storeFailed(ctx, cause),
        );
        return andThen(ctx, result, (verdict) => judge(ctx, next, verdict));
      }),
  };
}

function refuse(
  ctx: RequestContext,
  result: RateLimitResult,
  hook: RateLimitOptions['onExceeded'],
): void | Promise<void> {
  const { response } = ctx;
  const wait = seconds(result.retryAfter);
  const error = new TooManyRequestsError(`Too many requests. Try again in ${wait} s.`, { code: 'RATE_LIMITED' });
  response.header('retry-after', wait);
  ctx.runtime.app.emit('rateLimited', { route: ctx.route });
  if (hook === undefined) throw error;
  response.status = 429;
  return andThen(ctx, hook(ctx), (body) => {
    const isBody = typeof body === 'string' || (typeof body === 'object' && body !== null && body !== response);
    if (isBody) response.held.replace(body, kindOf(body) === 'value');
    if (response.held.isEmpty && response.status === 429) throw error;
    ctx.outcome.answerWith(error);
  });
}

function seconds(milliseconds: number): string {
  return String(Math.max(1, Math.ceil(milliseconds / 1000)));
}
