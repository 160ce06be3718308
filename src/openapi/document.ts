import { inspectModule, type RootModule } from '../app/app-plan';
import { Problems } from '../errors/problems';
import { unknownKeys } from '../errors/suggestions';
import type { RouteInfo } from '../pipeline/settings';
import { Hosts } from '../routing/host';
import type { Pattern } from '../routing/pattern';
import { entryOf, type RouteEntry } from '../routing/route-entry';
import { Names } from './components';
import { asJson, chooseOperation, nameOfOption, NO_REQUEST, rankOf, type Candidate, type Viewpoint } from './hosts';
import { describeOperation, routeProse, Security } from './operation';
import { Schemas } from './schemas';

export interface DocumentOptions {
  readonly title: string;
  /** The version of your API. */
  readonly version: string;
  /** Markdown. */
  readonly description?: string;
  /** Base URLs, for an app that is reached under a prefix or on another host. */
  readonly servers?: readonly string[];
  /** Describes only the routes that a request to this host can reach. */
  readonly host?: string;
}

/** An OpenAPI 3.1 document, as plain JSON data. */
export interface OpenApiDocument {
  openapi: string;
  info: { title: string; version: string; description?: string };
  servers?: { url: string }[];
  tags?: { name: string; description?: string }[];
  paths: Record<string, Record<string, Record<string, unknown>>>;
  components: { schemas: Record<string, object>; securitySchemes: Record<string, object> };
}

export const DOCUMENT_KEYS = ['title', 'version', 'description', 'servers', 'host'];
const METHODS = ['GET', 'POST', 'PUT', 'PATCH', 'DELETE', 'HEAD', 'OPTIONS', 'TRACE'];
const FOR_ALL = METHODS.slice(0, 5);

/**
 * Describes an app's routes. It runs the start-up checks and constructs no provider.
 *
 * @example
 * writeFileSync('openapi.json', JSON.stringify(openApiDocument(AppModule, { title: 'Shop', version: '1.0.0' })));
 */
export function openApiDocument(root: RootModule, options: DocumentOptions): OpenApiDocument {
  const problems = new Problems();
  checkOptions(options, DOCUMENT_KEYS, 'openApiDocument()', problems);
  problems.throwIfAny();
  return JSON.parse(documentWriter(inspectModule(root).routes, options)(NO_REQUEST)) as OpenApiDocument;
}

export function checkOptions(
  options: object | undefined,
  known: readonly string[],
  where: string,
  problems: Problems,
): void {
  const { title, version, description = '', servers = [], host = '' } = (options ?? {}) as Record<string, unknown>;
  problems.addAll(unknownKeys('INVALID_OPTION', where, options ?? {}, known));
  for (const [key, value] of Object.entries({ title, version, description, host })) {
    if (typeof value !== 'string') problems.add('INVALID_OPTION', where, `'${key}' is not text.`, 'Pass a string.');
  }
  if (!Array.isArray(servers) || servers.some((url) => typeof url !== 'string')) {
    problems.add('INVALID_OPTION', where, "'servers' is not a list of URLs.", "Pass one such as ['/api'].");
  }
}

export function hostsOf(routes: readonly RouteInfo[]): Hosts {
  return new Hosts(routes.map((info) => entryOf(info)?.host));
}

