import { isDate } from 'node:util/types';
import { suggest } from '../../errors/suggestions';
import { MAX_PARAM_LENGTH, type Matching, type Pattern } from '../pattern';
import type { RouteEntry } from '../route-entry';
import { signatureOf, type SigningKey } from './signed-links';

/**
 * Each route's name with its parameters in path order. `holdfast types` augments it; until then names are any string.
 *
 * @example
 * declare module 'holdfast' {
 *   interface RouteNames { user: ['id'] }
 * }
 */
// eslint-disable-next-line @typescript-eslint/no-empty-object-type
export interface RouteNames {}

type UrlValue = string | number | bigint | boolean | { toString(): string };
type RouteName = [keyof RouteNames] extends [never] ? string : keyof RouteNames;
type Values<Names> = Names extends readonly string[]
  ? Readonly<Record<Names[number], UrlValue>> | { readonly [Index in keyof Names]: UrlValue }
  : never;
type UrlArguments<Name, Options> = Name extends keyof RouteNames
  ? RouteNames[Name] extends readonly []
    ? [params?: Readonly<Record<string, never>> | readonly [], options?: Options]
    : [params: Values<RouteNames[Name]>, options?: Options]
  : [params?: object, options?: Options];

interface ReverseOptions {
  /** An array repeats its key. `undefined` and `null` are left out. */
  readonly query?: object;
}

interface SignOptions extends ReverseOptions {
  /** In milliseconds. Without it the link lasts as long as its key. */
  readonly expiresIn?: number;
}

/**
 * Builds links from route names. It is always injectable.
 *
 * @example
 * urls.reverse('user', { id: 7 }, { query: { tab: 'posts' } }); // '/api/users/7?tab=posts'
 */
export class Urls {
  /** @internal The prefix under which another app has mounted this one. */
  base: () => string = () => '';
  readonly #patterns = new Map<string, Pattern>();
  readonly #matching: Matching;
  readonly #key: SigningKey | undefined;

  /** @internal */
  constructor(entries: readonly RouteEntry[], matching: Matching, key: SigningKey | undefined) {
    for (const { info, pattern } of entries) if (info.name !== undefined) this.#patterns.set(info.name, pattern);
    this.#matching = matching;
    this.#key = key;
  }

  /** The percent-encoded path of a named route, with every prefix. `params` is an object, or an array in path order. */
  reverse<Name extends RouteName>(name: Name, ...rest: UrlArguments<Name, ReverseOptions>): string;
  reverse(name: string, params?: object, options?: ReverseOptions): string {
    return this.base() + this.#path(name, params) + queryString(queryValues(options?.query));
  }

