// What makes two requests the same. The digests are stored, so a change here is a change of the table's format.

import { createHash, hash } from 'node:crypto';
import { BadRequestError } from '../errors/statuses';
import { outersOf } from '../pipeline/mounted-commit';
import type { RequestContext } from '../pipeline/request-context';
import { originForm } from '../pipeline/request-target';
import { entryOf } from '../routing/route-entry';
import { ownerOfScope, ownerOfUser } from './owner';
import type { IdempotentOptions } from './settings';

const HEADER = 'idempotency-key';
const QUOTED = /^"((?:[^"\\]|\\["\\])*)"$/;
const PRINTABLE = /^[\x20-\x7e]{1,255}$/;

/** The request's key, less its quotes. */
export function keyOf(ctx: RequestContext): string | undefined {
  const given = ctx.headers[HEADER];
  if (given === undefined) return undefined;
  const text = [given].flat().join(', ');
  const quoted = text.startsWith('"');
  const key = quoted ? QUOTED.exec(text)?.[1]?.replace(/\\(.)/g, '$1') : text;
  // Node, `fetch` and proxies all join a repeated header like this.
  const repeated = quoted ? key === undefined && text.includes('", ') : text.includes(', ');
  if (key !== undefined && !repeated && PRINTABLE.test(key)) return key;
  const message = repeated
    ? 'The Idempotency-Key was sent more than once.'
    : 'An Idempotency-Key has 1 to 255 printable ASCII characters, bare or in double quotes.';
  throw new BadRequestError(message, { code: 'IDEMPOTENCY_KEY_INVALID' });
}

/** The digest of a key and its owner. The parameters of a host count, since each tenant may number its own users. */
export async function keyId(ctx: RequestContext, key: string, scope: IdempotentOptions['scope']): Promise<Buffer> {
  const owner = scope === undefined ? ownerOfUser(ctx.user) : ownerOfScope(await scope(ctx));
  const tenant = [ctx, ...outersOf(ctx.request.raw)].flatMap(({ route, params }) =>
    (entryOf(route)?.host?.params ?? []).map((name) => params[name]),
  );
  return hash('sha256', JSON.stringify([...owner, tenant, key]), 'buffer');
}

/** The digest of the method, the declared host, the path and query as they were sent and as routed, and the body. */
export async function requestDigest(ctx: RequestContext): Promise<Buffer> {
  const body = await ctx.runtime.bodyDigest(ctx);
  const apps = [ctx, ...outersOf(ctx.request.raw)];
  const hosts = apps.flatMap(({ route }) => route.host || []);
  // A rewrite may choose the route by a header.
  const urls = new Set([ctx.request.originalUrl, ...apps.map(({ request }) => request.url)].map(originForm));
  const head = JSON.stringify([ctx.method, hosts, ...urls]);
  return createHash('sha256').update(head).update(body).digest();
}
