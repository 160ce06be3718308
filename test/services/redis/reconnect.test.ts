import { once } from 'node:events';
import { connect, createServer, type AddressInfo, type Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { CacheStore, RateLimitStore, SessionStore } from 'holdfast';
import { redisStores } from 'holdfast/redis';
import { Redis, type RedisOptions } from 'ioredis';
import { until } from '../../support/process';
import { startRedis, type RedisServer } from '../../support/redis';

const HOUR = 3_600_000;
const rule = { limit: 100, window: HOUR, algorithm: 'fixed' } as const;

let server: RedisServer;
const cleanUps: (() => unknown)[] = [];

beforeAll(async () => (server = await startRedis()));
afterAll(() => server.close());
afterEach(() => cleanUps.splice(0).forEach((cleanUp) => cleanUp()));

/** Stores whose client reaches Redis through a proxy. `faults` say what becomes of the next writes, one each. */
async function throughProxy(options: RedisOptions, timeout: number) {
  const faults: ('cut' | 'swallow')[] = [];
  const proxy = createServer((near: Socket) => {
    const far = connect(server.port, '127.0.0.1');
    for (const socket of [near, far])
      socket.on('error', () => undefined).on('close', () => (near.destroy(), far.destroy()));
    far.pipe(near);
    near.on('data', (bytes) => {
      const fault = faults.shift();
      if (fault === 'cut') near.destroy();
      else if (fault === undefined) far.write(bytes);
    });
  });
  await once(proxy.listen(0, '127.0.0.1'), 'listening');
  const { port } = proxy.address() as AddressInfo;
  const client = new Redis({ retryStrategy: () => 10, ...options, host: '127.0.0.1', port }).on(
    'error',
    () => undefined,
  );
  cleanUps.push(() => (client.disconnect(), proxy.close()));
  const providers = redisStores(client, { timeout }) as { provide: unknown; useValue: any }[];
  const [limits, cache, sessions] = [RateLimitStore, CacheStore, SessionStore].map(
    (token) => providers.find(({ provide }) => provide === token)?.useValue,
  ) as [RateLimitStore, CacheStore, SessionStore];
  const ready = () => new Promise((resolve) => client.once('ready', resolve));
  await ready();
  const commands = [() => limits.consume('a', rule), () => cache.get('a'), () => sessions.get('a')].map(
    (command) => async () => command(),
  );
  async function expectWorking(): Promise<void> {
    expect((await limits.consume('a', rule)).allowed).toBe(true);
    await cache.set('page', Buffer.from('a'), HOUR, await cache.reserve!('page', HOUR));
    await sessions.set('s', 'b', HOUR);
    expect([String(await cache.get('page')), await sessions.get('s')]).toEqual(['a', 'b']);
  }
  return { client, faults, ready, commands, expectWorking };
}

const noResend = { autoResendUnfulfilledCommands: false };

it.each<RedisOptions>([
  {},
  noResend,
  { ...noResend, socketTimeout: 5000 },
  { ...noResend, enableOfflineQueue: false },
  { ...noResend, maxRetriesPerRequest: null },
  { socketTimeout: 5000, enableOfflineQueue: false },
  { maxRetriesPerRequest: 0 },
  { enableAutoPipelining: true },
])('after a cut during a command, a client of %j works as soon as it is ready', async (options) => {
  // No command may wait for this deadline, which is longer than the test's own.
  const { faults, ready, commands, expectWorking } = await throughProxy(options, HOUR);
  for (const command of commands) {
    faults.push('cut');
    const cut = Promise.allSettled([command()]);
    await ready();
    await expectWorking();
    await cut;
    await expectWorking();
  }
});

it('the deadline of a command that was cut off does not stop later ones', async () => {
  const { faults, ready, commands, expectWorking } = await throughProxy(noResend, 300);
  faults.push('cut');
  await Promise.all([expect(commands[0]()).rejects.toThrow(/closed before it answered/), ready()]);
  await sleep(350);
  await expectWorking();
});

it("the old socket's timeout does not close the new one", async () => {
  const { client, faults, ready, commands, expectWorking } = await throughProxy(
    { ...noResend, socketTimeout: 700 },
    HOUR,
  );
  faults.push('cut');
  await Promise.allSettled([commands[0](), ready()]);
  const closed = jest.fn();
  client.on('close', closed);
  await sleep(750);
  await expectWorking();
  expect(closed).not.toHaveBeenCalled();
});

it('a connection whose other end has vanished is found out and replaced', async () => {
  const { faults, commands, expectWorking } = await throughProxy(noResend, 300);
  faults.push('swallow', 'cut');
  await expect(commands[0]()).rejects.toThrow('Redis did not answer within 300 ms.');
  await until(commands[0]);
  await expectWorking();
});

it.each([{}, noResend])('a client of %j works after a restart that took a command and the scripts', async (options) => {
  const { client, faults, commands, expectWorking } = await throughProxy(options, HOUR);
  await expectWorking();
  faults.push('swallow');
  const cut = Promise.allSettled([commands[0]()]);
  await server.stop();
  await until(() => client.status !== 'ready');
  await server.start();
  await until(() => client.status === 'ready');
  await cut;
  await expectWorking();
});
