import { suggest } from '../../errors/suggestions';
import type { HostPattern } from '../host';
import type { Matching, Pattern } from '../pattern';
import type { RouteEntry } from '../route-entry';
import type { OutsideLink } from './outside-links';
import { signatureOf, type SigningKey } from './signed-links';
import type { Site } from './site';
import { fillHostName, fillPattern, queryString, queryValues, valuesByName } from './url-values';

/**
 * Each route's name with its parameters in order. `holdfast types` augments it; until then names are any string.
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

interface Named {
  readonly entries: readonly RouteEntry[];
  readonly links: readonly OutsideLink[];
}

interface Target {
  readonly host: HostPattern | undefined;
  readonly pattern: Pattern;
  readonly params: readonly string[];
  readonly outside?: OutsideLink;
}

interface Filled {
  /** The origin, if there is one, and the prefixes that are not the route's own. */
  readonly start: string;
  readonly path: string;
  readonly hostName?: string;
  readonly outside: OutsideLink | undefined;
}

/**
 * Builds links from route names. It is always injectable.
 *
 * @example
 * urls.reverse('user', { id: 7 }, { query: { tab: 'posts' } }); // '/api/users/7?tab=posts'
 */
export class Urls {
  /** @internal */
  readonly site: Site;
  readonly #targets = new Map<string, Target>();
  readonly #matching: Matching;
  readonly #key: SigningKey | undefined;

  /** @internal */
  constructor({ entries, links }: Named, matching: Matching, key: SigningKey | undefined, site: Site) {
    for (const { info, pattern, host } of entries) {
      if (info.name !== undefined) this.#targets.set(info.name, { pattern, host, params: info.params });
    }
    for (const link of links) this.#targets.set(link.name, { ...link, outside: link });
    this.#matching = matching;
    this.#key = key;
    this.site = site;
  }

  /**
   * The percent-encoded path of a named route, with every prefix. A route with a host gives a whole URL. `params` is an
   * object, or an array with the host's values and then the path's.
   */
  reverse<Name extends RouteName>(name: Name, ...rest: UrlArguments<Name, ReverseOptions>): string;
  reverse(name: string, params?: object, options?: ReverseOptions): string {
    const { start, path, outside } = this.#fill(name, params);
    const query = queryString(queryValues(options?.query));
    if (outside === undefined) return start + path + query;
    return start + path + outside.query + (outside.query === '' ? query : query.replace('?', '&')) + outside.fragment;
  }

  /** A link that a `@Signed()` route accepts. It needs the app option `signingKeys`. */
  sign<Name extends RouteName>(name: Name, ...rest: UrlArguments<Name, SignOptions>): string;
  sign(name: string, params?: object, { query, expiresIn }: SignOptions = {}): string {
    if (this.#key === undefined) throw new Error("urls.sign needs a key: pass the option 'signingKeys' to createApp.");
    if (expiresIn !== undefined && !Number.isFinite(expiresIn))
      throw new Error('expiresIn is a number of milliseconds.');
    const { start, path, hostName, outside } = this.#fill(name, params);
    if (outside !== undefined) throw new Error(`'${name}' is one of 'links', so no route of this app could verify it.`);
    const values = queryValues(query);
    if ('signature' in values || 'expires' in values) {
      throw new Error("A signed link keeps the query keys 'signature' and 'expires' for itself.");
    }
    if (expiresIn !== undefined) values.expires = [String(Date.now() + Math.round(expiresIn))];
    values.signature = [signatureOf(this.#key, hostName, path, values)];
    return start + path + queryString(values);
  }

  #fill(name: string, given: object | undefined): Filled {
    const target = this.#targets.get(name);
    if (target === undefined)
      throw new Error(`No route is named '${name}'. ${suggest(name, [...this.#targets.keys()])}`);
    const { host, pattern, params, outside } = target;
    const values = valuesByName(params, (host?.text ?? '') + pattern.path, given, name);
    const path = fillPattern(pattern, values, name, outside !== undefined || !this.#matching.ignoreTrailingSlash);
    const base = outside === undefined ? this.site.base() : '';
    if (host === undefined) return { start: outside === undefined ? this.site.origin() + base : '', path, outside };
    const hostName = fillHostName(host, values, name);
    return { start: this.site.originOf(host, hostName) + base, path, hostName, outside };
  }
}
