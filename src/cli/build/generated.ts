// The route types, and a client among the sources, are made from the compiled app and are also compiled with it. Code
// that uses a new route cannot compile until they have it, so a failed pass of the compiler is read too.
import { rmSync } from 'node:fs';
import type { ClientTarget, Project } from '../config/workspace';
import { Failure } from '../failure';
import { pathFrom, replaceFile } from '../files';
import { readClient, renderClient, renderEmptyClient, writeClient } from '../inspect/client-file';
import { inspectRoutes, WiringFailure } from '../inspect/inspect';
import { writeRouteTypes } from '../inspect/route-types';
import { print, type Terminal } from '../terminal';
import { compiledClient } from './outputs';

export interface Compilation {
  readonly ok: boolean;
  readonly output: string;
}

interface Build {
  readonly project: Project;
  readonly terminal: Terminal;
  readonly signal: AbortSignal | undefined;
  /** Runs the compiler once. */
  readonly pass: () => Promise<Compilation>;
}

/** Compiles, updates the generated sources, and compiles again if one changed. */
export async function compileWithGenerated(build: Build): Promise<Compilation> {
  const client = compiledClient(build.project);
  let result = await build.pass();
  if (client) result = await withClient(build, client, result);
  return (await updateRouteTypes(build, result)) ? build.pass() : result;
}

async function updateRouteTypes({ project, terminal, signal }: Build, { ok }: Compilation): Promise<boolean> {
  if (project.routeTypes === undefined) return false;
  const routes = await inspectRoutes(project, { quiet: true, signal }).catch(asValue);
  if (!(routes instanceof Failure)) return writeRouteTypes(project.routeTypes, routes);
  // While the build fails, `holdfast check` cannot run, and a wiring mistake may be what keeps a new name out.
  if (!ok && routes instanceof WiringFailure && !compiledClient(project))
    print(terminal.stderr, `${routes.message}\n`, 'yellow');
  if (ok) print(terminal.stderr, 'The route types were not updated: the app does not pass `holdfast check`.', 'yellow');
  return false;
}

async function withClient(build: Build, client: ClientTarget, first: Compilation): Promise<Compilation> {
  const { project, terminal, signal, pass } = build;
  const render = (): Promise<string | Failure> => renderClient(project, client, { quiet: true, signal }).catch(asValue);
  const old = readClient(client.file, terminal.cwd);
  let text = await render();

  // An app that imports its client cannot load while the file is missing or broken, so an empty one stands in.
  const suspect = old === '' || first.output.includes(pathFrom(project.root, client.file));
  if (text instanceof Failure && !(text instanceof WiringFailure) && !first.ok && suspect) {
    replaceFile(client.file, renderEmptyClient(project));
    try {
      await pass();
      text = await render();
    } finally {
      if (typeof text !== 'string' && old === '') rmSync(client.file, { force: true });
      else replaceFile(client.file, typeof text === 'string' ? text : old);
    }
    if (typeof text === 'string') return pass();
  }

  if (typeof text === 'string') return writeClient(client.file, text, terminal.cwd) ? pass() : first;
  if (first.ok) print(terminal.stderr, 'The client was not updated. `holdfast client` tells why.', 'yellow');
  // The client may be all that the compiler complains of, so the reason that it was not written must be seen.
  if (!first.ok && (old === '' || text instanceof WiringFailure)) print(terminal.stderr, `${text.message}\n`, 'yellow');
  return first;
}

function asValue(error: unknown): Failure {
  if (error instanceof Failure) return error;
  throw error;
}
