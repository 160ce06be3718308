import { spawnSync } from 'node:child_process';
import {
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Failure, UsageFailure } from '../failure';
import { OWN_PACKAGE, readManifest, writeFile } from '../files';
import { paint, print, type Terminal } from '../terminal';
import { projectFiles } from './project-template';

const RESERVED = ['holdfast', 'node_modules'];

export function newProject(name: string, from: string | undefined, { cwd, stdout }: Terminal): void {
  if (!/^[a-z\d][\w.-]{0,99}$/i.test(name) || RESERVED.includes(name.toLowerCase())) {
    throw new UsageFailure(
      `${JSON.stringify(name)} cannot name a project. It names a package and a folder in the current one: use up to ` +
        `100 ASCII letters, digits, - . and _, such as my-api, and neither ${RESERVED.join(' nor ')}.`,
    );
  }
  const folder = join(cwd, name);
  if (existsSync(folder) && (!statSync(folder).isDirectory() || readdirSync(folder).some((file) => file !== '.git'))) {
    throw new Failure(`${name} already exists, and is not an empty folder. Nothing was written.`);
  }

  const { specifier, tarball } = dependencyOn(from, cwd);
  const created = (file: string): void => print(stdout, `${paint(stdout, 'green', 'create')} ${name}/${file}`);
  for (const [file, text] of Object.entries(projectFiles(name, specifier))) {
    writeFile(join(folder, file), text, 'wx');
    created(file);
  }
  if (tarball) {
    mkdirSync(dirname(join(folder, VENDORED)));
    writeFileSync(join(folder, VENDORED), tarball);
    created(VENDORED);
  }
  print(stdout, `\nNext:\n  cd ${name}\n  npm install\n  npm test\n  npm run dev`);
}

const VENDORED = 'vendor/holdfast.tgz';

export interface Dependency {
  /** The value in the new project's `dependencies`. */
  readonly specifier: string;
  /** To be stored as `VENDORED`. */
  readonly tarball?: Buffer;
}

const REMOTE = /^(git(\+(ssh|https?|file))?:\/\/|https?:\/\/|(github|gitlab|bitbucket):|[\w.-]+@[\w.-]+:)\S/;

/**
 * How a new project gets Holdfast; never by its bare name. A local copy goes into the project as a tarball: a link would
 * break on another machine, and would give the app and Holdfast a class-transformer each.
 */
function dependencyOn(from: string | undefined, cwd: string): Dependency {
  if (from !== undefined && REMOTE.test(from)) {
    if (/^https?:.*\.git(#|$)/.test(from)) return { specifier: `git+${from}` };
    return { specifier: /^[\w.-]+@/.test(from) ? `git+ssh://${from}` : from };
  }
  const local = from?.startsWith('file://') ? fileURLToPath(from) : from?.replace(/^file:/, '');
  const path = local === undefined ? OWN_PACKAGE : resolve(cwd, local);
  if (!existsSync(path))
    throw new UsageFailure(`--from takes a folder, a tarball or a git URL. ${path} does not exist.`);
  const tarball = statSync(path).isDirectory() ? pack(path) : readFileSync(path);
  if (tarball[0] !== 0x1f || tarball[1] !== 0x8b) throw new UsageFailure(`${path} is not a tarball made by npm pack.`);
  return { specifier: `file:${VENDORED}`, tarball };
}

function pack(folder: string): Buffer {
  const manifest = readManifest(folder);
  if (manifest.name !== 'holdfast') throw new UsageFailure(`${folder} is not a copy of Holdfast.`);
  if (!existsSync(join(folder, 'dist', 'index.js'))) throw new Failure(`${folder} is not built. Run there: npm ci`);

  // Packed from a copy without scripts, because `npm pack` runs `prepare`, which an installed copy cannot.
  const stage = mkdtempSync(join(tmpdir(), 'holdfast-pack-'));
  try {
    for (const entry of [...(manifest.files ?? []), 'README.md', 'LICENSE']) {
      if (existsSync(join(folder, entry))) cpSync(join(folder, entry), join(stage, entry), { recursive: true });
    }
    writeFile(join(stage, 'package.json'), JSON.stringify({ ...manifest, scripts: undefined }, null, 2));
    // On Windows npm is a batch file and needs a shell. The command is constant, so nothing of the user's reaches it.
    const options = { cwd: stage, encoding: 'utf8' } as const;
    const npm =
      process.platform === 'win32'
        ? spawnSync('npm pack', { ...options, shell: true })
        : spawnSync('npm', ['pack'], options);
    const tarball = readdirSync(stage).find((file) => file.endsWith('.tgz'));
    if (tarball === undefined) throw new Failure(`npm pack failed: ${npm.error?.message ?? npm.stderr}`);
    return readFileSync(join(stage, tarball));
  } finally {
    rmSync(stage, { recursive: true, force: true });
  }
}
