import { existsSync, readFileSync } from 'node:fs';
import { Failure } from '../failure';
import { writeFile } from '../files';
import type { RouteSummary } from './protocol';

export const DEFAULT_ROUTE_TYPES = 'route-names.d.ts';

const HEADER = '// Written by `holdfast types`. Do not edit.';

type NamedRoute = Pick<RouteSummary, 'name' | 'params'>;

export function renderRouteTypes(routes: readonly NamedRoute[]): string {
  const names = new Map(routes.flatMap(({ name, params }) => (name === null ? [] : [[name, params] as const])));
  const members = [...names]
    .sort(([a], [b]) => (a < b ? -1 : 1))
    .map(
      ([name, params]) =>
        `    ${/^[a-z_$][\w$]*$/i.test(name) ? name : quote(name)}: [${params.map(quote).join(', ')}];`,
    );
  const body = ['', "declare module 'holdfast' {", '  interface RouteNames {', ...members, '  }', '}'];
  return [HEADER, "import 'holdfast';", ...(members.length > 0 ? body : []), ''].join('\n');
}

/** Whether the file changed. A formatter's quotes and line ends are no change, and a user's own file is never replaced. */
export function writeRouteTypes(file: string, routes: readonly NamedRoute[]): boolean {
  const text = renderRouteTypes(routes);
  const old = existsSync(file) ? readFileSync(file, 'utf8') : '';
  if (old.trim() !== '' && !old.includes(HEADER)) {
    throw new Failure(
      `${file} was not written by this command, and is left alone. Point 'routeTypes' at another file.`,
    );
  }
  if (essence(old) === essence(text)) return false;
  writeFile(file, text);
  return true;
}

function essence(text: string): string {
  return text.replace(/['";]/g, '').replace(/\s+/g, ' ').trim();
}

function quote(text: string): string {
  return `'${JSON.stringify(text).slice(1, -1).replaceAll("'", "\\'")}'`;
}
