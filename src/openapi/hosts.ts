// Routes with a host. OpenAPI gives each operation its own servers, and has room for one operation at a method and a path.
import type { Problems } from '../errors/problems';
import { fillHost, hostParams, originOf, parseHost, type HostPattern, type Hosts } from '../routing/host';

/** Stands for any value of a parameter, since no real host has it. */
const ANY_LABEL = '_';

/** From where the document is read. */
export interface Viewpoint {
  /** What comes before each path. */
  readonly base: string;
  readonly hostName: string;
  originOf(host: HostPattern, name: string): string;
}

export const NO_REQUEST: Viewpoint = {
  base: '',
  hostName: '',
  originOf: (host, name) => originOf(host, name, undefined),
};

/** The name that the option `host` stands for. It may be written as a client would, or as a route declares it. */
export function nameOfOption(text: string, hosts: Hosts, problems: Problems): string {
  const host = problems.collect(() => parseHost(text, "OpenAPI's 'host'", 'INVALID_OPTION'));
  if (host === undefined) return '';
  const name = fillHost(host, () => ANY_LABEL);
  if (hosts.matching(name).length > 0) return name;
  const fix = 'Give a host that `holdfast routes` shows, or leave the option out.';
  problems.add('INVALID_OPTION', "OpenAPI's 'host'", `no route has the host '${text}'.`, fix);
  return '';
}

/** Where a host comes for a reader who prefers some: those in order, then no host, then the rest. */
export function rankOf(host: HostPattern | undefined, preferred: readonly string[]): number {
  if (host === undefined) return preferred.length;
  return preferred.includes(host.shape) ? preferred.indexOf(host.shape) : preferred.length + 1;
}

/** The Server Object of a host, whose paths start with the viewpoint's `base`. */
function serverOf(host: HostPattern, viewpoint: Viewpoint): object {
  const name = fillHost(host, (param) => `{${param}}`);
  const url = viewpoint.originOf(host, name) + viewpoint.base;
  if (host.params.length === 0) return { url };
  const present = new Map(
    Object.entries(hostParams(host, viewpoint.hostName)).filter(([, value]) => value !== ANY_LABEL),
  );
  return {
    url,
    variables: Object.fromEntries(host.params.map((param) => [param, { default: present.get(param) ?? param }])),
  };
}

export interface Operation {
  operationId?: string | undefined;
  description?: string | undefined;
  security?: object[] | undefined;
}

export interface Candidate {
  readonly host: HostPattern | undefined;
  readonly operation: Operation;
}

/**
 * The operation for one method and path: that of the first of the `preferred` hosts, else the one with no host. One that
 * is described alike adds its server. Any other goes into `x-other-hosts`, and the description says so.
 */
export function chooseOperation(
  candidates: readonly Candidate[],
  preferred: readonly string[],
  viewpoint: Viewpoint,
): object {
  const sorted = candidates.toSorted((a, b) => rankOf(a.host, preferred) - rankOf(b.host, preferred));
  const [first, ...others] = sorted as [Candidate, ...Candidate[]];
  const alike = others.filter(
    ({ host, operation }) => first.host && host && contentOf(operation) === contentOf(first.operation),
  );
  const differing = others.filter((other) => !alike.includes(other));
  const chosen = { ...first.operation, servers: serversOf([first, ...alike], viewpoint) };
  if (differing.length === 0) return chosen;
  const hosts = differing.map(({ host }) => (host ? `\`${host.text}\`` : 'any other host')).join(', ');
  const note = `Another operation answers this method and path on ${hosts}. See \`x-other-hosts\`.`;
  return {
    ...chosen,
    description: chosen.description === undefined ? note : `${chosen.description}\n\n${note}`,
    'x-other-hosts': differing.map((other) => ({ ...other.operation, servers: serversOf([other], viewpoint) })),
  };
}

function serversOf(candidates: readonly Candidate[], viewpoint: Viewpoint): object[] | undefined {
  const servers = candidates.flatMap(({ host }) => (host ? serverOf(host, viewpoint) : []));
  return servers.length > 0 ? servers : undefined;
}

function contentOf(operation: Operation): string {
  return JSON.stringify({ ...operation, operationId: undefined }, asJson);
}

export function asJson(_key: string, value: unknown): unknown {
  return typeof value === 'bigint' ? String(value) : value;
}

/** What the docs page must be allowed to connect to, for it to try a route on this host. */
export function connectSource(host: HostPattern, viewpoint: Viewpoint): string {
  // A policy's wildcard can stand only at the start.
  return viewpoint
    .originOf(host, host.params.length === 0 ? host.shape : host.shape.replace(/^.*:/, '*'))
    .replace(/^\/\//, '');
}
