import { hash } from 'node:crypto';
import { ID_FIELDS, idOf, textOf } from '../auth/user-id';
import { ServiceUnavailableError, TooManyRequestsError } from '../errors/statuses';
import { isThenable } from '../modules/promises';
import type { Dependency } from '../modules/wiring';
import type { Context } from '../pipeline/context';
import { rareWarning } from '../pipeline/logger';
import type { RequestContext } from '../pipeline/request-context';
import { andThen, attempt, type Stage, type Step } from '../pipeline/stage';
import { isUnixPeer } from '../pipeline/unix-socket';
import { kindOf } from '../response/body';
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

/** The function that tells whose budget a request spends. Each kind of key has its own mark, so none can pose as another. */
function clientKey(by: RateLimitOptions['by'] = 'ip'): (ctx: Context) => string | Promise<string> {
  const byAddress = addressKey();
  // A name may be a credential, or as long as a header, so the store gets its digest.
  const named = (kind: string, name: string | undefined, ctx: Context): string =>
    name === undefined ? byAddress(ctx) : `${kind}:${hash('sha256', name, 'base64url')}`;
  if (by === 'ip') return byAddress;
  if (by === 'user') {
    const warn = rareWarning(`the rate limit counts by address, as the user has none of: ${ID_FIELDS.join(', ')}`);
    return (ctx) => {
      const id = idOf(ctx.user);
      if (id === undefined && ctx.user) warn(ctx);
      return named('user', id, ctx);
    };
  }
  return (ctx) => {
    const key = by(ctx);
    if (!isThenable(key)) return named('key', textOf(key), ctx);
    return Promise.resolve(key).then((arrived) => named('key', textOf(arrived), ctx));
  };
}

const NO_ADDRESS =
  'a peer on a Unix socket has no address, so its clients share one rate limit: ' +
  "list 'unix' in clientIp.trustedProxies, and have the proxy send the client's address";

function addressKey(): (ctx: Context) => string {
  const warn = rareWarning(NO_ADDRESS);
  return (ctx) => {
    const { ip } = ctx;
    if (ip === '' && isUnixPeer(ctx.request.raw.socket)) warn(ctx);
    return `ip:${ip.includes(':') ? networkOf(ip) : ip}`;
  };
}

/** One subscriber holds a whole IPv6 /64. */
function networkOf(address: string): string {
  // The URL parser gives one spelling for each address, with a dotted tail as two groups.
  const canonical = new URL(`http://[${address.replace(/%.*/, '')}]`).hostname.slice(1, -1);
  const [head = [], tail = []] = canonical.split('::').map((half) => (half === '' ? [] : half.split(':')));
  const groups = [...head, ...Array<string>(8 - head.length - tail.length).fill('0'), ...tail];
  const network = groups.slice(0, 4).join(':');
  // These two hold IPv4 clients, mapped or translated, and each of them is someone else.
  return network === '0:0:0:0' || network === '64:ff9b:0:0' ? canonical : `${network}::/64`;
}
