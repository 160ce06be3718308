import { connect } from 'node:net';
import { createApp, Module, StartupError, type App, type AppOptions, type ModuleOptions } from 'holdfast';

type Root = Parameters<typeof createApp>[0] | ModuleOptions;

const open: App[] = [];

afterEach(() => Promise.all(open.splice(0).map((app) => app.close())));

export function rootOf(root: Root): Parameters<typeof createApp>[0] {
  if (typeof root === 'function' || 'module' in root) return root;
  @Module(root)
  class AppModule {}
  return AppModule;
}

/** An app that does not listen, and is closed after the test. `logs` has every line from `debug` up, parsed. */
export async function build(root: Root, options: AppOptions = {}) {
  const logs: any[] = [];
  const logger = { level: 'debug', stream: { write: (line: string) => void logs.push(JSON.parse(line)) } };
  const app = await createApp(rootOf(root), { logger, ...options, shutdown: { signals: false, ...options.shutdown } });
  open.push(app);
  return { app, logs };
}

/** The same, on a real socket. */
export async function start(root: Root, options: AppOptions = {}) {
  const { app, logs } = await build(root, options);
  return { app, logs, url: await app.listen(0) };
}

/** The start-up problems of an app; none if it starts. */
export async function problemsOf(root: Root, options: AppOptions = {}) {
  try {
    await build(root, options);
    return [];
  } catch (error) {
    if (error instanceof StartupError) return [...error.problems];
    throw error;
  }
}

/** Sends bytes as they are, and gives all that comes back before the server closes. */
export function rawRequest(url: string, text: string): Promise<string> {
  return new Promise((resolve) => {
    let received = '';
    const socket = connect(Number(new URL(url).port), '127.0.0.1', () => socket.write(text));
    socket.on('data', (chunk) => (received += chunk)).on('error', () => (received += '<reset>'));
    socket.on('close', () => resolve(received));
  });
}

/** A promise and the function that resolves it. */
export function gate<T = void>() {
  let open!: (value: T) => void;
  const opened = new Promise<T>((resolve) => (open = resolve));
  return { open, opened };
}
