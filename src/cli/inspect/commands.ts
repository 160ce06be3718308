import { join, resolve } from 'node:path';
import { problemText, StartupError, type StartupProblem } from '../../errors/problems';
import { buildIfNeeded } from '../build/build';
import type { Project } from '../config/workspace';
import { Failure } from '../failure';
import { pathFrom, writeFile } from '../files';
import { paint, print, type Output, type Terminal } from '../terminal';
import { documentInfo, inspectOpenApi, inspectProject, inspectRoutes, WiringFailure } from './inspect';
import type { RouteSummary } from './protocol';
import { DEFAULT_ROUTE_TYPES, writeRouteTypes } from './route-types';

export interface OpenApiFlags {
  readonly title?: string;
  readonly apiVersion?: string;
  readonly host?: string;
  readonly out?: string;
}

export async function check(project: Project, { strict }: { strict?: boolean }, terminal: Terminal): Promise<void> {
  await buildIfNeeded(project, terminal);
  const label = project.name === undefined ? '' : `${project.name}: `;
  // The app's own option `strict` is of no use here: given options, inspectModule stops assuming the plugins.
  const report = (warnings: readonly StartupProblem[], problems: readonly StartupProblem[] = []): void => {
    if (warnings.length === 0) return;
    if (strict) throw new Failure(new StartupError([...problems, ...warnings]).message);
    const heading = `${label}Holdfast has ${warnings.length === 1 ? 'a warning' : `${warnings.length} warnings`}:`;
    print(terminal.stderr, `${[heading, ...warnings.map(problemText)].join('\n\n')}\n`, 'yellow');
  };
  const { routes: table, warnings } = await inspectProject(project).catch((error: unknown) => {
    if (error instanceof WiringFailure) report(error.findings.warnings, error.findings.problems);
    throw error;
  });
  report(warnings ?? []);
  if (strict && warnings === undefined) {
    print(
      terminal.stderr,
      `${label}The installed Holdfast is too old to give warnings, so --strict adds nothing.`,
      'yellow',
    );
  }
  const { length } = table.filter(({ kind }) => kind !== 'link');
  print(terminal.stdout, `${label}No problems in ${length} ${length === 1 ? 'route' : 'routes'}.`, 'green');
}

export async function routes(project: Project, { json }: { json?: boolean }, terminal: Terminal): Promise<void> {
  await buildIfNeeded(project, terminal);
  const table = await inspectRoutes(project);
  print(terminal.stdout, json ? JSON.stringify(table, null, 2) : renderRouteTable(table, terminal.stdout));
}

export async function openapi(project: Project, flags: OpenApiFlags, terminal: Terminal): Promise<void> {
  await buildIfNeeded(project, terminal);
  const { title, version } = documentInfo(project);
  const document = await inspectOpenApi(project, {
    title: flags.title ?? title,
    version: flags.apiVersion ?? version,
    host: flags.host,
  });
  const text = JSON.stringify(document, null, 2);
  if (flags.out === undefined) print(terminal.stdout, text);
  else writeFile(resolve(terminal.cwd, flags.out), `${text}\n`);
}

export async function types(project: Project, terminal: Terminal): Promise<void> {
  const file = project.routeTypes ?? join(project.sourceRoot, DEFAULT_ROUTE_TYPES);
  await buildIfNeeded({ ...project, routeTypes: file }, terminal);
  writeRouteTypes(file, await inspectRoutes(project));
  print(terminal.stdout, `${pathFrom(terminal.cwd, file)} is up to date.`, 'green');
  if (project.routeTypes === undefined) {
    print(terminal.stderr, `To have build and dev keep it so, set "routeTypes": "${DEFAULT_ROUTE_TYPES}".`);
  }
}

const HEADINGS = ['METHOD', 'HOST', 'PATH', 'NAME', 'HANDLER', 'AUTH', 'TRANSACTION', 'INTERCEPTORS'];

/** Stages that every route has, or that another column shows. */
const IMPLIED = new Set(['buffering', 'errors', 'auth', 'transaction', 'encode', 'bind']);

function renderRouteTable(routes: readonly RouteSummary[], output: Output): string {
  if (routes.length === 0) return 'The app has no routes.';
  const place = ({ kind, host, path }: RouteSummary): string => `${Number(kind === 'link')}${host || ''} ${path}`;
  const sorted = routes.toSorted((a, b) => (place(a) < place(b) ? -1 : Number(place(a) > place(b))));
  const hasHosts = routes.some(({ host }) => host);
  const rows = [HEADINGS, ...sorted.map(cellsOf)].map((row) => (hasHosts ? row : row.toSpliced(1, 1)));
  const widths = HEADINGS.map((_, column) => Math.max(...rows.map((row) => row[column]?.length ?? 0)));
  return rows
    .map((row) => row.map((cell, column) => cell.padEnd(widths[column] ?? 0)).join('  '))
    .map((line, index) => (index === 0 ? paint(output, 'bold', line.trimEnd()) : line.trimEnd()))
    .join('\n');
}

function cellsOf({ kind, method, host, path, name, handler, auth, transaction, chain }: RouteSummary): string[] {
  const options = transaction && [transaction.isolation, transaction.readOnly && 'read-only'].filter(Boolean);
  return [
    kind === 'mount' ? 'MOUNT' : kind === 'link' ? '(link)' : method.replace('*', 'ALL'),
    host || '',
    path,
    name ?? '',
    handler,
    auth === 'none' ? '' : auth,
    options ? options.join(', ') || 'yes' : '',
    chain.filter((stage) => !IMPLIED.has(stage)).join(', '),
  ].map((cell) => cell || '-');
}
