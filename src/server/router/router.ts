import type { IncomingHttpHeaders } from 'node:http';
import { problem, type StartupProblem } from '../../errors/problems';
import { UriTooLongError } from '../../errors/statuses';
import type { RouteInfo } from '../../pipeline/settings';
import { hostNameOf, hostParams, Hosts } from '../../routing/host';
import { MAX_PARAM_LENGTH, type Matching } from '../../routing/pattern';
import type { CompiledRoute } from '../../routing/route-entry';
import { HTTP_METHODS } from '../../routing/route-table';
import { folded, respelled } from './letter-case';
import { matchingOf, type RouterOptions } from './options';
import { register, type Registration } from './registrations';
import { rewriter, type Rewrite } from './rewrite';
import { Tree, type Foreign, type Found, type TreeOptions } from './tree';

/** What `app.match` finds. */
export interface RouteMatch {
  readonly route: RouteInfo;
  readonly params: Readonly<Record<string, string>>;
}

/** What takes a request. A plain Fastify wildcard, such as a file server's, says nothing of which paths exist. */
export type Taker = 'route' | 'foreign wildcard';

export function tooLong(): UriTooLongError {
  return new UriTooLongError(`A path parameter is longer than ${MAX_PARAM_LENGTH} characters.`, {
    code: 'PARAM_TOO_LONG',
  });
}

/** Decides which route takes which methods and paths. Fastify dispatches; this answers questions about the table. */
export class Router {
  /** The options of Fastify's router. */
  readonly options: Matching & { readonly maxParamLength: number };
  readonly hosts: Hosts;
  /** Present if the app changes paths before they are matched. */
  readonly rewrite: Rewrite | undefined;
  readonly #foreign: Foreign[] = [];
  /** By the shape of their host, which is empty for the routes of every host. */
  readonly #trees = new Map<string, Tree>();
  readonly #foldedTrees = new Map<string, Tree>();
  /** A miss asks this one about every method. */
  #shared: Tree | undefined;
  #registrations: Registration[] | undefined;

  /** `ofFastify` has the options that the app gives to Fastify's router itself. */
  constructor(
    private readonly routes: readonly CompiledRoute[],
    readonly given: RouterOptions,
    private readonly ofFastify: TreeOptions,
  ) {
    const caseSensitive = given.caseSensitive !== false;
    this.options = { ...matchingOf(given), caseSensitive, maxParamLength: MAX_PARAM_LENGTH };
    this.hosts = new Hosts(routes.map(({ entry }) => entry.host));
    this.rewrite = rewriter(given);
  }

