import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import type { Project } from '../config/workspace';
import { Failure } from '../failure';
import { pathFrom, readManifest, writeFile } from '../files';
import { inspectRoutes, WiringFailure } from '../inspect/inspect';
import { writeRouteTypes } from '../inspect/route-types';
import { hasColour, print, type Terminal } from '../terminal';
import { fingerprintOf, forgetIfIncomplete, isCurrent, stateFile, syncOutputs } from './outputs';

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

interface Compilation {
  readonly ok: boolean;
  readonly output: string;
}

/** Runs the project's own `tsc` as a process, since TypeScript 7 has no compiler API. It emits in spite of errors. */
export async function compile(project: Project, pretty: boolean, signal?: AbortSignal): Promise<Compilation> {
  const args = [findCompiler(project.root), '--project', writeBuildConfig(project), '--pretty', String(pretty)];
  const child = spawn(process.execPath, args, { cwd: project.root, stdio: ['ignore', 'pipe', 'pipe'], signal });
  const chunks: Buffer[] = [];
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (chunk: Buffer) => chunks.push(chunk));
  const [code] = (await once(child, 'close')) as [number | null];
  return { ok: code === 0, output: Buffer.concat(chunks).toString().trimEnd() };
}

function findCompiler(root: string): string {
  for (let folder = root; ; folder = dirname(folder)) {
    const typescript = join(folder, 'node_modules', 'typescript');
    const tsc = readManifest(typescript).bin?.tsc;
    if (tsc !== undefined) return join(typescript, tsc);
    if (folder === dirname(folder)) break;
  }
  throw new Failure(
    'TypeScript is not installed in this project. Run: npm install --save-dev typescript\n' +
      'To run an existing build without it: holdfast start --no-build',
  );
}

/** The project's tsconfig gives the options. Which files go in, and where they come out, is decided here. */
function writeBuildConfig(project: Project): string {
  if (!existsSync(project.tsconfig)) {
    throw new Failure(`${pathFrom(project.root, project.tsconfig)} does not exist. Write it, or set 'tsconfig'.`);
  }
  const file = stateFile(project, 'tsconfig.json');
  const to = (path: string): string => pathFrom(dirname(file), path);
  const source = to(project.sourceRoot);
  const config = {
    extends: to(project.tsconfig),
    compilerOptions: {
      rootDir: source,
      outDir: to(project.outDir),
      noEmit: false,
      noEmitOnError: false,
      incremental: true,
      tsBuildInfoFile: to(stateFile(project, 'tsbuildinfo')),
    },
    include: [`${source}/**/*`],
    exclude: ['*.test.*', '*.spec.*', '__tests__', 'node_modules'].map((pattern) => `${source}/**/${pattern}`),
  };
  writeFile(file, JSON.stringify(config, null, 2));
  return file;
}
