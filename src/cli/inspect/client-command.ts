import { resolve } from 'node:path';
import { buildIfNeeded, compileAsItIs, finish, isBuilt } from '../build/build';
import { updateClient } from '../build/keep-client';
import { compiledClient } from '../build/outputs';
import { isClientPath } from '../config/validate';
import { CONFIG_FILE, type ClientTarget, type Project } from '../config/workspace';
import { Failure, UsageFailure } from '../failure';
import { pathFrom } from '../files';
import { print, type Terminal } from '../terminal';
import { holdsClient, readClient, renderClient } from './client-file';

export interface ClientFlags {
  readonly out?: string;
  readonly host?: string;
  readonly check?: boolean;
  readonly config?: string;
}

export async function client(project: Project, flags: ClientFlags, terminal: Terminal): Promise<void> {
  const { cwd, stdout } = terminal;
  const target = targetOf(project, flags, cwd);
  const label = pathFrom(cwd, target.file);
  const before = readClient(target.file, cwd);
  if (flags.check) {
    const fault = before === '' ? 'is missing' : (await isStale(project, target, terminal)) && 'is out of date';
    if (fault) throw new Failure(`${label} ${fault}. Run: ${commandLine(project, flags)}`);
  } else {
    const aimed = { ...project, client: target };
    const built = compiledClient(aimed) ? aimed : project;
    await buildIfNeeded(built, terminal);
    await updateClient(built, target, terminal);
  }
  print(stdout, readClient(target.file, cwd) === before ? `${label} is up to date.` : `Wrote ${label}.`, 'green');
}

function targetOf({ client: configured, name }: Project, { out, host }: ClientFlags, cwd: string): ClientTarget {
  if (out !== undefined && !isClientPath(out)) {
    throw new UsageFailure(`--out must be the path of a .ts file, and not of a .d.ts file. It is '${out}'.`);
  }
  const file = out === undefined ? configured?.file : resolve(cwd, out);
  if (file === undefined) {
    const key = name === undefined ? 'client' : `projects.${name}.client`;
    throw new UsageFailure(`Give --out FILE, or set '${key}' in ${CONFIG_FILE}.`);
  }
  return { file, host: host ?? (file === configured?.file ? configured.host : undefined) };
}

/** It compiles without updating any source file, since a build would repair the very file that is being checked. */
async function isStale(project: Project, target: ClientTarget, terminal: Terminal): Promise<boolean> {
  const result = isBuilt(project) ? { ok: true, output: '' } : await compileAsItIs(project, terminal);
  const text = await renderClient(project, target).catch((error: unknown) => {
    finish(result, terminal);
    throw error;
  });
  const stale = !holdsClient(target.file, text, terminal.cwd);
  // Among the sources, a stale client may be the very reason that they do not compile.
  if (!(stale && compiledClient({ ...project, client: target }))) finish(result, terminal);
  else if (!result.ok) print(terminal.stderr, result.output);
  return stale;
}

function commandLine({ name }: Project, { config, out, host }: ClientFlags): string {
  const options = Object.entries({ config, out, host }).flatMap(([key, value]) => (value ? [`--${key}`, value] : []));
  const words = ['holdfast', 'client', ...(name === undefined ? [] : [name]), ...options];
  return words.map((word) => (/^[\w@:./-]+$/.test(word) ? word : `"${word}"`)).join(' ');
}