  get registrations(): readonly Registration[] {
    return (this.#registrations ??= register(this.routes, matchingOf(this.given), this.given.cleanPath !== false));
  }

  /** Notes a plain Fastify route, so that `Allow` and redirects know of it. */
  addForeign(route: Foreign): void {
    this.#foreign.push(route);
    this.#shared = undefined;
    this.#trees.clear();
    this.#foldedTrees.clear();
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
    const tree = new Tree([], rivals, this.options);
    for (const one of this.#registeredOn('')) {
      const { kind, handler, path } = one.route.entry.info;
      const url = this.options.ignoreTrailingSlash ? one.url.replace(/(?<=.)\/$/, '') : one.url;
      for (const method of one.methods) {
        const rival = tree.declaredAt(method, url);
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

  /** `url` may name a host. */
  match(method: string, url: string): RouteMatch | undefined {
    const headers = { host: /^(?:https?:)?\/\/([^/?#]*)/i.exec(url)?.[1] };
    const isPath = url.startsWith('//') && this.hosts.isEmpty;
    const target = headers.host === undefined || isPath ? url : url.replace(/^[^/]*\/\/[^/?#]*\/?/, '/');
    return this.matchAsIs(method.toUpperCase(), this.rewrite?.(target, headers) ?? target, headers);
  }

  /** A request's host, as far as it matters to this app's routes. */
  hostOf(headers: IncomingHttpHeaders): string {
    return this.hosts.isEmpty ? '' : hostNameOf(headers);
  }

  /** `match` for a URL that is already rewritten. */
  matchAsIs(method: string, url: string, headers: IncomingHttpHeaders): RouteMatch | undefined {
    const name = this.hostOf(headers);
    const { own, params } = this.#find(method, url, name, false) ?? {};
    if (own === undefined) return undefined;
    const { host, info } = own.route.entry;
    return { route: info, params: { ...(host && hostParams(host, name)), ...params } };
  }

  /** What the router would be given for a URL that no client has sent yet. There is nothing if the rewrite throws. */
  tryRewrite(url: string, headers: IncomingHttpHeaders): string | undefined {
    try {
      return this.rewrite?.(url, headers) ?? url;
    } catch {
      return undefined;
    }
  }

  /** The methods that some route is known to take at `path`. */
  methodsAt(path: string, host: string): string[] {
    return HTTP_METHODS.filter((method) => this.takerOf(method, path, host) === 'route');
  }

  takerOf(method: string, path: string, host: string): Taker | undefined {
    const found = this.#find(method, path, host, false);
    if (found === undefined) return undefined;
    return found.own === undefined && found.template.endsWith('*') ? 'foreign wildcard' : 'route';
  }

  templateAt(method: string, path: string, host: string): string | undefined {
    return this.#find(method, path, host, false)?.template;
  }

  /** `path` as it is spelled by the route that would take it if letter case did not count. */
  declaredSpelling(method: string, path: string, host: string): string | undefined {
    const found = this.#find(method, folded(path), host, true);
    return found && respelled(path, found.template);
  }

  /** The route with a host that takes a request. Each beats the routes of every host, however close their paths are. */
  findOnHost(method: string, url: string, host: string, fold = false): Found | undefined {
    if (this.hosts.isEmpty) return undefined;
    for (const shape of this.hosts.matching(host)) {
      const found = this.#tree(shape, fold).find(method, url);
      if (found?.own !== undefined) return found;
    }
    return undefined;
  }

  #find(method: string, url: string, host: string, fold: boolean): Found | undefined {
    const shared = fold ? this.#tree('', true) : (this.#shared ??= this.#tree('', false));
    return this.findOnHost(method, url, host, fold) ?? shared.find(method, url);
  }

  /** Built when it is first needed, which keeps it out of start-up. */
  #tree(shape: string, fold: boolean): Tree {
    const trees = fold ? this.#foldedTrees : this.#trees;
    let tree = trees.get(shape);
    if (tree === undefined)
      trees.set(shape, (tree = shape === '' ? this.#sharedTree(fold) : this.#hostTree(shape, fold)));
    return tree;
  }

  #sharedTree(fold: boolean): Tree {
    const { ceded } = this.overlaps();
    const own = this.#registeredOn('').map((one) => {
      // What a wildcard has ceded comes back to it.
      const lost = one.url.endsWith('*') ? undefined : ceded.get(one);
      return lost ? { ...one, methods: one.methods.filter((method) => !lost.includes(method)) } : one;
    });
    const foreign = this.#foreign.filter(({ url }) => url !== '*');
    return new Tree(own, foreign, this.options, fold);
  }

  /** Plain Fastify routes compete by their paths, so that a wildcard on a host does not hide `/healthz`. */
  #hostTree(shape: string, fold: boolean): Tree {
    const foreign = this.#foreign.filter(({ url, constrained }) => url !== '*' && !constrained);
    // Fastify's router answers a parameter that is too long, once it has been led to the route.
    const options = { ...this.ofFastify, ...this.options, maxParamLength: Infinity };
    return new Tree(this.#registeredOn(shape), foreign, options, fold);
  }

  #registeredOn(shape: string): Registration[] {
    return this.registrations.filter(({ route }) => (route.entry.host?.shape ?? '') === shape);
  }
}
