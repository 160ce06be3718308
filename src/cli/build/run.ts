import { spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, statSync } from 'node:fs';
import { runMain } from 'node:module';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Project } from '../config/workspace';
import { Failure } from '../failure';
import { pathFrom } from '../files';
import { print, type Terminal } from '../terminal';
import { buildIfNeeded } from './build';
import { keepClient } from './keep-client';
import { assetFiles, codeFiles, compiledFile } from './outputs';

// Polling also sees editors that save by renaming, and folders shared with a container, which `fs.watch` misses.
const POLL_INTERVAL = 250;
const STOP_TIMEOUT = 5000;
const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;

/** Builds and runs the app, and again after each change, until a signal. A failed build leaves the old app running. */
export async function dev(load: () => Project, args: readonly string[], terminal: Terminal): Promise<void> {
  let project = load();
  let app: ChildProcess | undefined;
  let seen: string | undefined;
  let hadClient = false;
  const stopping = new AbortController();
  const stopped = (): boolean => stopping.signal.aborted;
  const hasClient = (): boolean => project.client !== undefined && existsSync(project.client.file);
  const report = (error: unknown): void =>
    print(terminal.stderr, error instanceof Error ? error.message : String(error), 'red');
  for (const signal of SIGNALS) process.on(signal, () => stopping.abort());

  while (!stopped()) {
    const current = snapshot(project);
    // An edit of the client waits for the next change, or `dev` and a formatter that watches would take turns for ever.
    if (current !== seen || (hadClient && !hasClient())) {
      seen = current;
      try {
        project = load();
        await buildIfNeeded(project, terminal, stopping.signal);
        await keepClient(project, terminal, stopping.signal).catch((error: unknown) => {
          if (stopped()) throw error;
          report(error);
        });
        await stop(app);
        if (!stopped()) app = launch(project, args, terminal);
      } catch (error) {
        if (stopped()) break;
        report(error);
        print(terminal.stderr, `${isRunning(app) ? 'The last good build keeps running. ' : ''}Waiting for a change.`);
      }
      hadClient = hasClient();
    }
    await sleep(POLL_INTERVAL);
  }
  await stop(app);
}

function snapshot(project: Project): string {
  try {
    const assets = assetFiles(project).map((file) => join(project.sourceRoot, file));
    return [project.configFile, ...codeFiles(project), ...assets]
      .filter((file) => file !== project.routeTypes && file !== project.client?.file)
      .map(stamp)
      .join('\n');
  } catch (error) {
    // The build reports it. Fixing it changes either the error or the config file.
    return `${String(error)} ${stamp(project.configFile)}`;
  }
}

function stamp(file: string): string {
  const stats = statSync(file, { throwIfNoEntry: false });
  return stats ? `${file} ${stats.size} ${stats.ctimeMs}` : file;
}

function launch(project: Project, args: readonly string[], { stderr }: Terminal): ChildProcess {
  const command = ['--enable-source-maps', compiledFile(project, project.entryFile), ...args];
  const app = spawn(process.execPath, command, { cwd: project.root, stdio: 'inherit' });
  app.on('exit', (code, signal) => {
    if (!app.killed && signal !== 'SIGINT') print(stderr, `The app exited (${signal ?? code ?? 0}).`, 'yellow');
  });
  return app;
}

function isRunning(app: ChildProcess | undefined): app is ChildProcess {
  return app?.exitCode === null && app.signalCode === null;
}

/** Waits for the exit, so that the port is free for the next run. */
async function stop(app: ChildProcess | undefined): Promise<void> {
  if (!isRunning(app)) return;
  const deadline = setTimeout(() => app.kill('SIGKILL'), STOP_TIMEOUT);
  app.kill('SIGTERM');
  await once(app, 'exit');
  clearTimeout(deadline);
}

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
