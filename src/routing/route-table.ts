import { METHODS } from 'node:http';
import type { Problems } from '../errors/problems';
import { suggest } from '../errors/suggestions';
import type { ModuleGraph, ModuleNode } from '../modules/graph';
import type { RouteInfo } from '../pipeline/settings';
import { argumentsOf } from './argument';
import { refuseConflicts, refuseRivalPorts, refuseSharedNames } from './conflicts';
import { paramsOf, parseHost, type HostPattern } from './host';
import type { OutsideLink } from './links/outside-links';
import { refuseMisplacedDecorators } from './misplaced-decorators';
import { placements } from './module-nesting';
import { checkNestDecorators } from './nest-decorators';
import { joinPath, parsePattern, type Matching } from './pattern';
import { routeEntry, tagsOf, type RouteEntry } from './route-entry';
import { scanModule, type FoundRoute, type ScannedModule } from './scan';
import { inEffect, type Declared, type Settings } from './settings';

export const HTTP_METHODS = METHODS.filter((method) => method !== 'CONNECT');

interface RouteTable {
  readonly entries: readonly RouteEntry[];
  readonly unmatched: RouteEntry;
  readonly links: readonly OutsideLink[];
}

/** Reads every route of the graph. It constructs nothing. */
export function buildRouteTable(graph: ModuleGraph, matching: Matching, settings: Settings): RouteTable {
  const { problems } = settings;
  const scanned = new Map<ModuleNode, ScannedModule>();
  const scan = (module: ModuleNode): ScannedModule => {
    const found = scanned.get(module) ?? scanModule(module, settings);
    scanned.set(module, found);
    return found;
  };
  const hosts = new Map<Declared, HostPattern | undefined>();
  const hostOf = (declared: Declared): HostPattern | undefined => {
    const parse = (): HostPattern => parseHost(declared.value as string, declared.where, 'INVALID_SETTING');
    if (!hosts.has(declared)) hosts.set(declared, problems.collect(parse));
    return hosts.get(declared);
  };
  const places = placements(graph, settings).map((placement) => placement.map(scan));
  const entries = places.flatMap(
    (parents) => parents.at(-1)?.routes.flatMap((route) => place(route, parents, settings, hostOf)) ?? [],
  );
  const links = places.flatMap(
    (parents) => parents.at(-1)?.links.map((link) => ({ ...link, name: fullName(link.name, parents) })) ?? [],
  );
  refuseMisplacedDecorators(graph, settings);
  checkNestDecorators(graph, problems);
  refuseConflicts(entries, matching, problems);
  refuseRivalPorts(entries, problems);
  refuseSharedNames(entries, links, problems);
  const declared = scan(graph.root).declared.filter(({ rule }) => rule.forUnmatched);
  return { entries, links, unmatched: unmatchedEntry(graph.root, declared, settings) };
}

function fullName(name: string, parents: readonly ScannedModule[]): string {
  return parents.map(({ namePrefix }) => namePrefix).join('') + name;
}

function place(
  route: FoundRoute,
  parents: readonly ScannedModule[],
  settings: Settings,
  hostOf: (declared: Declared) => HostPattern | undefined,
): RouteEntry[] {
  const { problems } = settings;
  const { kind, where } = route;
  const prefixes = [...parents.map(({ prefix }) => prefix), route.prefix];
  const path = kind === 'mount' ? joinPath([...prefixes, route.path], '') : joinPath(prefixes, route.path);
  const pattern = problems.collect(() => parsePattern(path, where));
  if (pattern === undefined) return [];
  if (kind === 'mount' && pattern.segments.at(-1)?.kind === 'wildcard') {
    const cause = `the mount '${path}' ends in a wildcard.`;
    problems.add('INVALID_PATH', where, cause, 'Remove it: a mount takes all below.');
    return [];
  }
  const name = route.name === undefined ? undefined : fullName(route.name, parents);
  const declared = [...parents.flatMap((parent) => parent.declared), ...route.declared];
  const [written] = inEffect(declared, 'host');
  const host = written && hostOf(written);
  const params = problems.collect(() => paramsOf(host, pattern, where));
  if (params === undefined || (written !== undefined && host === undefined)) return [];
  return knownMethods(route, problems).map((method) => {
    const resolved = { ...settings.resolve({ declared, method, where }), ...aboutHandler(route.target.method) };
    const info: RouteInfo = Object.freeze({ kind, method, path, name, params, handler: where, ...resolved, chain: [] });
    return routeEntry({ ...route.target, info, pattern, host, declared });
  });
}

function aboutHandler(method: RouteEntry['method']): Pick<RouteInfo, 'args' | 'tags'> {
  return { args: argumentsOf(method), tags: tagsOf(method) };
}

function knownMethods({ methods, where }: FoundRoute, problems: Problems): string[] {
  if (methods.length === 0) problems.add('INVALID_ROUTE', where, 'it has no HTTP method.', "Name one, such as 'GET'.");
  const names = methods.map((method) => String(method).toUpperCase()).map((name) => (name === 'ALL' ? '*' : name));
  return [...new Set(names)].filter((name) => {
    if (name === '*' || HTTP_METHODS.includes(name)) return true;
    if (name === 'CONNECT') {
      const cause = 'CONNECT is refused: it opens a tunnel, which cannot be held until the handler has succeeded.';
      problems.add('INVALID_ROUTE', where, cause, 'Serve tunnels from a proxy, or from a server of their own.');
    } else problems.add('INVALID_ROUTE', where, `'${name}' is not an HTTP method.`, suggest(name, HTTP_METHODS));
    return false;
  });
}

function unmatchedEntry(module: ModuleNode, declared: readonly Declared[], settings: Settings): RouteEntry {
  const pattern = { path: '', segments: [], params: [] };
  const resolved = { ...settings.resolve({ declared, method: '*', where: module.name }), ...aboutHandler(undefined) };
  const info = { kind: 'unmatched', method: '*', path: '', name: undefined, params: [], handler: module.name } as const;
  return routeEntry({ info: Object.freeze({ ...info, ...resolved, chain: [] }), pattern, module, declared });
}
