import { spawn, type ChildProcess, type SpawnOptions } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { connect, createServer, type AddressInfo } from 'node:net';
import { delimiter, dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';

/** The repository's folder. It is searched for because the benchmark runs a compiled copy of this file. */
export const root = (function above(folder: string): string {
  return existsSync(join(folder, 'test/support')) || folder === dirname(folder) ? folder : above(dirname(folder));
})(__dirname);

export interface Exit {
  code: number | null;
  signal: NodeJS.Signals | null;
  stdout: string;
  stderr: string;
  /** Both streams, in the order in which they arrived. */
  output: string;
}

export interface Running {
  child: ChildProcess;
  exited: Promise<Exit>;
  /** All that it has printed so far. */
  output(): string;
  /** Resolves once the output matches. Rejects, with the output, if the process ends first. */
  waitFor(pattern: RegExp, timeout?: number): Promise<RegExpExecArray>;
  /** Sends the signal and waits for the end. SIGKILL follows after 20 s. Safe to call twice. */
  stop(signal?: NodeJS.Signals): Promise<Exit>;
}

/** Starts a program, with no shell. `env` is added to this process's; an `undefined` value removes a variable. */
export function launch(command: string, args: string[] = [], options: SpawnOptions = {}): Running {
  const env = { ...process.env, ...options.env };
  const child = spawn(command, args, { cwd: root, stdio: ['ignore', 'pipe', 'pipe'], ...options, env });
  const text = { stdout: '', stderr: '', output: '' };
  for (const name of ['stdout', 'stderr'] as const) {
    child[name]?.setEncoding('utf8').on('data', (chunk: string) => {
      text[name] += chunk;
      text.output += chunk;
    });
  }
  child.on('error', (error) => (text.output += `${error.message}\n`));
  let ended = false;
  const exited = new Promise<Exit>((done) => {
    child.on('close', (code, signal) => {
      ended = true;
      done({ code, signal, ...text });
    });
  });

  return {
    child,
    exited,
    output: () => text.output,
    async waitFor(pattern, timeout = 60_000) {
      const deadline = Date.now() + timeout;
      for (;;) {
        const match = pattern.exec(text.output);
        if (match) return match;
        if (ended || Date.now() > deadline) {
          throw new Error(`${command} ${ended ? 'ended' : 'timed out'} before printing ${pattern}:\n${text.output}`);
        }
        await sleep(10);
      }
    },
    async stop(signal = 'SIGTERM') {
      child.kill(signal);
      const timer = setTimeout(() => child.kill('SIGKILL'), 20_000);
      return exited.finally(() => clearTimeout(timer));
    },
  };
}

/** Runs a program to its end, whatever its exit code. */
export function run(command: string, args: string[] = [], options: SpawnOptions = {}): Promise<Exit> {
  return launch(command, args, { timeout: 300_000, killSignal: 'SIGKILL', ...options }).exited;
}

/** Runs a program to its end, and throws with its output unless it succeeds. */
export async function runOk(command: string, args: string[] = [], options: SpawnOptions = {}): Promise<Exit> {
  const exit = await run(command, args, options);
  if (exit.code === 0) return exit;
  throw new Error(`${[command, ...args].join(' ')} ended with ${exit.signal ?? exit.code}:\n${exit.output}`);
}

/** Starts `node ...args` with `PORT=0` and `HOST=127.0.0.1`, and waits until it prints its loopback URL. */
export async function startNode(args: string[], options: SpawnOptions = {}): Promise<Running & { url: string }> {
  const running = launch(process.execPath, args, { ...options, env: { PORT: '0', HOST: '127.0.0.1', ...options.env } });
  try {
    const [url] = await running.waitFor(/https?:\/\/(?:127\.0\.0\.1|localhost|\[::1\]):\d+(?=\D)/);
    return { ...running, url };
  } catch (error) {
    await running.stop('SIGKILL');
    throw error;
  }
}

/** A loopback port that was free a moment ago. */
export async function freePort(): Promise<number> {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  await once(server.close(), 'close');
  return port;
}

/** Polls until `check` gives something truthy. What it throws counts as "not yet". */
export async function until<T>(check: () => T | Promise<T>, timeout = 20_000): Promise<NonNullable<T>> {
  const deadline = Date.now() + timeout;
  let cause: unknown;
  while (Date.now() < deadline) {
    try {
      const value = await check();
      if (value) return value;
    } catch (error) {
      cause = error;
    }
    await sleep(20);
  }
  throw new Error(`Still not true after ${timeout} ms: ${String(check)}`, { cause });
}

/** Whether something listens on the loopback port. */
export function accepts(port: number): Promise<boolean> {
  return new Promise((done) => {
    const socket = connect(port, '127.0.0.1');
    socket.on('error', () => done(false));
    socket.on('connect', () => {
      socket.destroy();
      done(true);
    });
  });
}

/** The path of a program on the PATH or in `folders`. A missing one throws, with the command that installs it. */
export function findProgram(names: string | string[], debianPackage: string, folders: string[] = []): string {
  const search = [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin', ...folders];
  const found = [names].flat().flatMap((name) => search.map((folder) => join(folder, name)));
  const path = found.find((candidate) => existsSync(candidate));
  if (path) return path;
  throw new Error(`${[names].flat()[0]} is not installed. On Debian, run: sudo apt-get install ${debianPackage}`);
}
