import type { TLSSocket } from 'node:tls';
import { tokenName, type Token } from '../modules/token';
import type { RequestContext } from '../pipeline/request-context';

/** One part of a request, beyond its URL, that an answer can depend on. */
export interface Input {
  readonly id: unknown;
  /** The same in every instance of the app. */
  readonly name: string;
  read(ctx: RequestContext): unknown;
}

/** What one request had for an input, as text. `undefined` stands for a value that cannot be compared. */
export interface Reading {
  readonly input: Input;
  readonly text: string | undefined;
}

/** By the input's `id`. */
export type Readings = Map<unknown, Reading>;

function input(name: string, read: Input['read']): Input {
  return { id: name, name, read };
}

/** These differ from one request to the next, or only decide between a 200 and a 304. */
const INCIDENTAL = new Set([
  ...[':method', 'connection', 'keep-alive', 'if-none-match', 'if-modified-since'],
  ...['x-request-id', 'request-id', 'x-correlation-id', 'traceparent', 'tracestate', 'sentry-trace'],
  ...['x-amzn-trace-id', 'x-cloud-trace-context', 'cf-ray', 'b3', 'x-b3-traceid', 'x-b3-spanid', 'x-b3-parentspanid'],
]);

export const ALL_HEADERS = input('headers', (ctx) => headersBut(ctx, (name) => name === ':method'));
export const LASTING_HEADERS = input('lasting headers', (ctx) => headersBut(ctx, (name) => INCIDENTAL.has(name)));
export const HOST = [headerInput('host'), headerInput(':authority')];
export const ALL_COOKIES = input('cookies', (ctx) => ctx.cookies);
export const ADDRESS = input('ctx.ip', (ctx) => ctx.ip);

/** Who is at the other end of the connection. */
export const PEER = input('peer', ({ request }) => {
  const socket = request.raw.socket as Partial<TLSSocket>;
  return [socket.remoteAddress, socket.authorized, socket.getPeerX509Certificate?.()?.fingerprint256];
});
/** A socket outlives its request, and no stand-in for it would be the same object, so its reads cannot be followed. */
export const SOCKET = input('request.raw.socket', ({ request }) => request.raw.socket);
/** Hooks and interceptors may change these, so they do not follow from the URL. */
export const PARAMS = propertyInput('request', 'params');
export const BODY = propertyInput('request', 'body');
export const QUERY = input('ctx.query', (ctx) => {
  try {
    return ctx.query;
  } catch {
    // It is malformed, which the handler is told when it asks.
    return undefined;
  }
});

function headersBut({ headers }: RequestContext, isLeftOut: (name: string) => boolean): unknown {
  return Object.entries(headers)
    .filter(([name]) => !isLeftOut(name))
    .sort(([a], [b]) => (a < b ? -1 : 1));
}

export function headerInput(name: string): Input {
  return input(`header ${name}`, ({ headers }) => (Object.hasOwn(headers, name) ? headers[name] : undefined));
}

export function cookieInput(name: string): Input {
  return input(`cookie ${name}`, (ctx) => ctx.cookies[name]);
}

/** What `ctx.set` stored. */
export function valueInput(token: Token): Input {
  const name = `ctx.get(${tokenName(token)})`;
  return { id: typeof token === 'string' ? name : token, name, read: (ctx) => ctx.get(token) };
}

/** The objects on which hooks and middleware leave what they find. */
export type Holder = 'request' | 'request.raw' | 'reply';

export function holderOf({ request, reply }: RequestContext, holder: Holder): object {
  if (holder === 'request') return request;
  return holder === 'reply' ? reply : request.raw;
}

export function propertyInput(holder: Holder, property: string | symbol): Input {
  const name = `${holder}.${String(property)}`;
  if (typeof property === 'string') return input(name, (ctx): unknown => Reflect.get(holderOf(ctx, holder), property));
  // Only its description names a symbol in every instance, so all that share one count together.
  return input(name, (ctx) => {
    const target = holderOf(ctx, holder);
    const alike = Object.getOwnPropertySymbols(target).filter((one) => one.description === property.description);
    return (alike.length > 0 ? alike : [property]).map((one): unknown => Reflect.get(target, one));
  });
}

export function readingOf(input: Input, ctx: RequestContext): Reading {
  try {
    return { input, text: textOf(input.read(ctx)) };
  } catch {
    // The value is not data, or a getter has thrown.
    return { input, text: undefined };
  }
}

function textOf(value: unknown): string | undefined {
  if (typeof value === 'string') return `'${value}`;
  if (value === undefined) return '';
  return JSON.stringify(value, onlyData);
}

/** JSON would give two instances the same text when they differ only in what it cannot see. */
function onlyData(this: Record<string, unknown>, key: string, written: unknown): unknown {
  const value = this[key];
  if (typeof value === 'bigint') return { bigint: String(value) };
  if (typeof value === 'function' || typeof value === 'symbol') throw new TypeError('It is not data.');
  if (typeof value !== 'object' || value === null || Array.isArray(value) || value instanceof Date) return written;
  const prototype = Object.getPrototypeOf(value) as object | null;
  if (prototype !== null && Object.getPrototypeOf(prototype) !== null) throw new TypeError('It is not data.');
  return value;
}
