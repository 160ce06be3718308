import { hash } from 'node:crypto';
import { NEGOTIATED } from '../output/negotiation';
import { encodedBody } from '../pipeline/encoding';
import { StateKey, type RequestContext } from '../pipeline/request-context';
import { toBuffer, type Encoded } from '../response/body';
import { currentHeaders } from '../response/headers';
import type { HeldResponse } from '../response/held-response';
import type { CacheOptions } from './settings';

/** What a handler answered, before any interceptor changed it. */
export interface Entry {
  /** What an interceptor gets as `response.body` on a hit. `'encoded'` bytes came from a codec and have no way back. */
  readonly form: 'json' | 'text' | 'bytes' | 'encoded';
  readonly type: string | undefined;
  readonly etag: string;
  /** A header with no values was removed. */
  readonly headers: readonly (readonly [name: string, how: 'set' | 'add', values: string[]])[];
  readonly body: Buffer;
}

const FORMAT = 1;
const MAX_BODY = 8 * 2 ** 20;
const JSON_TYPES = /^application\/(?:[\w.-]+\+)?json\b/;

export function etagOf(data: Encoded['data']): string {
  // It is weak, as compression further out changes the bytes.
  return `W/"${hash('sha256', data, 'base64url').slice(0, 27)}"`;
}

/** The handler's answer as an entry, unless it streams, is too large or cannot be encoded as it stands. */
export function capture(ctx: RequestContext): Entry | undefined {
  const { held } = ctx.response;
  if (!ctx.outcome.writable || ctx.outcome.flushed) return undefined;
  let encoded: Encoded | undefined;
  try {
    encoded = encodedBody(ctx);
  } catch {
    // An interceptor may yet make it fit the codec. If none does, encoding fails again and is reported.
    return undefined;
  }
  if (encoded === undefined || Buffer.byteLength(encoded.data) > MAX_BODY) return undefined;
  const body = Buffer.from(encoded.data);
  return { form: formOf(ctx, encoded), type: encoded.type, etag: etagOf(body), headers: headersOf(held), body };
}

/** Answers with `entry`, as if its handler had run. The result is the payload for as long as no interceptor reads it. */
export function replay(ctx: RequestContext, { form, type, headers, body }: Entry): Encoded {
  const { response } = ctx;
  for (const [name, how, values] of headers) {
    const value = values.length === 1 ? values[0] : values;
    if (value === undefined || values.length === 0) response.removeHeader(name);
    else if (how === 'add') response.appendHeader(name, value);
    else response.header(name, value);
  }
  const payload = { data: body, type };
  response.held.preset(payload, (): unknown => {
    if (form === 'json') return JSON.parse(body.toString());
    if (form === 'text') return body.toString();
    if (type !== undefined && response.getHeader('content-type') === undefined) response.header('content-type', type);
    // The bytes are shared with every other hit.
    return Buffer.from(body);
  });
  return payload;
}

/** One line of JSON, then the body. */
export function serialize({ body, ...head }: Entry): Buffer {
  return Buffer.concat([Buffer.from(`${JSON.stringify({ v: FORMAT, ...head })}\n`), body]);
}

/** An entry that is damaged or of another format is a miss, and the next response overwrites it. */
export function deserialize(stored: unknown): Entry | undefined {
  if (!ArrayBuffer.isView(stored)) return undefined;
  const bytes = toBuffer(stored);
  const end = bytes.indexOf(0x0a);
  try {
    const { v, form, type, etag, headers } = JSON.parse(bytes.toString('utf8', 0, end)) as Entry & { v: unknown };
    return v === FORMAT && Array.isArray(headers)
      ? { form, type, etag, headers, body: bytes.subarray(end + 1) }
      : undefined;
  } catch {
    return undefined;
  }
}

function formOf(ctx: RequestContext, { data, type = '' }: Encoded): Entry['form'] {
  const { kind, asJson } = ctx.response.held;
  if (kind !== 'value') return kind === 'text' ? 'text' : 'bytes';
  // Parsed and encoded again, a JSON string would turn into text, and forced JSON into the negotiated type.
  const isString = data[0] === '"' || data[0] === 0x22;
  return JSON_TYPES.test(type) && !isString && !(asJson && ctx.stateOf(NEGOTIATED) !== undefined) ? 'json' : 'encoded';
}

function headersOf({ journal, handlerHeaders }: HeldResponse): Entry['headers'] {
  const before = currentHeaders(journal.slice(0, journal.length - handlerHeaders.length));
  return [...currentHeaders(handlerHeaders)].map(([name, value = []]) => {
    // What the handler appended to is an interceptor's, and belongs to this request alone.
    const earlier = [before.get(name) ?? []].flat();
    const values = [value].flat();
    const appended =
      earlier.length > 0 && values.length > earlier.length && earlier.every((one, i) => one === values[i]);
    return appended ? [name, 'add', values.slice(earlier.length)] : [name, 'set', values];
  });
}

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

export function matchesAny(ifNoneMatch: string | undefined, etag: string): boolean {
  if (ifNoneMatch === undefined) return false;
  const opaque = etag.replace(/^W\//, '');
  return ifNoneMatch === '*' || ifNoneMatch.split(',').some((tag) => tag.trim().replace(/^W\//, '') === opaque);
}

function variesOnlyBy(vary: readonly string[], hasKey: boolean, harmless: readonly string[]): boolean {
  const names = vary.flatMap((value) => value.toLowerCase().match(/[^\s,]+/g) ?? []);
  if (hasKey) return !names.includes('*');
  return names.every((name) => name === 'accept' || name === 'accept-encoding' || harmless.includes(name));
}