  /** A link that a `@Signed()` route accepts. It needs the app option `signingKeys`. */
  sign<Name extends RouteName>(name: Name, ...rest: UrlArguments<Name, SignOptions>): string;
  sign(name: string, params?: object, { query, expiresIn }: SignOptions = {}): string {
    if (this.#key === undefined) throw new Error("urls.sign needs a key: pass the option 'signingKeys' to createApp.");
    if (expiresIn !== undefined && !Number.isFinite(expiresIn))
      throw new Error('expiresIn is a number of milliseconds.');
    const path = this.#path(name, params);
    const values = queryValues(query);
    if ('signature' in values || 'expires' in values) {
      throw new Error("A signed link keeps the query keys 'signature' and 'expires' for itself.");
    }
    if (expiresIn !== undefined) values.expires = [String(Date.now() + Math.round(expiresIn))];
    values.signature = [signatureOf(this.#key, path, values)];
    return this.base() + path + queryString(values);
  }

  #path(name: string, params: object | undefined): string {
    const pattern = this.#patterns.get(name);
    if (pattern === undefined)
      throw new Error(`No route is named '${name}'. ${suggest(name, [...this.#patterns.keys()])}`);
    return fillPattern(pattern, params, name, !this.#matching.ignoreTrailingSlash);
  }
}

/** Fills a pattern so that the router gives the same values back. `name` is for messages. */
function fillPattern(pattern: Pattern, given: unknown, name: string, keepsTrailingSlash: boolean): string {
  const values = valuesByName(pattern, given, name);
  const parts = pattern.segments.map((segment) => {
    if (segment.kind === 'literal') return encodeURI(segment.text);
    const text = textOf(values.get(segment.name), `The parameter '${segment.name}' of the route '${name}'`);
    return segment.kind === 'param'
      ? encodeURIComponent(text) + encodeURI(segment.suffix)
      : rest(text, keepsTrailingSlash);
  });
  return `/${parts.join('/')}`;
}

/** A query as a request's would be parsed. `undefined` and `null` are left out. */
function queryValues(query: object | undefined): Record<string, string[]> {
  const entries = Object.entries(query ?? {}).map(([key, given]: [string, unknown]) => {
    const values = [given].flat().filter((value) => value !== undefined && value !== null);
    return [key, values.map((value) => stringOf(value, `The query value '${key}'`))] as const;
  });
  return Object.fromEntries(entries.filter(([, values]) => values.length > 0));
}

function queryString(query: Readonly<Record<string, string[]>>): string {
  const pairs = Object.entries(query).flatMap(([key, values]) =>
    values.map((value) => `${encodeURIComponent(key)}=${encodeURIComponent(value)}`),
  );
  return pairs.length === 0 ? '' : `?${pairs.join('&')}`;
}

function valuesByName({ params, path }: Pattern, given: unknown, name: string): Map<string, unknown> {
  const entries = Array.isArray(given)
    ? given.map((value: unknown, index) => [params[index] ?? `number ${index + 1}`, value] as const)
    : Object.entries(given ?? {});
  const values = new Map<string, unknown>(entries);
  const missing = params.find((param) => (values.get(param) ?? undefined) === undefined);
  if (missing !== undefined) throw new Error(`The route '${name}' (${path}) needs the parameter '${missing}'.`);
  const surplus = [...values.keys()].find((key) => !params.includes(key));
  if (surplus === undefined) return values;
  throw new Error(`The route '${name}' (${path}) has no parameter '${surplus}'. A query goes in the third argument.`);
}

function textOf(value: unknown, subject: string): string {
  const text = stringOf(value, subject);
  if (text === '' || text === '.' || text === '..') throw new Error(`${subject} cannot be '${text}' in a URL.`);
  if (text.length > MAX_PARAM_LENGTH) throw new Error(`${subject} is longer than ${MAX_PARAM_LENGTH} characters.`);
  return text;
}

function stringOf(value: unknown, subject: string): string {
  if (typeof value === 'number' && !Number.isFinite(value)) throw new Error(`${subject} cannot be ${value}.`);
  const text = isDate(value) ? isoText(value, subject) : ownText(value, subject);
  if (/\p{Surrogate}/u.test(text)) throw new Error(`${subject} has half of a surrogate pair, which a URL cannot hold.`);
  return text;
}

/** A wildcard keeps its slashes, unless a client or the router would tidy them away. */
function rest(text: string, keepsTrailingSlash: boolean): string {
  const parts = text.split('/');
  const tidy = parts.every(
    (part, index) =>
      part !== '.' && part !== '..' && (part !== '' || (keepsTrailingSlash && index === parts.length - 1)),
  );
  return tidy ? parts.map(encodeURIComponent).join('/') : encodeURIComponent(text);
}

function isoText(date: Date, subject: string): string {
  if (Number.isNaN(date.getTime())) throw new Error(`${subject} is an invalid date.`);
  return date.toISOString();
}

function ownText(value: unknown, subject: string): string {
  if (typeof value === 'function' || typeof value === 'symbol') throw new Error(`${subject} is a ${typeof value}.`);
  if (typeof value !== 'object' || value === null) return String(value);
  const { toString } = value as { toString?: unknown };
  const text: unknown = typeof toString === 'function' && !Array.isArray(value) ? toString.call(value) : undefined;
  // The inherited `toString` gives '[object Promise]', '[object Map]' and the like.
  if (typeof text === 'string' && text !== Object.prototype.toString.call(value)) return text;
  throw new Error(`${subject} is an object with no text form.`);
}
