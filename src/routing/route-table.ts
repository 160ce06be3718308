import { METHODS } from 'node:http';
import type { Problems } from '../errors/problems';
import { suggest } from '../errors/suggestions';
import type { ModuleGraph, ModuleNode } from '../modules/graph';
import type { RouteInfo } from '../pipeline/settings';
import { argumentsOf } from './argument';
import { refuseMisplacedDecorators } from './misplaced-decorators';
import { placements } from './module-nesting';
import { checkNestDecorators } from './nest-decorators';
import { joinPath, parsePattern, shapeOf, type Matching } from './pattern';
import { routeEntry, tagsOf, type RouteEntry } from './route-entry';
import { scanModule, type FoundRoute, type ScannedModule } from './scan';
import type { Declared, Settings } from './settings';

export const HTTP_METHODS = METHODS.filter((method) => method !== 'CONNECT');

interface RouteTable {
  readonly entries: readonly RouteEntry[];
  readonly unmatched: RouteEntry;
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
  const entries = placements(graph, settings).flatMap((placement) => {
    const parents = placement.map(scan);
    return parents.at(-1)?.routes.flatMap((route) => place(route, parents, settings)) ?? [];
  });
  refuseMisplacedDecorators(graph, settings);
  checkNestDecorators(graph, problems);
  refuseConflicts(entries, matching, problems);
  refuseSharedNames(entries, problems);
  const declared = scan(graph.root).declared.filter(({ rule }) => rule.forUnmatched);
  return { entries, unmatched: unmatchedEntry(graph.root, declared, settings) };
}

function place(route: FoundRoute, parents: readonly ScannedModule[], settings: Settings): RouteEntry[] {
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
  const name = route.name === undefined ? undefined : parents.map(({ namePrefix }) => namePrefix).join('') + route.name;
  const declared = [...parents.flatMap((parent) => parent.declared), ...route.declared];
  const params = Object.freeze(pattern.params);
  return knownMethods(route, problems).map((method) => {
    const resolved = { ...settings.resolve({ declared, method }), ...aboutHandler(route.target.method) };
    const info: RouteInfo = Object.freeze({ kind, method, path, name, params, handler: where, ...resolved, chain: [] });
    return routeEntry({ ...route.target, info, pattern, declared });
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
    problems.add('INVALID_ROUTE', where, `'${name}' is not an HTTP method.`, suggest(name, HTTP_METHODS));
    return false;
  });
}

function unmatchedEntry(module: ModuleNode, declared: readonly Declared[], settings: Settings): RouteEntry {
  const pattern = { path: '', segments: [], params: [] };
  const resolved = { ...settings.resolve({ declared, method: '*' }), ...aboutHandler(undefined) };
  const info = { kind: 'unmatched', method: '*', path: '', name: undefined, params: [], handler: module.name } as const;
  return routeEntry({ info: Object.freeze({ ...info, ...resolved, chain: [] }), pattern, module, declared });
}

function refuseConflicts(entries: readonly RouteEntry[], matching: Matching, problems: Problems): void {
  const byShape = new Map<string, RouteInfo[]>();
  for (const { info, pattern } of entries) {
    const shape = `${info.kind} ${shapeOf(pattern, matching)}`;
    const others = byShape.get(shape) ?? [];
    const rival = others.find(({ method }) => method === info.method || method === '*' || info.method === '*');
    byShape.set(shape, [...others, info]);
    if (rival === undefined) continue;
    const cause = `${shown(info)} takes the same requests as ${shown(rival)} of ${rival.handler}.`;
    problems.add('ROUTE_CONFLICT', info.handler, cause, 'Change the method or the path of one of them.');
  }
}

function refuseSharedNames(entries: readonly RouteEntry[], problems: Problems): void {
  const byName = new Map<string, RouteInfo>();
  for (const { info } of entries) {
    if (info.name === undefined) continue;
    const first = byName.get(info.name) ?? info;
    byName.set(info.name, first);
    if (first.path === info.path) continue;
    const cause = `the name '${info.name}' is on '${info.path}' and on '${first.path}' of ${first.handler}.`;
    const fix = 'Rename one of them, or give their modules different values of namePrefix.';
    problems.add('DUPLICATE_NAME', info.handler, cause, fix);
  }
}

function shown({ kind, method, path }: RouteInfo): string {
  return `${kind === 'mount' ? 'the mount' : method === '*' ? 'ALL' : method} ${path}`;
}
