import { once } from 'node:events';
import { Agent, get } from 'node:http';
import { BUILD_TIMEOUT, scratchProject } from '../support/built';
import { startNode, until } from '../support/process';

const program = `
const { createApp } = require('holdfast');
const { setTimeout: sleep } = require('node:timers/promises');
let accepted = 0;
const routes = [
  { method: 'GET', path: '/', handler: () => sleep(++accepted % 20, 'ok') },
  { method: 'GET', path: '/stuck', handler: () => (console.log('stuck'), sleep(600000)) },
];
const providers = [{ provide: 'pool', useFactory: () => setInterval(() => {}, 1000), dispose(timer) {
  clearInterval(timer);
  console.log('accepted', accepted);
} }];
if (process.argv[3]) providers.push({ provide: 'queue', useFactory: () => 1, dispose: () => sleep(600000) });
createApp({ module: class Root {}, routes, providers }, { logger: process.argv[3] ? { level: 'error', stream: process.stdout } : false, shutdown: { timeout: Number(process.argv[2]) } })
  .then((app) => app.listen(0))
  .then(console.log);
`;

let project: Awaited<ReturnType<typeof scratchProject>>;
beforeAll(async () => void (project = await scratchProject({ 'server.js': program })), BUILD_TIMEOUT);
afterAll(() => project.remove());

test('SIGTERM under load loses no accepted request, and the process exits 0 by itself', async () => {
  const server = await startNode(['server.js', '60000'], { cwd: project.dir });
  let answered = 0;
  const client = async (): Promise<string> => {
    const agent = new Agent({ keepAlive: true });
    for (let sent = 0; sent < 5000; sent++) {
      const result = await new Promise<string>((resolve) => {
        const fail = (error: any) => resolve(error.code);
        get(server.url, { agent }, (response) =>
          response.toArray().then((chunks) => resolve(chunks.join('')), fail),
        ).on('error', fail);
      });
      if (result !== 'ok') return result;
      answered++;
    }
    return 'never refused';
  };
  const clients = Promise.all(Array.from({ length: 32 }, client));
  await until(() => answered > 500);
  const exit = await server.stop('SIGTERM');
  // A connection that reaches the kernel in the instant that the port closes is reset, and was never accepted.
  expect((await clients).filter((end) => end !== 'ECONNREFUSED' && end !== 'ECONNRESET')).toEqual([]);
  expect([exit.code, exit.stdout]).toEqual([0, expect.stringContaining(`accepted ${answered}\n`)]);
});

test('after SIGINT a stuck handler is answered at the deadline, and does not keep the process', async () => {
  const server = await startNode(['server.js', '50'], { cwd: project.dir });
  const response = fetch(`${server.url}/stuck`);
  await server.waitFor(/stuck/);
  expect((await server.stop('SIGINT')).code).toBe(0);
  expect((await response).status).toBe(503);
});

test('a provider whose disposal is stuck is named, and keeps neither the others nor the process', async () => {
  const server = await startNode(['server.js', '50', 'stuck'], { cwd: project.dir });
  const { code, stdout } = await server.stop('SIGTERM');
  expect([code, stdout]).toEqual([
    0,
    expect.stringMatching(/Disposing \W?queue\W? took longer than 2000 ms[^]*accepted 0/),
  ]);
});

test('connections that still wait in the kernel when SIGTERM comes are served', async () => {
  const server = await startNode(['server.js', '60000'], { cwd: project.dir });
  server.child.kill('SIGSTOP');
  const requests = Array.from({ length: 20 }, () => get(server.url, { agent: false }));
  const responses = Promise.all(requests.map((request) => once(request, 'response')));
  await Promise.all(requests.map((request) => once(request, 'finish')));
  server.child.kill('SIGTERM');
  server.child.kill('SIGCONT');
  expect((await responses).map(([response]) => response.resume().statusCode)).toEqual(Array(20).fill(200));
  expect((await server.exited).code).toBe(0);
});
