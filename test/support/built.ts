import { createHash } from 'node:crypto';
import { existsSync, linkSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { statSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { root, runOk } from './process';

export const tsc = join(root, 'node_modules/typescript/bin/tsc');

/** The timeout for a hook that may have to build, or to wait for another worker's build. */
export const BUILD_TIMEOUT = 300_000;

/** Brings `dist/` up to date with `src/`, and gives its path. Types are not checked: `npm run typecheck` does that. */
export async function built(): Promise<string> {
  const dist = join(root, 'dist');
  if (!isNewerThanSource(dist)) await buildOnce(dist, fingerprint(join(root, 'src')), [tsc, '--noCheck']);
  return dist;
}

/** Builds the package and `samples/NAME/src`, and gives the path of the sample's `main.js`. */
export async function builtSample(name: string): Promise<string> {
  await built();
  const sample = join(root, 'samples', name);
  // Apart from the sample's own dist/, which the tests of the `holdfast` command may be writing.
  const out = join(sample, '.built');
  const source = join(sample, 'src');
  const args = [tsc, '-p', sample, '--noCheck', '--rootDir', source, '--outDir', out];
  await buildOnce(out, fingerprint(join(root, 'src')) + fingerprint(source), args);
  return join(out, 'main.js');
}

/** A temporary folder with these files, where `holdfast` (built) and all of this repository's packages resolve. */
export async function scratchProject(files: Record<string, string> = {}): Promise<{ dir: string; remove(): void }> {
  await built();
  const dir = mkdtempSync(join(tmpdir(), 'holdfast-project-'));
  const modules = join(dir, 'node_modules');
  mkdirSync(modules);
  symlinkSync(root, join(modules, 'holdfast'), 'junction');
  for (const name of readdirSync(join(root, 'node_modules'))) {
    if (name === '.bin' || !name.startsWith('.')) {
      symlinkSync(join(root, 'node_modules', name), join(modules, name), 'junction');
    }
  }
  writeFiles(dir, files);
  return { dir, remove: () => rmSync(dir, { recursive: true, force: true }) };
}

export function writeFiles(dir: string, files: Record<string, string>): void {
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(join(dir, name)), { recursive: true });
    writeFileSync(join(dir, name), text);
  }
}

/** Whether `npm ci` or `npm run build` has written all of `dist/` since the source last changed. */
function isNewerThanSource(dist: string): boolean {
  const source = join(root, 'src');
  const names = readdirSync(source, { recursive: true, encoding: 'utf8' });
  const paths = [source, join(root, 'tsconfig.json'), ...names.map((name) => join(source, name))];
  const changed = Math.max(...paths.map((path) => statSync(path).ctimeMs));
  return names
    .filter((name) => name.endsWith('.ts'))
    .flatMap((name) => ['.js', '.d.ts'].map((ending) => join(dist, name.replace(/\.ts$/, ending))))
    .every((path) => (statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0) > changed);
}

function fingerprint(folder: string): string {
  const hash = createHash('sha1').update(readFileSync(join(root, 'tsconfig.json')));
  for (const name of readdirSync(folder, { recursive: true, encoding: 'utf8' }).sort()) {
    if (statSync(join(folder, name)).isFile()) hash.update(name).update(readFileSync(join(folder, name)));
  }
  return hash.digest('hex');
}

async function buildOnce(out: string, wanted: string, args: string[]): Promise<void> {
  const stamp = join(out, '.fingerprint');
  const current = () => existsSync(stamp) && readFileSync(stamp, 'utf8') === wanted;
  if (current()) return;
  const lock = join(tmpdir(), `holdfast-${createHash('sha1').update(out).digest('hex')}.lock`);
  while (!tryLock(lock)) await sleep(100);
  try {
    if (current()) return;
    rmSync(out, { recursive: true, force: true });
    await runOk(process.execPath, args);
    writeFileSync(stamp, wanted);
  } finally {
    rmSync(lock, { force: true });
  }
}

/** The lock is a hard link, so that it appears at once with its owner's id inside. A dead owner's lock is removed. */
function tryLock(lock: string): boolean {
  const mine = `${lock}.${process.pid}`;
  writeFileSync(mine, String(process.pid));
  try {
    linkSync(mine, lock);
    return true;
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'EEXIST') throw error;
    if (ownerIsDead(lock)) rmSync(lock, { force: true });
    return false;
  } finally {
    rmSync(mine);
  }
}

function ownerIsDead(lock: string): boolean {
  try {
    process.kill(Number(readFileSync(lock, 'utf8')), 0);
    return false;
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'ESRCH';
  }
}
