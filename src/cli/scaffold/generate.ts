import { isUtf8 } from 'node:buffer';
import { existsSync, lstatSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import type { Project } from '../config/workspace';
import { Failure, UsageFailure } from '../failure';
import { isReallyWithin, isWithin, pathFrom, readManifest, writeFile } from '../files';
import { paint, print, type Terminal } from '../terminal';
import { namesOf } from './names';
import { controller, interceptor, featureModule, service, type Part } from './part-templates';
import { register } from './register';
import { resource } from './resource-template';

const TEMPLATES = { module: featureModule, controller, service, interceptor, resource };

export type Kind = keyof typeof TEMPLATES;
export const KINDS = Object.keys(TEMPLATES);

export interface GenerateFlags {
  readonly dryRun?: boolean;
  readonly register: boolean;
}

/** Works out every change first, so that a refusal leaves the project as it was. */
export function generate(project: Project, kind: Kind, name: string, flags: GenerateFlags, terminal: Terminal): void {
  const names = namesOf(name);
  const part = TEMPLATES[kind](names);
  const folder = join(project.sourceRoot, names.path);
  const shown = (path: string): string => pathFrom(terminal.cwd, path);
  const extension = readManifest(project.root).type === 'module' ? '.js' : '';
  const files = Object.entries(part.files).map(([suffix, text]) => ({
    path: join(folder, `${names.file}.${suffix}.ts`),
    text: text.replace(/(?<=from '\.\/[^']+)(?=')/g, extension),
  }));

  const taken = files.filter(({ path }) => lstatSync(path, { throwIfNoEntry: false }));
  if (taken.length > 0) {
    throw new Failure(
      [...taken.map(({ path }) => `${shown(path)} already exists.`), 'Nothing was written.'].join('\n'),
    );
  }
  const owner = flags.register ? ownerOf(project, part.key === 'imports' ? dirname(folder) : folder) : undefined;
  const outside = [folder, owner ?? folder].find((path) => !isReallyWithin(project.root, path));
  if (outside) throw new UsageFailure(`${shown(outside)} leads out of the project's folder. Nothing was written.`);
  const target = join(folder, `${names.file}.${part.exportedBy}${extension}`);
  const update = owner && { path: owner, text: registered(project, owner, part, target, shown(owner)) };

  if (!flags.dryRun) {
    const written: string[] = [];
    try {
      for (const { path, text } of files) {
        writeFile(path, text, 'wx');
        written.push(path);
      }
      if (update) writeFile(update.path, update.text);
    } catch (error) {
      for (const path of written) rmSync(path);
      throw error;
    }
  }
  const { stdout } = terminal;
  for (const { path } of files) print(stdout, `${paint(stdout, 'green', 'create')} ${shown(path)}`);
  if (update) print(stdout, `${paint(stdout, 'yellow', 'update')} ${shown(update.path)}`);
  if (flags.dryRun) print(stdout, 'This was a dry run: nothing was written.');
}

/** The file of the nearest module, from `start` up to the root module. */
function ownerOf(project: Project, start: string): string {
  const { sourceRoot } = project;
  for (let folder = start; folder !== sourceRoot && isWithin(sourceRoot, folder); folder = dirname(folder)) {
    const modules = existsSync(folder) ? readdirSync(folder).filter((file) => file.endsWith('.module.ts')) : [];
    const found = modules.length === 1 ? modules[0] : modules.find((file) => file === `${basename(folder)}.module.ts`);
    if (found !== undefined) return join(folder, found);
  }
  return join(sourceRoot, project.moduleFile);
}

function registered(project: Project, owner: string, part: Part, target: string, label: string): string {
  const isRoot = owner === join(project.sourceRoot, project.moduleFile);
  // Below a feature module, only a child gets that module's prefix and settings, such as its authentication.
  const key = part.key === 'imports' && !isRoot ? 'children' : part.key;
  const from = pathFrom(dirname(owner), target).replace(/^(?!\.\.\/)/, './');
  try {
    if (!existsSync(owner)) throw new Failure('it does not exist');
    const bytes = readFileSync(owner);
    if (!isUtf8(bytes)) throw new Failure('it is not saved as UTF-8');
    return register(bytes.toString(), { key, symbol: part.symbol, from }, isRoot ? project.moduleExport : undefined);
  } catch (error) {
    if (!(error instanceof Failure)) throw error;
    throw new Failure(
      `${part.symbol} cannot be added to ${label}: ${error.message}. Nothing was written.\n` +
        `Run again with --no-register, and add it to '${key}' yourself.`,
    );
  }
}
