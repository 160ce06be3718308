import { transactionsOn } from 'holdfast/db';
import { Kysely, sql, SqliteDialect } from 'kysely';
import Database from 'libsql';
import { KEYS, Instance, newKey } from '../../db/keys-rig';
import { until } from '../../support/process';
import { expectFormat1 } from './format';

let db: Kysely<any>;
const instances: Instance[] = [];
const run = async (text: string) => (await sql.raw<any>(text).execute(db)).rows;

beforeEach(() => void (db = new Kysely({ dialect: new SqliteDialect({ database: new Database(':memory:') as any }) })));
afterEach(async () => {
  await Promise.all(instances.splice(0).map(({ app }) => app?.close()));
  await db.destroy();
});

async function start(...settings: Parameters<Instance['start']>): Promise<Instance> {
  const factory = await transactionsOn(db);
  const instance = new Instance({ factory, sql: run, outside: run, atRest: async () => true, close: async () => {} });
  instances.push(Object.assign(instance, { handler: () => ({}) }));
  return instance.start(...settings);
}

const refusal = (text: string) => ({ problems: [{ code: 'UNUSABLE_TABLE', message: expect.stringContaining(text) }] });

test('the keys of format 1 are replayed', async () => expectFormat1('sqlite', run, await transactionsOn(db)));

test('a missing table is refused under createTables: false, and a newer format always', async () => {
  await expect(start({}, { createTables: false })).rejects.toMatchObject(refusal('--dialect sqlite'));
  expect(await run('select name from sqlite_master')).toEqual([]);
  await start();
  expect(await (await start({}, { createTables: false })).summary(newKey())).toBe('201');
  await run('update holdfast_formats set format = 2');
  await expect(start()).rejects.toMatchObject(refusal('has the format 2'));
});

test('pruning removes more than a batch of expired rows, and leaves the live ones', async () => {
  const key = newKey();
  await (await start()).post(key);
  await run(`insert into ${KEYS} (id, request, expires_at)
    with recursive numbers (n) as (select 1 union all select n + 1 from numbers where n < 1200)
    select randomblob(32), randomblob(32), n from numbers`);
  const pruner = await start();
  await until(async () => (await run(`select 1 from ${KEYS}`)).length === 1);
  expect([await pruner.summary(key), pruner.errors]).toEqual(['201 replayed', []]);
});
