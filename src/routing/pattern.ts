import { problem, StartupError } from '../errors/problems';

export const MAX_PARAM_LENGTH = 8192;

type Segment =
  | { readonly kind: 'literal'; readonly text: string }
  | { readonly kind: 'param'; readonly name: string; readonly suffix: string }
  | { readonly kind: 'wildcard'; readonly name: string };

/** A path template, split at its slashes. A trailing slash is a last, empty literal. */
export interface Pattern {
  readonly path: string;
  readonly segments: readonly Segment[];
  readonly params: readonly string[];
}

const LITERAL = /^[\w\p{L}\p{N}\p{M}\p{So}.~@$&+,;=!'-]*$/u;
const NAMED = /^([:*])([A-Za-z_]\w*)?(.*)$/su;

/** Joins prefixes and a path, each with or without its slashes. Only the path itself can declare a trailing one. */
export function joinPath(prefixes: readonly string[], path: string): string {
  const parts = [...prefixes.map((prefix) => prefix.replace(/\/$/, '')), path].map((part) => part.replace(/^\//, ''));
  return `/${parts.filter((part) => part !== '').join('/')}`;
}

/** `literal` tells which segments are literals. */
export function parsePattern(path: string, where: string, literal = LITERAL): Pattern {
  const refuse = (cause: string, fix: string): never => {
    throw new StartupError([problem('INVALID_PATH', where, `the path '${path}' ${cause}`, fix)]);
  };
  const parts = path.split('/').slice(1);
  const segments = parts.map((part, index) => parseSegment(part, index === parts.length - 1, literal, refuse));
  const params = segments.flatMap((segment) => (segment.kind === 'literal' ? [] : [segment.name]));
  const repeated = params.find((name, index) => params.indexOf(name) !== index);
  if (repeated !== undefined) refuse(`has two parameters named '${repeated}'.`, 'Rename one of them.');
  return { path, segments, params };
}

function parseSegment(
  part: string,
  last: boolean,
  literal: RegExp,
  refuse: (cause: string, fix: string) => never,
): Segment {
  const braced = /^\{(\*?)(\w+)\}/.exec(part);
  if (braced) refuse(`has '${braced[0]}'.`, `Write '${braced[1] === '' ? ':' : '*'}${braced[2] ?? ''}'.`);
  if (part === '.' || part === '..' || (part === '' && !last)) refuse('has an empty or a dot segment.', 'Remove it.');
  if (literal.test(part)) return { kind: 'literal', text: part };
  const [, sign, name, suffix = ''] = NAMED.exec(part) ?? [];
  if (name === '__proto__') refuse("has a parameter named '__proto__'.", 'Rename it.');
  if (sign === ':' && name !== undefined && LITERAL.test(suffix)) return { kind: 'param', name, suffix };
  if (sign === '*' && suffix === '') {
    return last
      ? { kind: 'wildcard', name: name ?? '*' }
      : refuse('goes on after a wildcard.', 'Put the wildcard last.');
  }
  if (sign === ':' && suffix === '?')
    refuse('has an optional parameter.', 'Declare one route with it and one without.');
  return refuse(
    `has the segment '${part}', which is not supported.`,
    "A segment is a literal, ':name' with or without a literal suffix, or a last '*name' or '*'.",
  );
}

/** How the router tells paths apart. */
export interface Matching {
  readonly caseSensitive: boolean;
  readonly ignoreTrailingSlash: boolean;
}

/** Equal for two patterns that match the same requests, whatever their parameters are called. */
export function shapeOf(pattern: Pattern, matching: Matching): string {
  let shape = render(pattern, (segment) => `:${segment.suffix}`);
  if (matching.ignoreTrailingSlash) shape = shape.replace(/(?<=.)\/$/, '');
  return matching.caseSensitive ? shape : shape.toLowerCase();
}

/** The pattern as find-my-way writes it. The expression keeps a parameter from being empty, and allows any suffix. */
export function routerPath(pattern: Pattern): string {
  return render(pattern, (segment) => `:${segment.name}([^]+)${segment.suffix}`);
}

/** The pattern as it was declared, with the wildcard that `below` adds. */
export function templateOf(pattern: Pattern): string {
  const last = pattern.segments.at(-1);
  const name = last?.kind === 'wildcard' && last.name !== '*' ? last.name : '';
  return render(pattern, (segment) => `:${segment.name}${segment.suffix}`) + name;
}

/** The pattern that takes everything below a mount's prefix. */
export function below(pattern: Pattern): Pattern {
  const segments = pattern.path === '/' ? [] : pattern.segments;
  return { ...pattern, segments: [...segments, { kind: 'wildcard', name: '*' }] };
}

const UNTIDY = /\/(?:\/|(?:\.|%2e){1,2}(?:\/|$))/i;

/** Whether a request's path has an empty or a dot segment. */
export function isUntidy(path: string): boolean {
  return UNTIDY.test(path);
}

/** A parameter as it stands in a request's path, still encoded. */
export function rawParam(pattern: Pattern, name: string, path: string): string {
  const index = pattern.segments.findIndex((segment) => segment.kind !== 'literal' && segment.name === name);
  const segment = pattern.segments[index];
  const parts = path.split('/').slice(index + 1);
  if (segment?.kind !== 'param') return parts.join('/');
  return withoutSuffix(parts[0] ?? '', segment.suffix);
}

/** The client may have encoded the suffix too, so it is counted off in bytes. */
export function withoutSuffix(segment: string, suffix: string): string {
  const units = segment.match(/%[\da-f]{2}|[^]/giu) ?? [];
  return units.slice(0, units.length - Buffer.byteLength(suffix)).join('');
}

function render(pattern: Pattern, param: (segment: Segment & { kind: 'param' }) => string): string {
  const parts = pattern.segments.map((segment) => {
    if (segment.kind === 'literal') return segment.text;
    return segment.kind === 'param' ? param(segment) : '*';
  });
  return `/${parts.join('/')}`;
}
