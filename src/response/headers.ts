import { validateHeaderName, validateHeaderValue, type ServerResponse } from 'node:http';
import type { Exchange } from './exchange';

export type HeaderValue = string | number | readonly string[];

export type HeaderEntry = readonly [name: string, value: string | string[] | undefined];

const MAX_KNOWN_NAMES = 256;
const knownNames = new Map<string, string>();

/** An app sets the same few names on every request, so each is checked once. */
function checkedName(name: string): string {
  const known = knownNames.get(name);
  if (known !== undefined) return known;
  validateHeaderName(name);
  if (knownNames.size < MAX_KNOWN_NAMES) knownNames.set(name, name.toLowerCase());
  return name.toLowerCase();
}

/** A header as it will be sent. A bad one throws here, while the request can still fail, and never at the socket. */
export function checkedHeader(name: string, value: HeaderValue): HeaderEntry {
  // `undefined` from untyped code would otherwise be sent as that word.
  validateHeaderValue(name, value as string);
  const key = checkedName(name);
  if (key === 'content-length' && !/^\d+$/.test(String(value)))
    throw new TypeError('Content-Length is a whole number.');
  return [key, Array.isArray(value) ? value.map(String) : String(value)];
}

/** The latest value of each header in a list of changes. Going back in time is cutting the list short. */
export function currentHeaders(journal: readonly HeaderEntry[]): Map<string, string | string[] | undefined> {
  return new Map(journal);
}

const COMBINED = new Set(['set-cookie', 'vary', 'content-type']);
/** How a body is framed is for Node to say, and it throws on a `Trailer` that it cannot send. */
const FRAMING = new Set(['transfer-encoding', 'trailer']);
const NOT_IN_HTTP2 = new Set(['connection', 'keep-alive', 'proxy-connection', 'upgrade', 'te']);
const BEYOND_ASCII = /[\x80-\xff]/;

export interface Head {
  readonly status: number;
  readonly journal: readonly HeaderEntry[];
}

export function allowsBody(status: number): boolean {
  return status !== 204 && status !== 205 && status !== 304;
}

/** Hands the status and the headers to Fastify, whose hooks may have set some of their own. */
export function sendHead(exchange: Exchange, { status, journal }: Head, type: string | undefined): void {
  const { reply } = exchange;
  const http2 = exchange.request.raw.httpVersionMajor === 2;
  reply.raw.statusCode = status;
  if (type !== undefined) reply.header('content-type', type);
  if (exchange.runtime.app.closing && !http2) reply.header('connection', 'close');
  for (const entry of journal) {
    const [name, value] = entry;
    // A later entry replaces an earlier one, except where it is combined with what Fastify or the body has set.
    if (COMBINED.has(name) && journal.findLast((other) => other[0] === name) !== entry) continue;
    if (FRAMING.has(name) || (http2 && NOT_IN_HTTP2.has(name))) continue;
    if (!http2 && value !== undefined && BEYOND_ASCII.test(String(value))) keepHeadInLatin1(reply.raw);
    if (value === undefined) {
      if (name !== 'content-type') reply.removeHeader(name);
    } else if (name === 'vary') reply.header(name, joinedVary(reply.getHeader(name), value));
    else if (name === 'location') reply.header(name, located(exchange, value));
    else reply.header(name, Array.isArray(value) && value.length === 1 ? value[0] : value);
  }
}

/** The `Vary` of Fastify's hooks, followed by the names that the response adds to it. */
function joinedVary(fromHooks: HeaderValue | undefined, own: string | string[]): string {
  if (fromHooks === undefined) return [own].flat().join(', ');
  const present = [fromHooks].flat().join(', ');
  const known = present.toLowerCase().split(/\s*,\s*/);
  const added = String(own)
    .match(/[^\s,]+/g)
    ?.filter((name) => !known.includes(name.toLowerCase()));
  return [present, ...(added ?? [])].join(', ');
}

function located({ runtime, request }: Exchange, value: string | string[]): string | string[] {
  const only = typeof value === 'string' ? value : value.length === 1 ? value[0] : undefined;
  return only === undefined ? value : runtime.app.routing.locate(only, request.raw);
}

/** Node writes a head in Latin-1, except when a string follows it: the two then leave together, in UTF-8. */
function keepHeadInLatin1(response: ServerResponse): void {
  const end = response.end.bind(response) as (...args: unknown[]) => ServerResponse;
  response.end = (body?: unknown, ...rest: unknown[]) =>
    end(typeof body === 'string' ? Buffer.from(body) : body, ...rest);
  // It sends the head with an empty string.
  response.flushHeaders = () => void response.write(Buffer.alloc(0));
}
