import { existsSync } from 'node:fs';
import { join } from 'node:path';
import type { Project } from '../config/workspace';
import { Failure } from '../failure';
import { pathFrom } from '../files';
import { inspectRoutes, WiringFailure } from '../inspect/inspect';
import { writeRouteTypes } from '../inspect/route-types';
import { hasColour, print, type Terminal } from '../terminal';
import { compile } from './compiler';
import { fingerprintOf, forgetIfIncomplete, isCurrent, syncOutputs } from './outputs';

/** Compiles the project, copies its assets and keeps its route types current. */
export async function build(project: Project, { cwd, stderr }: Terminal, signal?: AbortSignal): Promise<void> {
  const entry = join(project.sourceRoot, project.entryFile);
  if (!existsSync(entry))
    throw new Failure(`${pathFrom(cwd, entry)} does not exist. Check 'sourceRoot' and 'entryFile'.`);
  print(stderr, `Building ${project.name ?? pathFrom(cwd, project.sourceRoot)}…`, 'dim');
  forgetIfIncomplete(project);
  syncOutputs(project, undefined);

  // Taken before the compiler reads, so that a file saved meanwhile leaves the build out of date.
  let fingerprint = fingerprintOf(project);
  let result = await compile(project, hasColour(stderr), signal);
  if (project.routeTypes !== undefined) {
    // Code that uses a new route's name cannot compile until the types have it, so a failed pass is read too.
    const routes = await inspectRoutes(project, { quiet: true, signal }).catch((error: unknown) => {
      if (!(error instanceof Failure)) throw error;
      // While the build fails, `holdfast check` cannot run, and a wiring mistake may be what keeps a new name out.
      if (!result.ok && error instanceof WiringFailure) print(stderr, `${error.message}\n`, 'yellow');
      if (result.ok)
        print(stderr, 'The route types were not updated: the app does not pass `holdfast check`.', 'yellow');
    });
    if (routes && writeRouteTypes(project.routeTypes, routes)) {
      fingerprint = fingerprintOf(project);
      result = await compile(project, hasColour(stderr), signal);
    }
  }
  syncOutputs(project, result.ok ? fingerprint : undefined);
  if (result.output !== '') print(stderr, result.output);
  if (!result.ok) throw new Failure('The build failed.');
}

/** Builds unless the last build was made from the same code. A deployment without its source is taken as built. */
export async function buildIfNeeded(project: Project, terminal: Terminal, signal?: AbortSignal): Promise<void> {
  if (!existsSync(project.sourceRoot) && existsSync(project.outDir)) return;
  if (isCurrent(project)) syncOutputs(project, fingerprintOf(project));
  else await build(project, terminal, signal);
}
