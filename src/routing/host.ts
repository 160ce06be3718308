import type { IncomingHttpHeaders } from 'node:http';
import { domainToASCII } from 'node:url';
import type { ProblemCode } from '../errors/problem-codes';
import { problem, StartupError } from '../errors/problems';
import type { RouteDecorator } from './controller';
import type { Pattern } from './pattern';
import { setting } from './settings';

declare module '../pipeline/settings' {
  interface RouteSettings {
    readonly host?: string | false;
  }
  interface ResolvedSettings {
    /** As it was declared. `false` stands for every host. */
    readonly host: string | false;
  }
}

/**
 * Serves routes on one host only. A label such as `:tenant` is a parameter, and `false` goes back to every host.
 *
 * @example
 * @Host(':tenant.example.com') @Get('/') home(@Param('tenant') tenant: string) {}
 */
export function Host(host: string | false): RouteDecorator {
  return setting('host', host);
}

/** A declared host. Its scheme and its port are for links, and play no part in matching. */
export interface HostPattern {
  readonly text: string;
  /** `https://`, `http://` or `//`. */
  readonly scheme: string | undefined;
  /** A parameter starts with a colon. */
  readonly labels: readonly string[];
  readonly port: string | undefined;
  readonly params: readonly string[];
  /** Equal for two hosts that match the same requests, whatever their parameters are called. */
  readonly shape: string;
  readonly matcher: RegExp;
}

/** The TCP port that an app has open. */
export interface Listening {
  readonly secure: boolean;
  readonly port: number;
}

const LABEL = '[\\w-]{1,63}';
const IS_LABEL = new RegExp(`^${LABEL}$`);
const PARTS = /^((?:https?:)?\/\/)?(.*?)\.?(?::(\d+))?\/?$/is;
const IP_V6 = /^\[[\da-f:]+\]$/i;
const LOOPBACK = /(?:^|\.)localhost$|^127(?:\.\d+){3}$|^\[::1\]$/;

export function parseHost(text: string, where: string, code: ProblemCode): HostPattern {
  const refuse = (cause: string, fix: string): never => {
    throw new StartupError([problem(code, where, `the host '${text}' ${cause}`, fix)]);
  };
  const [, scheme, name = '', port] = PARTS.exec(text) ?? [];
  if (name.includes('/')) refuse('has a path, or a scheme other than http and https.', "Give a path as a 'prefix'.");
  if (/[,\s]/.test(name)) refuse('has a comma or a space.', 'Give one host.');
  if (Number(port) > 65535) refuse('has no valid port.', 'Give one up to 65535, or none.');
  const labels = IP_V6.test(name) ? [name.toLowerCase()] : name.split('.').map((label) => parseLabel(label, refuse));
  const params = labels.filter(isParam).map((label) => label.slice(1));
  const repeated = params.find((param, index) => params.indexOf(param) !== index);
  if (repeated !== undefined) refuse(`has two parameters named '${repeated}'.`, 'Rename one of them.');
  const shape = labels.map((label) => (isParam(label) ? ':' : label)).join('.');
  const source = labels.map((label) => (isParam(label) ? `(${LABEL})` : label.replace(/[[\]]/g, '\\$&'))).join('\\.');
  return { text, scheme: scheme?.toLowerCase(), labels, port, params, shape, matcher: new RegExp(`^${source}$`) };
}

function parseLabel(label: string, refuse: (cause: string, fix: string) => never): string {
  if (label === ':__proto__') refuse("has a parameter named '__proto__'.", 'Rename it.');
  if (/^:[A-Za-z_]\w*$/.test(label)) return label;
  const ascii = /[^ -~]/.test(label) ? domainToASCII(label) : label.toLowerCase();
  if (IS_LABEL.test(ascii)) return ascii;
  if (label === '') return refuse('has an empty label.', "Write a host such as 'admin.example.com'.");
  const meant = label === '*' ? 'name' : /^\{(\w+)\}$/.exec(label)?.[1];
  const fix = meant
    ? `Write ':${meant}'.`
    : "A label is letters, digits and hyphens, or a whole parameter, as ':name'.";
  return refuse(`has the label '${label}', which is not supported.`, fix);
}

/** The parameters of a host and of a path, which share one set of names. */
export function paramsOf(host: HostPattern | undefined, { params, path }: Pattern, where: string): readonly string[] {
  const shared = host?.params.find((param) => params.includes(param));
  if (shared === undefined) return Object.freeze([...(host?.params ?? []), ...params]);
  const cause = `the path '${path}' and its host each have a parameter named '${shared}'.`;
  throw new StartupError([problem('INVALID_PATH', where, cause, 'Rename one of them.')]);
}

function isParam(label: string): boolean {
  return label.startsWith(':');
}

/** The host that a request names, in lower case and without its port or a final dot. */
export function hostNameOf(headers: IncomingHttpHeaders): string {
  const host = String(headers.host ?? headers[':authority'] ?? '');
  return host.replace(/\.?(?::\d*)?$/, '').toLowerCase();
}

/** The values of a host's parameters. There are none if `name` is not that host. */
export function hostParams({ matcher, params }: HostPattern, name: string): Record<string, string> {
  const values = matcher.exec(name);
  const named: Record<string, string> = {};
  if (values !== null) for (const [index, param] of params.entries()) named[param] = values[index + 1] ?? '';
  return named;
}

/** The hosts of an app. */
export class Hosts {
  readonly #exact = new Map<string, readonly string[]>();
  readonly #withParams: readonly HostPattern[];
  readonly isEmpty: boolean;

  constructor(declared: readonly (HostPattern | undefined)[]) {
    const distinct = [...new Map(declared.flatMap((host) => (host ? [[host.shape, host] as const] : []))).values()];
    // Of two that match one name, the closer is the one with a literal further to the right.
    const rank = ({ labels }: HostPattern): string =>
      labels
        .map((label) => Number(isParam(label)))
        .reverse()
        .join('');
    this.isEmpty = distinct.length === 0;
    this.#withParams = distinct
      .filter(({ params }) => params.length > 0)
      .sort((a, b) => rank(a).localeCompare(rank(b)));
    for (const { shape, params } of distinct) {
      if (params.length === 0) this.#exact.set(shape, [shape, ...this.matching(shape)]);
    }
  }

  /** The shapes of those that match a name, the closest first. */
  matching(name: string): readonly string[] {
    return (
      this.#exact.get(name) ?? this.#withParams.filter(({ matcher }) => matcher.test(name)).map((one) => one.shape)
    );
  }
}

/** A parameter's value as a label, if it can be one. Anything else could lead to another site. */
export function asLabel(text: string): string | undefined {
  return IS_LABEL.test(text) ? text.toLowerCase() : undefined;
}

export function fillHost({ labels }: HostPattern, valueOf: (param: string) => string): string {
  return labels.map((label) => (isParam(label) ? valueOf(label.slice(1)) : label)).join('.');
}

/** What starts a link to `name`, one of a host's names. No part of it comes from a request. */
export function originOf({ scheme, port, shape }: HostPattern, name: string, listening: Listening | undefined): string {
  const local = scheme === undefined && LOOPBACK.test(shape);
  const number = port ?? (local ? listening?.port : undefined);
  const start = scheme ?? (local && listening?.secure !== true ? 'http://' : 'https://');
  return start + name + (number === undefined ? '' : `:${number}`);
}
