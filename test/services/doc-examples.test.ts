import { readExamples, testExamples } from '../docs/examples';
import { startMariaDb, type MariaDb } from '../support/mariadb';
import { startPostgres, type Postgres } from '../support/postgres';
import { startRedis, type RedisServer } from '../support/redis';

const examples = readExamples().filter(({ needs }) => needs.length > 0);
let postgres: Postgres | undefined;
let mariaDb: MariaDb | undefined;
let redis: RedisServer | undefined;

afterAll(async () => {
  await postgres?.close();
  await mariaDb?.close();
  await redis?.close();
});

test('there are examples that need a service', () => {
  expect(examples.length).toBeGreaterThan(0);
});

testExamples(examples, async (needs) => {
  const env: NodeJS.ProcessEnv = {};
  if (needs.includes('postgres')) {
    postgres ??= await startPostgres();
    env.DATABASE_URL = await postgres.createDatabase();
  }
  if (needs.includes('mariadb')) {
    mariaDb ??= await startMariaDb();
    env.DATABASE_URL = await mariaDb.createDatabase();
  }
  if (needs.includes('redis')) {
    await redis?.close();
    redis = await startRedis();
    env.REDIS_URL = redis.url;
  }
  return env;
});
