// What a client must know of the router, so that no value of a parameter leads a call to another route.
import type { Operation } from './document';

/** The path, with its wildcard marked. That must not be empty if the path without it belongs to another route. */
export function templateOf({ method, path, parameters = [] }: Operation, all: readonly Operation[]): string {
  const wildcard = parameters.find((one) => one['x-wildcard']);
  if (wildcard === undefined) return path;
  const start = path.slice(0, path.lastIndexOf('{'));
  const shapeOf = (text: string): string => text.replace(/\{[^}]*\}/g, '{}').replace(/\/$/, '');
  const isTaken = all.some((other) => other.method === method && shapeOf(other.path) === shapeOf(start));
  return `${start}{*${wildcard.name}${wildcard['x-wildcard']?.mayBeEmpty && !isTaken ? '?' : ''}}`;
}

/** The templates that may match a request for this operation, and that the router would prefer. */
export function rivalsOf(operation: Operation, all: readonly Operation[]): string[] {
  if (!operation.path.includes('{')) return [];
  const own = templateOf(operation, all).split('/');
  const hosts = JSON.stringify(operation.servers);
  return all
    .filter(({ method, servers }) => method === operation.method && JSON.stringify(servers) === hosts)
    .map((other) => templateOf(other, all))
    .filter((template) => beats(template.split('/'), own));
}

function beats(other: readonly string[], own: readonly string[]): boolean {
  const reaches = (short: readonly string[], long: readonly string[]): boolean =>
    short.length >= long.length || short.some((segment) => rankOf(segment) === 0);
  if (!reaches(own, other) || !reaches(other, own)) return false;
  const pairs = own.slice(0, other.length).map((mine, index) => [other[index] ?? '', mine] as const);
  if (pairs.some(([theirs, mine]) => theirs !== mine && !(theirs + mine).includes('{'))) return false;
  const [theirs = '', mine = ''] = pairs.find(([a, b]) => rankOf(a) !== rankOf(b)) ?? [];
  return rankOf(theirs) > rankOf(mine);
}

/** A literal comes first, then a parameter by the length of its suffix, and a wildcard last. */
function rankOf(segment: string): number {
  if (!segment.startsWith('{')) return Infinity;
  return segment.startsWith('{*') ? 0 : segment.length - segment.indexOf('}');
}
