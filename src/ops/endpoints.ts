import { problem, type StartupProblem } from '../errors/problems';
import { optional, type Rule } from '../errors/rules';
import type { RouteInfo } from '../pipeline/settings';
import { takesEndpoint } from '../routing/conflicts';

export const PATH: Rule = [
  optional((value) => value === false || (typeof value === 'string' && /^(?:\/[\w~-][\w.~-]*)+$/.test(value))),
  "false, or a path without parameters or a trailing slash, such as '/internal/status'",
];

/** The app's routes that would take the GET of a plugin's endpoint. */
export function conflicts(
  where: string,
  option: string,
  path: string | false,
  routes: readonly RouteInfo[],
): StartupProblem[] {
  const fix = `Change the route, or set '${option}' to another path or to false.`;
  return routes
    .filter((route) => takesEndpoint(route, path))
    .map((route) => problem('ROUTE_CONFLICT', route.handler, `${where} also serves '${route.path}'.`, fix));
}
