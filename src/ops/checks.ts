import { inspect } from 'node:util';
import { problem, type StartupProblem } from '../errors/problems';
import { unknownKeys } from '../errors/unknown-keys';
import type { RouteInfo } from '../pipeline/settings';

export type Rule = readonly [expected: string, accepts: (value: unknown) => boolean];

export const FUNCTION: Rule = ['a function', (value: unknown): boolean => typeof value === 'function'];
export const FLAG: Rule = ['true or false', (value: unknown): boolean => typeof value === 'boolean'];
export const PATH: Rule = [
  "false, or a path without parameters or a trailing slash, such as '/internal/status'",
  (value: unknown): boolean => value === false || (typeof value === 'string' && /^(?:\/[\w~-][\w.~-]*)+$/.test(value)),
];

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** The unknown keys and bad values of a plugin's options. */
export function optionProblems(where: string, options: unknown, rules: Record<string, Rule>): StartupProblem[] {
  if (!isRecord(options))
    return [problem('INVALID_OPTION', where, `its options cannot be ${inspect(options)}.`, 'Give an object.')];
  const bad = Object.entries(rules).flatMap(([key, [expected, accepts]]) => {
    const value = options[key];
    if (value === undefined || accepts(value)) return [];
    return problem('INVALID_OPTION', where, `'${key}' cannot be ${inspect(value, { depth: 0 })}.`, `Give ${expected}.`);
  });
  return [...unknownKeys('INVALID_OPTION', where, options, Object.keys(rules)), ...bad];
}

/** The app's routes that would take the GET of a plugin's endpoint. */
export function conflicts(
  where: string,
  option: string,
  path: string | false,
  routes: readonly RouteInfo[],
): StartupProblem[] {
  const fix = `Change the route, or set '${option}' to another path or to false.`;
  return routes
    .filter((route) => route.path === path && ['GET', 'HEAD', '*'].includes(route.method))
    .map((route) => problem('ROUTE_CONFLICT', route.handler, `${where} also serves '${route.path}'.`, fix));
}
