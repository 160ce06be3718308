import createRouter from 'find-my-way';
import { problem, type StartupProblem } from '../../errors/problems';
import { UriTooLongError } from '../../errors/statuses';
import { ignore } from '../../modules/promises';
import { originForm, pathOf } from '../../pipeline/request-target';
import type { RouteInfo } from '../../pipeline/settings';
import {
  below,
  isUntidy,
  MAX_PARAM_LENGTH,
  routerPath,
  shapeOf,
  templateOf,
  type Matching,
  type Pattern,
} from '../../routing/pattern';
import type { CompiledRoute } from '../../routing/route-entry';
import { HTTP_METHODS } from '../../routing/route-table';

export interface RouterOptions {
  /** What to do about a trailing slash that differs from the declared path's. The default is `'redirect'`. */
  readonly trailingSlash?: 'redirect' | 'ignore' | 'strict';
  /** Redirects `//a` and `/a/../b` when the clean path matches. On by default. */
  readonly cleanPath?: boolean;
  /** By default 301 for GET and HEAD, else 308. */
  readonly redirectStatus?: 301 | 302 | 303 | 307 | 308;
  readonly caseSensitive?: boolean;
  /** Answers 405 instead of 404 for another method of a known path. On by default. */
  readonly methodNotAllowed?: boolean;
  /** Answers OPTIONS of a known path. On by default. */
  readonly autoOptions?: boolean;
}

type Params = Record<string, string>;

/** What `app.match` finds. */
export interface RouteMatch {
  readonly route: RouteInfo;
  readonly params: Readonly<Params>;
}

/** A route as the router is told of it. */
export interface Registration {
  readonly route: CompiledRoute;
  readonly methods: readonly string[];
  readonly url: string;
  /** `url` as it was declared. */
  readonly template: string;
  /** Applies the rules that the router lacks, and names the wildcard. A route without parameters has none. */
  readonly accepts: ((params: Params, url: string) => boolean) | undefined;
}

/** A plain Fastify route. */
interface Foreign {
  readonly methods: readonly string[];
  readonly url: string;
  /** Whether it takes only some hosts or versions, and so can share its path. */
  readonly constrained: boolean;
}

/** What takes a request. A plain Fastify wildcard, such as a file server's, says nothing of which paths exist. */
export type Taker = 'route' | 'foreign wildcard';

export function matchingOf(options: RouterOptions | undefined): Matching {
  return { caseSensitive: options?.caseSensitive ?? true, ignoreTrailingSlash: options?.trailingSlash === 'ignore' };
}

export function tooLong(): UriTooLongError {
  return new UriTooLongError(`A path parameter is longer than ${MAX_PARAM_LENGTH} characters.`, {
    code: 'PARAM_TOO_LONG',
  });
}

/** Decides which route takes which methods and paths. Fastify dispatches; this answers questions about the table. */
export class Router {
  readonly options: Matching & { readonly maxParamLength: number };
  readonly #cleanPath: boolean;
  readonly #foreign: Foreign[] = [];
  #registrations: Registration[] | undefined;
  #finder: ReturnType<typeof createRouter> | undefined;

  constructor(
    private readonly routes: readonly CompiledRoute[],
    options: RouterOptions,
  ) {
    this.#cleanPath = options.cleanPath ?? true;
    this.options = { ...matchingOf(options), maxParamLength: MAX_PARAM_LENGTH };
  }

