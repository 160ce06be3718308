import { validateHeaderName, validateHeaderValue } from 'node:http';
import type { Exchange } from './exchange';
import { allowsBody, type HeaderValue } from './headers';

/** By lower-case name. A change makes a new map, so that a snapshot can hold on to the old one. */
export type Trailers = ReadonlyMap<string, string>;

/** What a recipient needs before the body: framing, the connection, routing, credentials, caching and the format. */
const HEAD_ONLY = new Set(
  [
    'content-length transfer-encoding trailer connection keep-alive proxy-connection te upgrade http2-settings',
    'host expect max-forwards range if-match if-none-match if-modified-since if-unmodified-since if-range',
    'authorization proxy-authorization www-authenticate proxy-authenticate cookie set-cookie',
    'age cache-control date expires location pragma retry-after vary content-encoding content-range content-type',
  ].flatMap((names) => names.split(' ')),
);

/** A trailer as it will be sent. A bad one throws here, and never at the socket. */
export function checkedTrailer(name: string, value: HeaderValue): [name: string, value: string] {
  validateHeaderName(name);
  const key = name.toLowerCase();
  if (HEAD_ONLY.has(key)) throw new TypeError(`'${name}' cannot be a trailer, since it is needed before the body.`);
  const values: unknown[] = [value].flat();
  if (!values.every((one) => typeof one === 'string' || Number.isFinite(one))) {
    throw new TypeError(`The trailer '${name}' takes text, a number or a list of texts. Set it once it is known.`);
  }
  const text = values.join(', ');
  validateHeaderValue(name, text);
  // HTTP/2 takes white space around a value for a malformed response.
  return [key, text.replace(/^[ \t]+|(?<![ \t])[ \t]+$/g, '')];
}

/**
 * Frames the response for trailers, and names them in its head. That waits until Node writes the head, because a hook
 * may still change the status, and Node throws on a `Trailer` that it cannot send. Fastify's `reply.trailer` would chunk
 * for HTTP/1.0 and beside a `Content-Length`, and takes no name once the head has left.
 */
export function announceTrailers(exchange: Exchange, status: number, names: readonly string[]): void {
  const { reply } = exchange;
  const { raw } = reply;
  const writeHead = raw.writeHead.bind(raw) as (status: number, ...rest: unknown[]) => typeof raw;
  raw.writeHead = (sent: number, ...rest: unknown[]) => {
    if (raw.headersSent || !mayFollow(exchange, status, sent)) return writeHead(sent, ...rest);
    const all = [reply.getHeader('trailer') ?? [], names].flat().join().toLowerCase();
    reply.removeHeader('trailer');
    raw.setHeader('trailer', [...new Set(all.match(/[^\s,]+/g))].join(', '));
    if (isHttp2(exchange)) return writeHead(sent, ...rest);
    const length = reply.getHeader('content-length');
    reply.removeHeader('content-length');
    raw.setHeader('transfer-encoding', 'chunked');
    writeHead(sent, ...rest);
    // The metrics read the size of the body from here.
    if (length !== undefined) reply.header('content-length', length);
    return raw;
  };
}

/** Has `trailers` sent when the body ends, which a hook or a compressor may put off. */
export function endWithTrailers(exchange: Exchange, status: number, trailers: Trailers): void {
  const { raw } = exchange.reply;
  const end = raw.end.bind(raw) as (...args: unknown[]) => typeof raw;
  const add = raw.addTrailers.bind(raw);
  let fields = Object.fromEntries(trailers);
  // Over HTTP/1.1, each call replaces the last, and a Fastify plugin may have trailers of its own.
  raw.addTrailers = (others: Record<string, string>) => {
    fields = { ...others, ...fields };
    add(others);
  };
  raw.end = (...args: unknown[]) => {
    const gone = raw.destroyed || (raw as { stream?: { destroyed: boolean } }).stream?.destroyed === true;
    if (gone || !mayFollow(exchange, status, raw.statusCode)) return end(...args);
    // Left to `end`, the head of an empty body would leave no room for trailers.
    if (!raw.headersSent) raw.writeHead(raw.statusCode);
    if (isHttp2(exchange) || raw.chunkedEncoding) add(fields);
    else exchange.request.log.warn({ trailers: [...trailers.keys()] }, NOT_CHUNKED);
    return end(...args);
  };
}

const NOT_CHUNKED =
  'trailers were not sent, because the head had left with a Content-Length: ' +
  "name them before the body starts, with response.header('trailer', names)";

function mayFollow({ method, request }: Exchange, meant: number, sent: number): boolean {
  // A hook has failed, and its error is the answer.
  if (sent !== meant && sent >= 400) return false;
  const { httpVersion, httpVersionMajor } = request.raw;
  return method !== 'HEAD' && allowsBody(sent) && (httpVersion === '1.1' || httpVersionMajor === 2);
}

function isHttp2({ request }: Exchange): boolean {
  return request.raw.httpVersionMajor === 2;
}
