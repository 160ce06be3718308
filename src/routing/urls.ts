import { suggest } from '../errors/suggestions';
import type { Matching, Pattern } from './pattern';
import { fillPattern, queryString, queryValues } from './reverse';
import type { RouteEntry } from './route-entry';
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