  get registrations(): readonly Registration[] {
    return (this.#registrations ??= this.#register());
  }

  /** Notes a plain Fastify route, so that `Allow` and redirects know of it. */
  addForeign(route: Foreign): void {
    this.#foreign.push(route);
    this.#finder = undefined;
  }

  /**
   * Finds the methods of a registration that a plain Fastify route has at the same path. A mount's own path gives way, as
   * it does to any route, and so does a wildcard to a CORS plugin's `OPTIONS *`. Anything else is a conflict.
   */
  overlaps(): { readonly ceded: Map<Registration, string[]>; readonly conflicts: StartupProblem[] } {
    const ceded = new Map<Registration, string[]>();
    const conflicts: StartupProblem[] = [];
    const rivals = this.#foreign.filter(({ constrained }) => !constrained);
    if (rivals.length === 0) return { ceded, conflicts };
    const finder = this.#finderOf(rivals);
    for (const one of this.registrations) {
      const { kind, handler, path } = one.route.entry.info;
      const url = this.options.ignoreTrailingSlash ? one.url.replace(/(?<=.)\/$/, '') : one.url;
      for (const method of one.methods) {
        const rival = finder.findRoute(method as createRouter.HTTPMethod, url)?.store as Foreign | undefined;
        if (rival === undefined) continue;
        if (one.url.endsWith('*') ? method === 'OPTIONS' && rival.url === '*' : kind === 'mount') {
          ceded.set(one, [...(ceded.get(one) ?? []), method]);
          continue;
        }
        const cause = `its path '${path}' and the plain Fastify route ${method} '${rival.url}' match the same requests.`;
        const fix =
          "Give one of them another path, or the plugin a prefix. @fastify/static also has 'wildcard: false'.";
        conflicts.push(problem('ROUTE_CONFLICT', handler, cause, fix));
        break;
      }
    }
    return { ceded, conflicts };
  }

  match(method: string, url: string): RouteMatch | undefined {
    const found = this.#find(method.toUpperCase(), url);
    return found?.route && { route: found.route, params: { ...found.params } };
  }

  /** The methods that some route is known to take at `path`. */
  methodsAt(path: string): string[] {
    return HTTP_METHODS.filter((method) => this.takerOf(method, path) === 'route');
  }

  takerOf(method: string, path: string): Taker | undefined {
    return this.#find(method, path)?.taker;
  }

  #find(method: string, url: string): { route?: RouteInfo; params: Params; taker: Taker } | undefined {
    const found = (this.#finder ??= this.#buildFinder()).find(method as createRouter.HTTPMethod, url);
    if (found === null) return undefined;
    const one = found.store as Registration | Foreign;
    const params = found.params as Params;
    if (!('route' in one)) return { params, taker: one.url.endsWith('*') ? 'foreign wildcard' : 'route' };
    if (one.accepts?.(params, url) === false) return undefined;
    return { route: one.route.runtime.info, params, taker: 'route' };
  }

  /** Built on the first miss, which keeps it out of start-up. */
  #buildFinder(): ReturnType<typeof createRouter> {
    const { ceded } = this.overlaps();
    const own = this.registrations.map((one) => {
      // What a wildcard has ceded comes back to it.
      const lost = one.url.endsWith('*') ? undefined : ceded.get(one);
      return lost ? { ...one, methods: one.methods.filter((method) => !lost.includes(method)) } : one;
    });
    return this.#finderOf(
      this.#foreign.filter(({ url }) => url !== '*'),
      own,
    );
  }

  #finderOf(foreign: readonly Foreign[], own: readonly Registration[] = []): ReturnType<typeof createRouter> {
    const finder = createRouter({ ...this.options, allowUnsafeRegex: true });
    for (const one of own) finder.on(one.methods as createRouter.HTTPMethod[], one.url, ignore, one);
    for (const one of foreign) {
      const url = one.url === '*' ? '/*' : one.url;
      for (const method of one.methods as createRouter.HTTPMethod[]) {
        try {
          finder.on(method, url, ignore, one);
        } catch {
          // Another has that path, in some spelling, and the first is enough here.
        }
      }
    }
    return finder;
  }

  #register(): Registration[] {
    const taken = new Set<string>();
    const claim = (route: CompiledRoute, pattern: Pattern, wanted: readonly string[]): Registration => {
      const shape = shapeOf(pattern, this.options);
      const methods = wanted.filter((method) => !taken.has(`${method} ${shape}`));
      for (const method of methods) taken.add(`${method} ${shape}`);
      const accepts = acceptor(pattern, this.#cleanPath);
      return { route, methods, url: routerPath(pattern), template: templateOf(pattern), accepts };
    };
    // An explicit HEAD route comes before the one that GET implies, and any route before a mount.
    const rank = ({ entry: { info } }: CompiledRoute): number =>
      info.kind === 'mount' ? 2 : info.method === 'HEAD' ? 0 : 1;
    const claims = this.routes
      .toSorted((a, b) => rank(a) - rank(b))
      .flatMap((route) => {
        const { pattern, info } = route.entry;
        const methods = info.method === '*' ? HTTP_METHODS : info.method === 'GET' ? ['GET', 'HEAD'] : [info.method];
        const patterns = info.kind === 'mount' ? [pattern, below(pattern)] : [pattern];
        return patterns.map((one) => claim(route, one, methods));
      });
    return claims.filter(({ methods }) => methods.length > 0);
  }
}

function acceptor({ segments }: Pattern, cleanPath: boolean): Registration['accepts'] {
  const names = segments.flatMap((segment) =>
    segment.kind === 'param' && segment.suffix === '' ? [segment.name] : [],
  );
  const last = segments.at(-1);
  if (last?.kind === 'wildcard') {
    return (params, url) => {
      const rest = params['*'] ?? '';
      if (cleanPath && isUntidy(pathOf(originForm(url)))) return false;
      if (last.name === '*') return true;
      delete params['*'];
      params[last.name] = rest;
      return rest !== '';
    };
  }
  if (!cleanPath || names.length === 0) return undefined;
  return (params) => {
    for (const name of names) if (params[name] === '.' || params[name] === '..') return false;
    return true;
  };
}
