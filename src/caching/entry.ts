import { hash } from 'node:crypto';
import { NEGOTIATED } from '../output/negotiation';
import { encodedBody } from '../pipeline/encoding';
import type { RequestContext } from '../pipeline/request-context';
import { toBuffer, type Encoded } from '../response/body';
import { applyChanges, changesSince, type HeaderChange } from '../response/header-changes';

/** What a handler answered, before any interceptor changed it. */
export interface Entry {
  /** What an interceptor gets as `response.body` on a hit. `'encoded'` bytes came from a codec and have no way back. */
  readonly form: 'json' | 'text' | 'bytes' | 'encoded';
  readonly type: string | undefined;
  readonly etag: string;
  readonly headers: readonly HeaderChange[];
  /** When the handler answered, in milliseconds since 1970. Format 1 does not say. */
  readonly at: number | undefined;
  /** Whether the body was sent as a string. Fastify and its hooks treat one differently from bytes. */
  readonly isString: boolean;
  /** Whether the `Content-Type` among the headers is a page's own, which goes if an interceptor replaces the page. */
  readonly page?: true | undefined;
  readonly body: Buffer;
}

/** What a hit has put in the response. */
export interface Hit {
  readonly payload: Encoded;
  readonly etag: string;
}

const FORMAT = 2;
const MAX_BODY = 8 * 2 ** 20;
const JSON_TYPES = /^application\/(?:[\w.-]+\+)?json\b/;

function etagOf(data: Encoded['data']): string {
  // It is weak, as compression further out changes the bytes.
  return `W/"${hash('sha256', data, 'base64url').slice(0, 27)}"`;
}

/** The handler's answer as an entry, unless it streams, has trailers, is too large or cannot be encoded as it stands. */
export function capture(ctx: RequestContext): Entry | undefined {
  const { held } = ctx.response;
  if (!ctx.outcome.writable || ctx.outcome.flushed || held.handlerSetTrailers) return undefined;
  let encoded: Encoded | undefined;
  try {
    encoded = encodedBody(ctx);
  } catch {
    // An interceptor may yet make it fit the codec. If none does, encoding fails again and is reported.
    return undefined;
  }
  if (encoded === undefined || Buffer.byteLength(encoded.data) > MAX_BODY) return undefined;
  const body = Buffer.from(encoded.data);
  const headers = changesSince(held.journal, held.journal.length - held.handlerHeaders.length);
  const head = { form: formOf(ctx, encoded), type: encoded.type, etag: etagOf(body), headers };
  const page = held.hasPageType && head.headers.some(([name]) => name === 'content-type') ? true : undefined;
  return { ...head, at: Date.now(), isString: typeof encoded.data === 'string', page, body };
}

/** Answers with `entry`, as if its handler had run. The payload stands for as long as no interceptor reads it. */
export function replay(ctx: RequestContext, { form, type, etag, headers, at, isString, page, body }: Entry): Hit {
  const { response } = ctx;
  applyChanges(response, headers);
  if (page) response.removeHeader('content-type');
  if (at !== undefined) response.header('age', ageOf(at, response.getHeader('age')));
  const payload = { data: isString ? body.toString() : body, type };
  response.held.preset(payload, (): unknown => {
    if (form === 'json') return JSON.parse(body.toString());
    if (form === 'text') return body.toString();
    if (type !== undefined && response.getHeader('content-type') === undefined) response.header('content-type', type);
    // The bytes are shared with every other hit.
    return Buffer.from(body);
  });
  if (page) response.held.markPage();
  return { payload, etag };
}

/** A handler that passes on another cache's answer may have given it an age. Another instance's clock may be ahead. */
function ageOf(at: number, given: unknown): number {
  const initial = typeof given === 'string' && /^\d{1,10}$/.test(given) ? Number(given) : 0;
  return initial + Math.max(0, Math.floor((Date.now() - at) / 1000));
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
    const head = JSON.parse(bytes.toString('utf8', 0, end)) as Omit<Entry, 'isString'> & Record<string, unknown>;
    const { v, form, type, etag, headers, at, isString, page } = head;
    if (!Array.isArray(headers) || !(v === 1 || (v === FORMAT && typeof at === 'number'))) return undefined;
    return { form, type, etag, headers, at, isString: isString === true, page, body: bytes.subarray(end + 1) };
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

function matchesAny(ifNoneMatch: string | undefined, etag: string): boolean {
  if (ifNoneMatch === undefined) return false;
  const opaque = etag.replace(/^W\//, '');
  return ifNoneMatch === '*' || ifNoneMatch.split(',').some((tag) => tag.trim().replace(/^W\//, '') === opaque);
}

/** Tags what will really be sent, and turns it into a 304 if the client has it. */
export function revalidate(ctx: RequestContext, hit: Hit | undefined): void {
  const { held } = ctx.response;
  const { payload } = held;
  if (held.status !== 200 || payload === undefined || !ctx.outcome.held) return;
  const etag = String(held.header('etag') ?? (hit?.payload === payload ? hit.etag : etagOf(payload.data)));
  held.record(['etag', etag]);
  if (ctx.route.auth !== 'none' && held.header('cache-control') === undefined)
    held.record(['cache-control', 'private']);
  if (matchesAny(ctx.headers['if-none-match'], etag)) held.status = 304;
}
