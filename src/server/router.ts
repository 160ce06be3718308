import createRouter from 'find-my-way';
import { UriTooLongError } from '../errors/statuses';
import { ignore } from '../modules/promises';
import { originForm, pathOf } from '../pipeline/request-target';
import type { RouteInfo } from '../pipeline/settings';
import {
  below,
  isUntidy,
  MAX_PARAM_LENGTH,
  routerPath,
  shapeOf,
  type Matching,
  type Pattern,
} from '../routing/pattern';
import type { CompiledRoute } from '../routing/route-entry';
import { HTTP_METHODS } from '../routing/route-table';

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
  /** Applies the rules that the router lacks, and names the wildcard. A route without parameters has none. */
  readonly accepts: ((params: Params, url: string) => boolean) | undefined;
}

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
  readonly #foreign: { methods: readonly string[]; url: string }[] = [];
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
  addForeign(methods: readonly string[], url: string): void {
    this.#foreign.push({ methods, url });
  }

  match(method: string, url: string): RouteMatch | undefined {
    const found = this.#find(method.toUpperCase(), url);
    return found?.route && { route: found.route, params: { ...found.params } };
  }

  /** The methods that some route takes at `path`. */
  methodsAt(path: string): string[] {
    return HTTP_METHODS.filter((method) => this.#find(method, path) !== undefined);
  }

  #find(method: string, url: string): { route?: RouteInfo; params: Params } | undefined {
    const found = (this.#finder ??= this.#buildFinder()).find(method as createRouter.HTTPMethod, url);
    if (found === null) return undefined;
    const registration = found.store as Registration | null;
    const params = found.params as Params;
    if (registration?.accepts?.(params, url) === false) return undefined;
    return { route: registration?.route.runtime.info, params };
  }

  /** Built on the first miss, which keeps it out of start-up. */
  #buildFinder(): ReturnType<typeof createRouter> {
    const finder = createRouter({ ...this.options, allowUnsafeRegex: true });
    for (const one of this.registrations) finder.on(one.methods as createRouter.HTTPMethod[], one.url, ignore, one);
    for (const { methods, url } of this.#foreign) {
      for (const method of methods as createRouter.HTTPMethod[]) {
        if (!finder.hasRoute(method, url)) finder.on(method, url, ignore);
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
      return { route, methods, url: routerPath(pattern), accepts: acceptor(pattern, this.#cleanPath) };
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