/** Describes the routes once, and gives the function that writes the document for a reader. */
export function documentWriter(
  routes: readonly RouteInfo[],
  { title, version, description, servers, host }: DocumentOptions,
): (viewpoint: Viewpoint) => string {
  const hosts = hostsOf(routes);
  const problems = new Problems();
  const only = host === undefined ? undefined : nameOfOption(host, hosts, problems);
  const schemas = new Schemas(problems);
  const security = new Security();
  const all = routes
    .flatMap((info) => (info.kind === 'route' ? (entryOf(info) ?? []) : []))
    .map((route) => ({ route, prose: routeProse(route, problems) }))
    .flatMap((found) => methodsOf(found.route).map((method) => ({ ...found, method })));
  const listed = (only === undefined ? all : reachable(all, hosts.matching(only))).filter(
    ({ prose }) => prose.hidden !== true,
  );
  problems.throwIfAny();

  const ids = operationIds(listed);
  const paths: Record<string, Record<string, Candidate[]>> = {};
  const byShape = new Map<string, Pattern>();
  const tags = new Map<string, string | undefined>();
  for (const [index, { route, prose, method }] of listed.entries()) {
    // OpenAPI takes paths that differ only in their parameters' names for one path.
    const shape = template(route.pattern, () => '');
    const first = byShape.get(shape) ?? route.pattern;
    byShape.set(shape, first);
    const pathNames = new Map(
      route.pattern.params.map((name, at) => [name, publicName(first.params[at] ?? name, first)]),
    );
    const item = (paths[template(first, (name) => publicName(name, first))] ??= {});
    const candidates = (item[method.toLowerCase()] ??= []);
    const rival = candidates.findIndex((other) => other.host?.shape === route.host?.shape);
    // A parameter and a wildcard look alike here, and the parameter is the one that the router prefers.
    if (rival !== -1 && route.pattern.segments.at(-1)?.kind === 'wildcard') continue;
    const operation = describeOperation(route, method, prose, pathNames, schemas);
    candidates[rival === -1 ? candidates.length : rival] = {
      host: route.host,
      operation: { operationId: ids[index], ...operation, security: security.of(route) },
    };
    for (const tag of prose.tags ?? []) tags.set(tag, tags.get(tag) ?? prose.about);
  }
  problems.throwIfAny();

  // Only beside closed operations does an open one need to say so.
  const operations = Object.values(paths).flatMap((item) =>
    Object.values(item)
      .flat()
      .map(({ operation }) => operation),
  );
  const allOpen = operations.every((operation) => operation.security?.length === 0);
  if (allOpen) for (const operation of operations) delete operation.security;

  const components = { schemas: schemas.components.finish(), securitySchemes: security.schemes };
  const serverPath = servers?.[0]?.replace(/^(?:\w+:)?\/\/[^/]*|\/$/g, '');
  return (given) => {
    const { base } = given;
    const viewpoint = { ...given, base: serverPath ?? base, hostName: only ?? given.hostName };
    const preferred = hosts.matching(viewpoint.hostName);
    const document = {
      openapi: '3.1.0',
      info: { title, version, description },
      servers: (servers ?? (base === '' ? undefined : [base]))?.map((url) => ({ url })),
      tags: [...tags].map(([name, about]) => ({ name, description: about })),
      paths: mapValues(paths, (item) =>
        mapValues(item, (candidates) => chooseOperation(candidates, preferred, viewpoint)),
      ),
      components,
    };
    return JSON.stringify(document, asJson);
  };
}

/** The operations of the `matching` hosts and of no host, without those that a closer host replaces. */
function reachable<T extends { route: RouteEntry; method: string }>(
  all: readonly T[],
  matching: readonly string[],
): T[] {
  const slotOf = ({ route, method }: T): string => `${method} ${template(route.pattern, () => '')}`;
  const best = new Map<string, number>();
  for (const one of all) {
    best.set(slotOf(one), Math.min(best.get(slotOf(one)) ?? matching.length, rankOf(one.route.host, matching)));
  }
  return all.filter((one) => rankOf(one.route.host, matching) === best.get(slotOf(one)));
}

function mapValues<From, To>(record: Record<string, From>, map: (value: From) => To): Record<string, To> {
  return Object.fromEntries(Object.entries(record).map(([key, value]) => [key, map(value)]));
}

function methodsOf({ info: { method } }: RouteEntry): string[] {
  return method === '*' ? FOR_ALL : METHODS.filter((known) => known === method);
}

function publicName(name: string, { params }: Pattern): string {
  if (name !== '*') return name;
  return params.includes('path') ? 'path-rest' : 'path';
}

function template({ segments }: Pattern, nameOf: (name: string) => string): string {
  const parts = segments.map((segment) =>
    segment.kind === 'literal'
      ? segment.text
      : `{${nameOf(segment.name)}}${segment.kind === 'param' ? segment.suffix : ''}`,
  );
  return `/${parts.join('/')}`;
}

/** A route's name, else its handler's. One that several operations want gets the method added, then a number. */
function operationIds(listed: readonly { readonly route: RouteEntry; readonly method: string }[]): string[] {
  const wishes = listed.map(({ route: { info, method: member }, method }) => {
    const fallback = member ? info.handler : `${method.toLowerCase()} ${info.path}`;
    const wanted = info.name ?? fallback.replace(/[^\p{L}\p{N}]+/gu, '_').replace(/_$/, '');
    return { wanted, method, named: info.name !== undefined, id: '' };
  });
  const methods = new Map<string, Set<string>>();
  for (const { wanted, method } of wishes) methods.set(wanted, (methods.get(wanted) ?? new Set<string>()).add(method));
  const names = new Names();
  const isShared = ({ wanted }: { wanted: string }): boolean => (methods.get(wanted)?.size ?? 0) > 1;
  const rank = (wish: (typeof wishes)[number]): number => Number(!wish.named) * 2 + Number(isShared(wish));
  for (const wish of wishes.toSorted((a, b) => rank(a) - rank(b))) {
    wish.id = names.claim(isShared(wish) ? `${wish.wanted}_${wish.method.toLowerCase()}` : wish.wanted);
  }
  return wishes.map(({ id }) => id);
}
