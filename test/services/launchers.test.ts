import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import Redis from 'ioredis';
import { startBrowser } from '../support/browser';
import { startNginx } from '../support/nginx';
import { startPostgres } from '../support/postgres';
import { accepts, findProgram } from '../support/process';
import { startRedis } from '../support/redis';

jest.setTimeout(120_000);

test('PostgreSQL keeps its rows across a crash, and is gone once closed', async () => {
  const postgres = await startPostgres({ restartable: true });
  try {
    await postgres.query('CREATE TABLE kept AS SELECT 7 AS n');
    await postgres.restart('immediate');
    expect(await postgres.query('SELECT n FROM kept')).toEqual([{ n: 7 }]);
  } finally {
    await postgres.close();
  }
  expect(await accepts(postgres.port)).toBe(false);
});

test('Redis comes back on the same port', async () => {
  const redis = await startRedis();
  try {
    await redis.stop();
    expect(await accepts(redis.port)).toBe(false);
    await redis.start();
    const client = new Redis(redis.url);
    expect(await client.ping().finally(() => client.disconnect())).toBe('PONG');
  } finally {
    await redis.close();
  }
});

test('Chromium reaches a server through nginx, which passes on the client address', async () => {
  const server = createServer((request, response) => response.end(request.headers['x-forwarded-for']));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const nginx = await startNginx([`http://127.0.0.1:${(server.address() as AddressInfo).port}`]);
  const browser = await startBrowser();
  try {
    const page = await browser.newPage();
    await page.goto(nginx.url);
    expect(await page.textContent('body')).toBe('127.0.0.1');
  } finally {
    await browser.close();
    await nginx.close();
    server.close();
  }
});

test('a missing program fails with the command that installs it', () => {
  expect(() => findProgram('no-such-program', 'some-package')).toThrow('apt-get install some-package');
});
