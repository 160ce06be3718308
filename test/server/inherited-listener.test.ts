import { once } from 'node:events';
import { existsSync, renameSync } from 'node:fs';
import { createServer, type AddressInfo, type Server } from 'node:net';
import { BUILD_TIMEOUT, scratchProject } from '../support/built';
import { launch, until, type Running } from '../support/process';
import { getOver, socketPath } from '../support/unix';

const program = `
const cluster = require('node:cluster');
const { once } = require('node:events');
const { createApp } = require('holdfast');
const { FD, SOCKET, TRUSTED, WORKERS } = process.env;
const routes = [
  { method: 'GET', path: '/', handler: (ctx) => ctx.ip, rateLimit: { limit: 100, window: 1000 } },
  { method: 'GET', path: '/slow', handler: (ctx) => (console.log('entered'), once(process, 'SIGTERM').then(() => ctx.ip)) },
];
if (WORKERS && cluster.isPrimary) {
  const workers = [cluster.fork(), cluster.fork()];
  process.on('SIGTERM', () => workers.forEach((worker) => worker.process.kill()));
} else {
  createApp({ module: class Root {}, routes }, { logger: false, clientIp: { trustedProxies: TRUSTED ? [TRUSTED] : [] } })
    .then((app) => app.listen(SOCKET ? { path: SOCKET } : { fd: FD }))
    .then((name) => console.log('at', name), (error) => (console.log(error.message), (process.exitCode = 2)));
}
`;

const CLIENT = { 'x-forwarded-for': '203.0.113.7' };
const running: Running[] = [];
let project: Awaited<ReturnType<typeof scratchProject>>;
beforeAll(async () => void (project = await scratchProject({ 'server.js': program })), BUILD_TIMEOUT);
afterEach(() => Promise.all(running.splice(0).map((one) => one.stop())));
afterAll(() => project.remove());

function run(env: Record<string, string>, third: number | 'pipe' | 'ignore' = 'ignore'): Running {
  const stdio = ['ignore', 'pipe', 'pipe', third] as const;
  running.push(launch(process.execPath, ['server.js'], { cwd: project.dir, env, stdio: [...stdio] }));
  return running.at(-1)!;
}

/** Leaves the listener to a child alone, as its descriptor 3. */
function handOver(server: Server, env: Record<string, string> = {}): Running {
  const child = run({ FD: '3', ...env }, (server as any)._handle.fd);
  server.close();
  return child;
}

/** Closing removes the file under its first name, so it gets another. */
async function unixListener() {
  const [first, path] = [socketPath(), socketPath()];
  const server = createServer().listen(first);
  await once(server, 'listening');
  renameSync(first, path);
  return { server, path };
}

test('a TCP listener serves a client that came before the app, and SIGTERM lets its request finish', async () => {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  const child = handOver(server);
  const answer = fetch(`${url}/slow`);
  await child.waitFor(/entered/);
  const { code, stdout } = await child.stop('SIGTERM');
  expect([await (await answer).text(), code, stdout]).toEqual(['127.0.0.1', 0, `at ${url}\nentered\n`]);
});

test('a Unix listener has a trusted peer to the end of shutdown, and keeps its file', async () => {
  const { server, path } = await unixListener();
  const child = handOver(server, { TRUSTED: 'unix' });
  const answer = getOver(path, '/slow', CLIENT);
  await child.waitFor(/entered/);
  const { code, stdout } = await child.stop('SIGTERM');
  expect([(await answer).body, code, stdout]).toEqual(['203.0.113.7', 0, 'at fd:3\nentered\n']);
  expect(existsSync(path)).toBe(true);
});

test("a Unix listener needs 'unix' for a rate limit by address", async () => {
  const { code, output } = await handOver((await unixListener()).server).exited;
  expect([code, output]).toEqual([2, expect.stringContaining('fd:3: a peer on a Unix socket has no address')]);
});

test.each([
  ['a connection', 'pipe'],
  ['not inherited', 'ignore'],
] as const)('a descriptor that is %s is refused', async (_what, third) => {
  const { code, output } = await run({ FD: '3' }, third).exited;
  expect([code, output]).toEqual([2, expect.stringContaining('[LISTEN_FAILED] fd:3: that is not a listening socket.')]);
});

test('the socket of a killed process is replaced, and SIGTERM removes the new one', async () => {
  const env = { SOCKET: socketPath(), TRUSTED: 'unix' };
  const killed = run(env);
  await killed.waitFor(/^at /);
  await killed.stop('SIGKILL');
  expect(existsSync(env.SOCKET)).toBe(true);
  const next = run(env);
  await next.waitFor(/^at /);
  expect((await getOver(env.SOCKET, '/', CLIENT)).body).toBe('203.0.113.7');
  expect([(await next.stop('SIGTERM')).code, existsSync(env.SOCKET)]).toEqual([0, false]);
});

test("a cluster's workers share one socket", async () => {
  const env = { SOCKET: socketPath(), TRUSTED: 'unix', WORKERS: '2' };
  const primary = run(env);
  await until(() => primary.output() === `at ${env.SOCKET}\n`.repeat(2));
  expect((await getOver(env.SOCKET, '/', CLIENT)).body).toBe('203.0.113.7');
});
