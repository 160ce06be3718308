import { existsSync } from 'node:fs';
import { runMain } from 'node:module';
import type { Project } from '../config/workspace';
import { Failure } from '../failure';
import { pathFrom } from '../files';
import { compiledFile } from './outputs';

/** Runs the app as the main module of this very process, so signals and the exit code need no go-between. */
export function start(project: Project, args: readonly string[]): void {
  const entry = compiledFile(project, project.entryFile);
  if (!existsSync(entry)) throw new Failure(`${pathFrom(project.root, entry)} does not exist. Run: holdfast build`);
  process.chdir(project.root);
  process.argv = [process.execPath, entry, ...args];
  process.setSourceMapsEnabled(true);
  // Outside the command's own error handling: what the app throws is reported as Node would report it.
  setImmediate(() => runMain(entry));
}
