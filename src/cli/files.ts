import { chmodSync, existsSync, mkdirSync, readdirSync, readFileSync, realpathSync, renameSync } from 'node:fs';
import { rmSync, statSync, writeFileSync } from 'node:fs';
import { basename, dirname, isAbsolute, join, relative, sep } from 'node:path';

interface Manifest {
  readonly name?: string;
  readonly version?: string;
  readonly type?: string;
  readonly files?: readonly string[];
  readonly bin?: Readonly<Record<string, string>>;
  readonly dependencies?: Readonly<Record<string, string>>;
}

/** The folder of the copy of Holdfast that is running. */
export const OWN_PACKAGE = join(__dirname, '..', '..');

export function readManifest(folder: string): Manifest {
  const file = join(folder, 'package.json');
  return existsSync(file) ? (JSON.parse(readFileSync(file, 'utf8').trim()) as Manifest) : {};
}

/** Whether `path` is `folder` or lies below it. */
export function isWithin(folder: string, path: string): boolean {
  const steps = relative(folder, path);
  return steps.split(sep)[0] !== '..' && !isAbsolute(steps);
}

/** As `isWithin`, after following symbolic links. `path` need not exist yet. */
export function isReallyWithin(folder: string, path: string): boolean {
  let existing = path;
  while (!existsSync(existing)) existing = dirname(existing);
  return isWithin(realpathSync(folder), realpathSync(existing));
}

/** The way from `folder` to `path`, with forward slashes on every platform. */
export function pathFrom(folder: string, path: string): string {
  return relative(folder, path).split(sep).join('/') || '.';
}

/** The files below `folder`, as sorted paths from it. It follows symbolic links, but not in a circle. */
export function listFiles(folder: string, above: readonly string[] = []): string[] {
  if (!existsSync(folder)) return [];
  const real = realpathSync(folder);
  if (above.includes(real)) return [];
  return readdirSync(folder)
    .sort()
    .flatMap((name) => {
      const stats = statSync(join(folder, name), { throwIfNoEntry: false });
      if (stats?.isFile()) return [name];
      if (!stats?.isDirectory() || name === 'node_modules') return [];
      return listFiles(join(folder, name), [...above, real]).map((file) => `${name}/${file}`);
    });
}

export function writeFile(path: string, content: string, flag: 'w' | 'wx' = 'w'): void {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, content, { flag });
}

/** Writes by renaming, so that a watcher never reads half a file. A symbolic link and the file's mode stay. */
export function replaceFile(path: string, content: string): void {
  const old = statSync(path, { throwIfNoEntry: false });
  const target = old ? realpathSync(path) : path;
  const draft = join(dirname(target), `.${basename(target)}.${process.pid}.tmp`);
  try {
    writeFile(draft, content);
    if (old) chmodSync(draft, old.mode);
    renameSync(draft, target);
  } finally {
    if (existsSync(draft)) rmSync(draft);
  }
}
