import { StateKey, type RequestContext } from '../pipeline/request-context';
import { toBuffer } from '../response/body';
import type { Entry } from './entry';
import type { CacheOptions } from './settings';
import { namesIn } from './vary';

/** Set to `true` on a context whose cookie is written further out, after the cache has decided. */
export const COOKIE_FOLLOWS = new StateKey<boolean>();

/** Set to `true` on a context whose session has been asked for. */
export const READS_SESSION = new StateKey<boolean>();

/** Whether the request's answer can depend only on what the key holds. */
export function mayServe(ctx: RequestContext, options: CacheOptions): boolean {
  const { method } = ctx;
  if ((method !== 'GET' && method !== 'HEAD') || hasBody(ctx)) return false;
  // An interceptor may have found a user, or begun the body.
  return (options.key !== undefined || !ctx.user) && ctx.response.held.isEmpty && !ctx.response.flushed;
}

function hasBody({ headers, request }: RequestContext): boolean {
  if (headers['transfer-encoding'] !== undefined) return true;
  if (headers['content-length'] !== undefined) return headers['content-length'] !== '0';
  // Over HTTP/2, a body needs neither header.
  return (request.raw as { stream?: { endAfterHeaders?: boolean } }).stream?.endAfterHeaders === false;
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
  if (!variesOnlyBy([held.header('vary') ?? []].flat(), hasKey, ['origin'])) return false;
  if (entry.form !== 'encoded') return true;
  // An interceptor that changed the value would have only bytes to work on during a hit.
  const sent = held.payload?.data;
  return sent !== undefined && entry.body.equals(typeof sent === 'string' ? Buffer.from(sent) : toBuffer(sent));
}

/** With no `key`, an answer that varies by more may be personal, and outlive what made it so: a session, say. */
function variesOnlyBy(vary: readonly string[], hasKey: boolean, harmless: readonly string[]): boolean {
  const names = namesIn(vary);
  if (hasKey) return !names.includes('*');
  return names.every((name) => name === 'accept' || name === 'accept-encoding' || harmless.includes(name));
}
