import { once } from 'node:events';
import { cpSync, realpathSync, truncateSync } from 'node:fs';
import { get } from 'node:http';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { BUILD_TIMEOUT, scratchProject } from '../../support/built';
import { runOk, startNode } from '../../support/process';

const MB = 1024 * 1024;
const SIZE = 500 * MB;

const server = `
  const { createReadStream } = require('node:fs');
  const { Readable } = require('node:stream');
  const { createApp, Module } = require('holdfast');
  async function* chunks() {
    for (let sent = 0; sent < ${SIZE}; sent += 65536) yield Buffer.alloc(65536, 1);
  }
  const handlers = {
    memory: () => ({ now: process.memoryUsage.rss(), peak }),
    file: () => createReadStream('large.bin'),
    generator: chunks,
    web: () => new Response(Readable.toWeb(Readable.from(chunks(), { highWaterMark: 1 }))),
    async flush({ response }) {
      for await (const chunk of chunks()) {
        response.write(chunk);
        await response.flush();
      }
    },
  };
  let peak = 0;
  setInterval(() => (peak = Math.max(peak, process.memoryUsage.rss())), 5).unref();
  class Root {}
  Module({ routes: Object.entries(handlers).map(([name, handler]) => ({ method: 'GET', path: '/' + name, handler })) })(Root);
  createApp(Root, { logger: false }).then((app) => app.listen({ port: 0, host: '127.0.0.1' })).then(console.log);
`;

const ownCopy = `
  const { createApp, Module } = require('holdfast');
  class User { name = 'Ada'; password = 'secret'; }
  require('./own/class-transformer').Exclude()(User.prototype, 'password');
  class Root {}
  Module({ routes: [{ method: 'GET', path: '/', handler: () => ({ user: new User() }) }] })(Root);
  createApp(Root, { logger: false }).then(async (app) => {
    console.log((await app.inject('/')).body);
    await app.close();
  });
`;

let project: Awaited<ReturnType<typeof scratchProject>>;

beforeAll(async () => {
  project = await scratchProject({ 'server.js': server, 'own-copy.js': ownCopy, 'large.bin': '' });
  truncateSync(join(project.dir, 'large.bin'), SIZE);
}, BUILD_TIMEOUT);

afterAll(() => project.remove());

it.each(['file', 'generator', 'web', 'flush'])(
  'sends 500 MB to a slow reader in less than 100 MB of memory: %s',
  async (route) => {
    const running = await startNode(['server.js'], { cwd: project.dir });
    try {
      const memory = async () => (await (await fetch(`${running.url}/memory`)).json()) as { now: number; peak: number };
      const before = (await memory()).now;
      const [response] = await once(get(`${running.url}/${route}`), 'response');
      // Long enough for a server without back-pressure to run far ahead.
      await sleep(1500);
      let received = 0;
      let pauseAt = 0;
      for await (const chunk of response) {
        received += chunk.length;
        if (received < pauseAt) continue;
        pauseAt += 2 * MB;
        await sleep(10);
      }
      const rise = ((await memory()).peak - before) / MB;
      if (process.env.SHOW_MEMORY) process.stdout.write(`${route}: +${rise.toFixed(1)} MB\n`);
      expect(received).toBe(SIZE);
      expect(rise).toBeLessThan(100);
    } finally {
      await running.stop();
    }
  },
  120_000,
);

it("honours @Exclude from the app's own copy of class-transformer", async () => {
  for (const part of ['package.json', 'cjs']) {
    const source = realpathSync(join(project.dir, 'node_modules/class-transformer', part));
    cpSync(source, join(project.dir, 'own/class-transformer', part), { recursive: true });
  }
  const { stdout } = await runOk(process.execPath, ['own-copy.js'], { cwd: project.dir });
  expect(JSON.parse(stdout)).toEqual({ user: { name: 'Ada' } });
});
