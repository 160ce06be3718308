import { hash } from 'node:crypto';
import { NEGOTIATED } from '../output/negotiation';
import { StateKey, type RequestContext } from '../pipeline/request-context';
import { toBuffer } from '../response/body';
import type { Entry } from './entry';
import type { CacheOptions } from './settings';

/** Set to `true` on a context whose cookie is written further out, after the cache has decided. */
export const COOKIE_FOLLOWS = new StateKey<boolean>();

/** Whether the request's answer can depend only on what the key holds. */
export function mayServe(ctx: RequestContext, options: CacheOptions): boolean {
  const { method, headers } = ctx;
  if (method !== 'GET' && method !== 'HEAD') return false;
  if (headers['transfer-encoding'] !== undefined || (headers['content-length'] ?? '0') !== '0') return false;
  // An interceptor may have found a user, or begun the body.
  return (options.key !== undefined || !ctx.user) && ctx.response.held.isEmpty && !ctx.response.flushed;
}

/** The prefix and then the path or the route's own key, for `delete` to match; then a digest of all that tells answers apart. */
export function keyOf(ctx: RequestContext, { prefix = '' }: CacheOptions, own: string | undefined): string {
  const type = ctx.stateOf(NEGOTIATED)?.type;
  // Instances may listen on different ports. Whatever else the header holds counts, as a handler may echo it.
  const host = ctx.request.host.replace(/:\d+$/, '');
  const digest = hash('sha256', JSON.stringify([host, ctx.request.originalUrl, type, own]), 'base64url');
  return `${prefix}${prefix === '' || prefix.endsWith(':') ? '' : ':'}${own ?? ctx.path}#${digest}`;
}

/** Whether the handler's own headers let others have its answer. A `key` vouches for whom they are. */
export function mayShare({ headers }: Entry, hasKey: boolean): boolean {
  return headers.every(([name, , values]) => {
    if (name === 'set-cookie' || name === 'content-encoding') return values.length === 0;
    if (name === 'vary') return variesOnlyBy(values, hasKey, []);
    if (name !== 'cache-control') return true;
    return !(hasKey ? /\bno-store\b/i : /\b(?:no-store|private)\b/i).test(values.join());
  });
}

/** Whether the request as a whole succeeded, now that the interceptors and the transaction are done. */
export function mayKeep(ctx: RequestContext, entry: Entry, hasKey: boolean): boolean {
  const { held } = ctx.response;
  if (ctx.stateOf(COOKIE_FOLLOWS) === true) return false;
  const { committed, failures } = ctx.outcome;
  const succeeded = committed || (ctx.route.transaction === false && failures === 0 && !ctx.aborted);
  if (!succeeded || held.status !== 200 || held.header('set-cookie') !== undefined) return false;
  // CORS varies by origin in its own headers alone, which are made anew for each hit.
  if (!variesOnlyBy([held.header('vary') ?? []].flat(), hasKey, ['origin'])) return false;
  if (entry.form !== 'encoded') return true;
  // An interceptor that changed the value would have only bytes to work on during a hit.
  const sent = held.payload?.data;
  return sent !== undefined && entry.body.equals(typeof sent === 'string' ? Buffer.from(sent) : toBuffer(sent));
}

function variesOnlyBy(vary: readonly string[], hasKey: boolean, harmless: readonly string[]): boolean {
  const names = vary.flatMap((value) => value.toLowerCase().match(/[^\s,]+/g) ?? []);
  if (hasKey) return !names.includes('*');
  return names.every((name) => name === 'accept' || name === 'accept-encoding' || harmless.includes(name));
}
