import { redisStores } from 'holdfast/redis';
import { sessionOf, sessions, type Session } from 'holdfast/web';
import { Redis } from 'ioredis';
import { build } from '../../support/app';
import { startRedis, type RedisServer } from '../../support/redis';
import { KEY, route } from '../../web/support';

const DAY = 86_400_000;

let server: RedisServer;
let redis: Redis;

beforeAll(async () => {
  server = await startRedis();
  redis = new Redis({ host: '127.0.0.1', port: server.port });
});
afterAll(async () => {
  redis.disconnect();
  await server.close();
});

it("a session's key expires when the session does, whichever instance changes it", async () => {
  let cookie = '';
  /** Runs `action` on a new instance, and gives the days that each key has left. */
  async function daysAfter(action: (session: Session) => void): Promise<number[]> {
    const { app } = await build(
      {
        routes: [route('GET', '/', async (ctx) => action(await sessionOf(ctx, 'admin')))],
        providers: redisStores(redis, { timeout: 10_000 }),
      },
      { plugins: [sessions({ name: 'admin', keys: [KEY], store: 'server', cookie: { maxAge: false } })] },
    );
    cookie = String((await app.inject({ url: '/', headers: { cookie } })).headers['set-cookie']).split(';')[0]!;
    return Promise.all((await redis.keys('*')).map(async (key) => Math.round((await redis.pttl(key)) / DAY)));
  }

  expect(await daysAfter((session) => session.set('a', 1))).toEqual([7]);
  expect(await daysAfter((session) => session.cookie({ maxAge: 30 * DAY }))).toEqual([30]);
  expect(await daysAfter((session) => session.set('a', 2))).toEqual([30]);
  expect(await daysAfter((session) => session.regenerate())).toEqual([30]);
  expect(await daysAfter((session) => session.cookie({ maxAge: false }))).toEqual([7]);
  expect(await daysAfter((session) => session.destroy())).toEqual([]);
});
