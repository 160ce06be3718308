import { existsSync } from 'node:fs';
import { dirname } from 'node:path';
import type { ClientTarget, Project } from '../config/workspace';
import { Failure } from '../failure';
import { isWithin, pathFrom } from '../files';
import { renderClient, writeClient } from '../inspect/client-file';
import { print, type Terminal } from '../terminal';
import { buildIfNeeded } from './build';
import { compiledClient } from './outputs';

/**
 * What `build` and `dev` do after a good build. A client outside the sources is no part of the build's fingerprint,
 * so that a deployment without the front end's folder still counts as built.
 */
export async function keepClient(project: Project, terminal: Terminal, signal?: AbortSignal): Promise<void> {
  const { client, root } = project;
  if (!client) return;
  const label = pathFrom(terminal.cwd, client.file);
  if (!isWithin(root, client.file) && !existsSync(dirname(client.file))) {
    print(
      terminal.stderr,
      `${label} was not written: its folder does not exist. \`holdfast client\` makes it.`,
      'yellow',
    );
    return;
  }
  const changed = await updateClient(project, client, terminal, { quiet: true, signal }).catch((error: unknown) => {
    throw error instanceof Failure ? new Failure(`${error.message}\nThe client ${label} was not updated.`) : error;
  });
  if (changed) print(terminal.stderr, `Wrote ${label}.`, 'dim');
}

/** Writes the client of a built project, and says whether the file changed. */
export async function updateClient(
  project: Project,
  target: ClientTarget,
  terminal: Terminal,
  options: { readonly quiet?: boolean; readonly signal?: AbortSignal | undefined } = {},
): Promise<boolean> {
  const changed = writeClient(target.file, await renderClient(project, target, options), terminal.cwd);
  // An upgrade of Holdfast changes the client of a build that is current.
  if (changed && compiledClient(project)) await buildIfNeeded(project, terminal, options.signal);
  return changed;
}

/** The order for `--all`: a project comes after those whose clients are among its sources. */
export function inBuildOrder(projects: readonly Project[]): Project[] {
  const entered = new Set<Project>();
  const withSuppliers = (project: Project): Project[] => {
    if (entered.has(project)) return [];
    entered.add(project);
    const suppliers = projects.filter(({ client }) => compiledClient({ ...project, client }));
    return [...suppliers.flatMap(withSuppliers), project];
  };
  return projects.flatMap(withSuppliers);
}
