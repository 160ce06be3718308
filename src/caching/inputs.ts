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

export const ALL_HEADERS = input('headers', ({ headers }) =>
  Object.entries(headers)
    .filter(([name]) => name !== ':method')
    .sort(([a], [b]) => (a < b ? -1 : 1)),
);
export const ALL_COOKIES = input('cookies', (ctx) => ctx.cookies);
export const ADDRESS = input('ctx.ip', (ctx) => ctx.ip);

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

/** A property of Fastify's request, or of Node's beneath it. */
export function requestInput(property: string, raw: boolean): Input {
  const name = `request.${raw ? 'raw.' : ''}${property}`;
  return input(name, ({ request }): unknown => Reflect.get(raw ? request.raw : request, property));
}

export function readingOf(input: Input, ctx: RequestContext): Reading {
  return { input, text: textOf(input.read(ctx)) };
}

function textOf(value: unknown): string | undefined {
  if (typeof value === 'string') return `'${value}`;
  if (value === undefined) return '';
  try {
    return JSON.stringify(value, onlyData);
  } catch {
    return undefined;
  }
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
