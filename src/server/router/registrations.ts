import { originForm, pathOf } from '../../pipeline/request-target';
import { below, isUntidy, routerPath, shapeOf, templateOf, type Matching, type Pattern } from '../../routing/pattern';
import type { CompiledRoute } from '../../routing/route-entry';
import { HTTP_METHODS } from '../../routing/route-table';

export type Params = Record<string, string>;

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

/** Shares the methods of each host and path out among the routes that ask for them. */
export function register(routes: readonly CompiledRoute[], matching: Matching, cleanPath: boolean): Registration[] {
  const taken = new Set<string>();
  const claim = (route: CompiledRoute, pattern: Pattern, wanted: readonly string[]): Registration => {
    const shape = (route.entry.host?.shape ?? '') + shapeOf(pattern, matching);
    const methods = wanted.filter((method) => !taken.has(`${method} ${shape}`));
    for (const method of methods) taken.add(`${method} ${shape}`);
    const accepts = acceptor(pattern, cleanPath);
    return { route, methods, url: routerPath(pattern), template: templateOf(pattern), accepts };
  };
  // An explicit HEAD route comes before the one that GET implies, and any route before a mount.
  const rank = ({ entry: { info } }: CompiledRoute): number =>
    info.kind === 'mount' ? 2 : info.method === 'HEAD' ? 0 : 1;
  const claims = routes
    .toSorted((a, b) => rank(a) - rank(b))
    .flatMap((route) => {
      const { pattern, info } = route.entry;
      const methods = info.method === '*' ? HTTP_METHODS : info.method === 'GET' ? ['GET', 'HEAD'] : [info.method];
      const patterns = info.kind === 'mount' ? [pattern, below(pattern)] : [pattern];
      return patterns.map((one) => claim(route, one, methods));
    });
  return claims.filter(({ methods }) => methods.length > 0);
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
