import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { CacheStore, RateLimitStore, SessionStore } from 'holdfast';
import { redisStores, type RedisStoresOptions } from 'holdfast/redis';
import { Cluster, Redis, type RedisOptions } from 'ioredis';
import { storeContract, type Stores } from '../../stores/store-contract';
import { until } from '../../support/process';
import { startRedis, type RedisServer } from '../../support/redis';

const HOUR = 3_600_000;
const fixed = { limit: 3, window: HOUR, algorithm: 'fixed' } as const;
const smooth = { ...fixed, algorithm: 'smooth' } as const;

let server: RedisServer;
let redis: Redis;
let clients: Redis[] = [];

function connect(options: RedisOptions = {}): Redis {
  const client = new Redis({ ...options, host: '127.0.0.1', port: server.port }).on('error', () => undefined);
  clients.push(client);
  return client;
}

function storesOn(client: Redis, options: RedisStoresOptions = { timeout: 10_000 }): Stores {
  const providers = redisStores(client, options) as { provide: unknown; useValue: any }[];
  const find = (token: unknown) => providers.find(({ provide }) => provide === token)?.useValue;
  const pass = (ms: number) => sleep(ms + 5);
  return { limits: find(RateLimitStore), cache: find(CacheStore), sessions: find(SessionStore), pass };
}

beforeAll(async () => (server = await startRedis()));
afterAll(() => server.close());
beforeEach(() => (redis = connect()).flushall());
afterEach(() => {
  for (const client of clients) client.disconnect();
  clients = [];
});

describe.each<RedisOptions>([
  {},
  { keyPrefix: 'app[1]:', lazyConnect: true, enableOfflineQueue: false },
  { enableAutoPipelining: true, stringNumbers: true },
])('with a client of %j', (options) => storeContract(() => storesOn(connect(options))));

describe('the entries', () => {
  const fixture: Record<string, string> = JSON.parse(readFileSync(join(__dirname, 'entries-v1.json'), 'utf8'));
  const page = Buffer.from(fixture['holdfast:v1:cache:articles:one']);

  async function writeAll({ limits, cache, sessions }: Stores): Promise<void> {
    for (const rule of [fixed, fixed, smooth, smooth]) await limits.consume('login|203.0.113.7', rule);
    await cache.set('articles:one', page, HOUR, await cache.reserve!('articles:one', HOUR));
    await sessions.set('session-id', '{"user":7}', HOUR);
  }

  it('of format 1 are read', async () => {
    for (const [key, value] of Object.entries(fixture)) await redis.set(key, value, 'PX', HOUR);
    const { limits, cache, sessions } = storesOn(redis);
    for (const rule of [fixed, smooth]) {
      expect(await limits.consume('login|203.0.113.7', rule)).toMatchObject({ allowed: true, remaining: 0 });
    }
    expect(await cache.get('articles:one')).toEqual(page);
    expect(await sessions.get('session-id')).toBe('{"user":7}');
  });

  it('are written in format 1, each with an expiry', async () => {
    await writeAll(storesOn(redis));
    expect((await redis.keys('*')).sort()).toEqual(Object.keys(fixture).sort());
    for (const [key, value] of Object.entries(fixture)) {
      const shape = (text: string | null) => (/smooth|reserved/.test(key) ? text?.replace(/[\da-f]/g, '0') : text);
      expect(shape(await redis.get(key))).toBe(shape(value));
      expect(await redis.pttl(key)).toBeGreaterThan(0);
      expect(await redis.pttl(key)).toBeLessThanOrEqual(HOUR);
    }
  });

  it('of rate limits count as absent when they are damaged, and get an expiry again', async () => {
    for (const key of Object.keys(fixture)) await redis.set(key, '{damaged\n');
    const { limits } = storesOn(redis);
    for (const rule of [fixed, smooth]) {
      expect((await limits.consume('login|203.0.113.7', rule)).remaining).toBe(2);
      expect(await redis.pttl(`holdfast:v1:limit:${rule.algorithm}:login|203.0.113.7`)).toBeGreaterThan(0);
    }
  });

  it('of two prefixes are apart', async () => {
    await writeAll(storesOn(redis, { prefix: 'shop:' }));
    const blog = storesOn(redis, { prefix: 'blog:' });
    await blog.cache.delete('');
    expect(await blog.sessions.get('session-id')).toBeUndefined();
    expect(await redis.keys('shop:*')).toHaveLength(5);
  });

  it.each([fixed, smooth])('follow a $algorithm window that a new release has shortened', async (rule) => {
    const { limits } = storesOn(redis);
    for (let i = 0; i < 3; i++) await limits.consume('a', rule);
    expect((await limits.consume('a', { ...rule, window: 60_000 })).reset).toBeLessThanOrEqual(60_000);
  });
});

describe('when Redis is away', () => {
  it('commands fail, are not replayed later, and work again after a restart', async () => {
    const { limits, sessions } = storesOn(redis, {});
    await limits.consume('a', fixed);
    await server.stop();
    await until(() => redis.status !== 'ready');
    await expect(limits.consume('a', fixed)).rejects.toThrow(/Redis/);
    await expect(sessions.set('s', 'data', HOUR)).rejects.toThrow(/Redis/);
    await server.start();
    expect((await until(() => limits.consume('a', fixed))).remaining).toBe(2);
    expect(await sessions.get('s')).toBeUndefined();
  });

  it('only the first command waits for a frozen server', async () => {
    const { cache, sessions } = storesOn(redis, {});
    await sessions.set('s', 'data', HOUR);
    server.pause();
    try {
      await expect(cache.get('a')).rejects.toThrow('Redis did not answer within 500 ms.');
      await expect(sessions.get('s')).rejects.toThrow('Redis is not answering.');
    } finally {
      server.resume();
    }
    expect(await until(() => sessions.get('s'))).toBe('data');
  });

  it('an app can start before it', async () => {
    await server.stop();
    const { limits } = storesOn(connect(), {});
    await expect(limits.consume('a', fixed)).rejects.toThrow(/Redis/);
    await server.start();
    expect((await until(() => limits.consume('a', fixed))).remaining).toBe(2);
  });
});

it('a busy process does not take Redis for down', async () => {
  const { sessions } = storesOn(redis, { timeout: 20 });
  const answer = sessions.get('s');
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 500);
  expect(await answer).toBeUndefined();
});

it('a wrong client or option is refused', () => {
  expect(() => redisStores(server.url as never)).toThrow(/INVALID_OPTION.*not an ioredis client/);
  const cluster = new Cluster([{ host: '127.0.0.1', port: server.port }], { lazyConnect: true });
  expect(() => redisStores(cluster)).toThrow(/Cluster is not supported/);
  expect(() => redisStores(redis, { prefx: 'a' } as never)).toThrow(/Did you mean 'prefix'/);
  expect(() => redisStores(redis, { prefix: 1, timeout: 0 } as never)).toThrow(/2 problems/);
});
