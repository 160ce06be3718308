import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import type { Project } from '../config/workspace';
import { Failure } from '../failure';
import { pathFrom, readManifest, writeFile } from '../files';
import { hasColour, print, type Terminal } from '../terminal';
import { compileWithGenerated, type Compilation } from './generated';
import { fingerprintOf, forgetIfIncomplete, isCurrent, stateFile, syncOutputs } from './outputs';

/** Compiles the project, copies its assets and keeps its generated sources current. */
export async function build(project: Project, terminal: Terminal, signal?: AbortSignal): Promise<void> {
  prepare(project, terminal);
  let fingerprint: string | undefined;
  const pass = (): Promise<Compilation> => {
    // Taken before the compiler reads, so that a file saved meanwhile leaves the build out of date.
    fingerprint = fingerprintOf(project);
    return compile(project, hasColour(terminal.stderr), signal);
  };
  const result = await compileWithGenerated({ project, terminal, signal, pass });
  syncOutputs(project, result.ok ? fingerprint : undefined);
  finish(result, terminal);
}

/** Builds unless the last build was made from the same code. */
export async function buildIfNeeded(project: Project, terminal: Terminal, signal?: AbortSignal): Promise<void> {
  if (!isBuilt(project)) await build(project, terminal, signal);
  else if (existsSync(project.sourceRoot)) syncOutputs(project, fingerprintOf(project));
}

/** A deployment without its source is taken as built. */
export function isBuilt(project: Project): boolean {
  return (!existsSync(project.sourceRoot) && existsSync(project.outDir)) || isCurrent(project);
}

/** Compiles the sources as they are. The generated ones may be stale, so the result does not count as a build. */
export async function compileAsItIs(project: Project, terminal: Terminal): Promise<Compilation> {
  prepare(project, terminal);
  const result = await compile(project, hasColour(terminal.stderr));
  syncOutputs(project, undefined);
  return result;
}

/** Prints what the compiler said, and throws if it failed. */
export function finish({ ok, output }: Compilation, { stderr }: Terminal): void {
  if (output !== '') print(stderr, output);
  if (!ok) throw new Failure('The build failed.');
}

function prepare(project: Project, { cwd, stderr }: Terminal): void {
  const entry = join(project.sourceRoot, project.entryFile);
  if (!existsSync(entry))
    throw new Failure(`${pathFrom(cwd, entry)} does not exist. Check 'sourceRoot' and 'entryFile'.`);
  print(stderr, `Building ${project.name ?? pathFrom(cwd, project.sourceRoot)}…`, 'dim');
  forgetIfIncomplete(project);
  syncOutputs(project, undefined);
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
