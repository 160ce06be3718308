// Routes and names that cannot stand together.
import type { Problems } from '../errors/problems';
import type { RouteInfo } from '../pipeline/settings';
import type { OutsideLink } from './links/outside-links';
import { shapeOf, type Matching } from './pattern';
import type { RouteEntry } from './route-entry';

export function refuseConflicts(entries: readonly RouteEntry[], matching: Matching, problems: Problems): void {
  const byShape = new Map<string, RouteInfo[]>();
  for (const { info, pattern, host } of entries) {
    const shape = `${info.kind} ${host?.shape ?? ''}${shapeOf(pattern, matching)}`;
    const others = byShape.get(shape) ?? [];
    const rival = others.find(({ method }) => method === info.method || method === '*' || info.method === '*');
    byShape.set(shape, [...others, info]);
    if (rival === undefined) continue;
    const cause = `${shown(info)} takes the same requests as ${shown(rival)} of ${rival.handler}.`;
    problems.add('ROUTE_CONFLICT', info.handler, cause, 'Change the method or the path of one of them.');
  }
}

/** Whoever gives one host two ports expects the port to keep their routes apart. */
export function refuseRivalPorts(entries: readonly RouteEntry[], problems: Problems): void {
  const first = new Map<string, RouteEntry>();
  const told = new Set<string>();
  for (const entry of entries) {
    const { host, info } = entry;
    if (host === undefined) continue;
    const rival = first.get(host.shape) ?? entry;
    first.set(host.shape, rival);
    if (rival.host?.port === host.port || told.has(host.text)) continue;
    told.add(host.text);
    const cause = `its host '${host.text}' and '${String(rival.info.host)}' of ${rival.info.handler} differ in their ports, which are only for links.`;
    problems.add('ROUTE_CONFLICT', info.handler, cause, 'Give both the same port. A second port needs a second app.');
  }
}

export function refuseSharedNames(
  entries: readonly RouteEntry[],
  links: readonly OutsideLink[],
  problems: Problems,
): void {
  const named = [
    ...entries.map(({ info }) => ({ name: info.name, url: addressOf(info), where: info.handler, served: true })),
    ...links.map((link) => ({ ...link, served: false })),
  ];
  const byName = new Map<string, (typeof named)[number]>();
  for (const one of named) {
    if (one.name === undefined) continue;
    const first = byName.get(one.name) ?? one;
    byName.set(one.name, first);
    if (first.url === one.url && first.served === one.served) continue;
    const cause = `the name '${one.name}' is on '${one.url}' and on '${first.url}' of ${first.where}.`;
    const fix = 'Rename one of them, or give their modules different values of namePrefix.';
    problems.add('DUPLICATE_NAME', one.where, cause, fix);
  }
}

function addressOf({ host, path }: RouteInfo): string {
  return (host || '').replace(/\/$/, '') + path;
}

function shown(route: RouteInfo): string {
  const { kind, method } = route;
  return `${kind === 'mount' ? 'the mount' : method === '*' ? 'ALL' : method} ${addressOf(route)}`;
}

/** Whether a route would take the GET of a plugin's endpoint on every host. */
export function takesEndpoint({ host, method, path }: RouteInfo, endpoint: string | false): boolean {
  return path === endpoint && host === false && ['GET', 'HEAD', '*'].includes(method);
}
