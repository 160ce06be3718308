import { createHash } from 'node:crypto';
import { copyFileSync, existsSync, mkdirSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { dirname, join } from 'node:path';
import type { ClientTarget, Project } from '../config/workspace';
import { Failure } from '../failure';
import { isWithin, listFiles, pathFrom, writeFile } from '../files';

/** What the last build left in `outDir`. A record of another version is ignored, which only costs a build. */
interface BuildRecord {
  readonly version: 1;
  /** Of the inputs, if the build succeeded. */
  readonly fingerprint?: string | undefined;
  readonly files: readonly string[];
}

const CODE = /\.([cm]?ts|tsx|json)$/;
const TEST = /\.(test|spec)\.[^/]+$|(^|\/)__tests__\//;

export function stateFile(project: Project, name: string): string {
  return join(project.outDir, '.holdfast', name);
}

/** Where a source file, given from `sourceRoot`, is compiled to. */
export function compiledFile(project: Project, source: string): string {
  return join(project.outDir, source.replace(/\.([cm]?)ts$/, '.$1js'));
}

/** The absolute paths of all that the compiler reads in the project. */
export function codeFiles(project: Project): string[] {
  const sources = listFiles(project.sourceRoot).filter((file) => CODE.test(file) && !TEST.test(file));
  const nearby = readdirSync(project.root).filter((name) => /^tsconfig.*\.json$/.test(name));
  const settings = [project.tsconfig, ...['package.json', ...nearby].map((name) => join(project.root, name))];
  return [...sources.map((file) => join(project.sourceRoot, file)), ...settings.filter((file) => existsSync(file))];
}

/** The project's client, if the compiler reads it. Every build then keeps it current, as it does the route types. */
export function compiledClient({ client, sourceRoot }: Project): ClientTarget | undefined {
  return client && isWithin(sourceRoot, client.file) && !TEST.test(pathFrom(sourceRoot, client.file))
    ? client
    : undefined;
}

/** By content and not by time, so that a build still counts after it was copied into an image. */
export function fingerprintOf(project: Project): string {
  const hash = createHash('sha256').update(project.routeTypes ? pathFrom(project.root, project.routeTypes) : '');
  const client = compiledClient(project);
  if (client) hash.update(`\0${pathFrom(project.root, client.file)}\0${client.host ?? ''}`);
  for (const file of codeFiles(project)) hash.update(`\0${pathFrom(project.root, file)}\0`).update(readFileSync(file));
  return hash.digest('hex');
}

export function isCurrent(project: Project): boolean {
  const record = readRecord(project);
  return record?.fingerprint === fingerprintOf(project) && isComplete(project, record);
}

/** The files that `assets` selects, from `sourceRoot`. */
export function assetFiles(project: Project): string[] {
  const files = project.assets.length > 0 ? listFiles(project.sourceRoot) : [];
  return project.assets.flatMap((pattern) => {
    if (!pattern.includes('*') && !existsSync(join(project.sourceRoot, pattern))) {
      throw new Failure(`The asset '${pattern}' is not in ${pathFrom(project.root, project.sourceRoot)}.`);
    }
    const wildcards: Record<string, string> = { '**/': '(.*/)?', '**': '.*', '*': '[^/]*' };
    const source = pattern.replace(/\*\*\/?|[*.+?^${}()|[\]\\]/g, (token) => wildcards[token] ?? `\\${token}`);
    const matcher = new RegExp(`^${source}(/|$)`);
    return files.filter((file) => matcher.test(file));
  });
}

/** An incremental `tsc` does not write a file again that was deleted behind its back, unless it forgets all. */
export function forgetIfIncomplete(project: Project): void {
  const record = readRecord(project);
  if (!record || !isComplete(project, record)) rmSync(stateFile(project, 'tsbuildinfo'), { force: true });
}

/** Copies the assets, and deletes what an earlier build made from files that are gone. Nothing else is deleted. */
export function syncOutputs(project: Project, fingerprint: string | undefined): void {
  const assets = assetFiles(project);
  for (const asset of assets) {
    const [from, to] = [join(project.sourceRoot, asset), join(project.outDir, asset)];
    if (existsSync(to) && readFileSync(to).equals(readFileSync(from))) continue;
    mkdirSync(dirname(to), { recursive: true });
    copyFileSync(from, to);
  }
  const compiled = listFiles(project.sourceRoot)
    .filter((file) => /\.[cm]?ts$/.test(file))
    .map((file) => compiledFile(project, file))
    .flatMap((file) => [file, `${file}.map`, file.replace(/\.([cm]?)js$/, '.d.$1ts')])
    .filter((file) => existsSync(file));
  const files = [...assets, ...compiled.map((file) => pathFrom(project.outDir, file))];

  const previous = readRecord(project);
  const kept = new Set(files);
  for (const file of previous?.files ?? []) {
    const path = join(project.outDir, file);
    if (!kept.has(file) && isWithin(project.outDir, path)) rmSync(path, { force: true });
  }
  const record = JSON.stringify({ version: 1, fingerprint, files } satisfies BuildRecord);
  // A current build is left untouched, so that it starts on a read-only file system.
  if (record !== JSON.stringify(previous)) writeFile(stateFile(project, 'build.json'), record);
}

function isComplete(project: Project, record: BuildRecord): boolean {
  return record.files.every((file) => existsSync(join(project.outDir, file)));
}

function readRecord(project: Project): BuildRecord | undefined {
  try {
    const record = JSON.parse(readFileSync(stateFile(project, 'build.json'), 'utf8')) as Partial<BuildRecord>;
    return record.version === 1 && Array.isArray(record.files) ? (record as BuildRecord) : undefined;
  } catch {
    return undefined;
  }
}
