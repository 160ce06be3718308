/** What `transactionsOn` refuses, and what it leaves as it was. */
import { PrismaPg } from '@prisma/adapter-pg';
import { drizzle as drizzleOnPg } from 'drizzle-orm/node-postgres';
import { withReplicas } from 'drizzle-orm/pg-core';
import { createApp, Module, TransactionFactory, Transactions } from 'holdfast';
import { transactionsOn } from 'holdfast/db';
import { knex } from 'knex';
import { DummyDriver, Kysely, MssqlAdapter, PostgresDialect } from 'kysely';
import { createPoolCluster } from 'mysql2';
import { Client, Pool } from 'pg';
import { Sequelize } from 'sequelize';
import { DataSource } from 'typeorm';
import { freePort } from '../../support/process';
import * as libraries from './libraries';
import { PrismaClient } from './prisma/generated';
import { servePostgres, type Server } from './servers';

let server: Server;
const pools: Pool[] = [];
const newPool = () => pools[pools.push(new Pool({ connectionString: server.url }).on('error', () => {})) - 1];
beforeAll(async () => void (server = await servePostgres()), 120_000);
afterAll(async () => {
  await Promise.all(pools.map((pool) => pool.end()));
  await server?.close();
});

const kysely = () => new Kysely({ dialect: new PostgresDialect({ pool: newPool() }) });
const prisma = () => new PrismaClient({ adapter: new PrismaPg(newPool()) });
const source = (options = {}) => new DataSource({ type: 'postgres', url: server.url, ...options } as any);
const nothing = () => ({}) as any;
const mssql = {
  createAdapter: () => new MssqlAdapter(),
  createDriver: () => new DummyDriver(),
  createIntrospector: nothing,
  createQueryCompiler: nothing,
};

async function start(provider: object) {
  @Module({ providers: [{ provide: TransactionFactory, ...provider } as any] })
  class Root {}
  return createApp(Root, { logger: false, shutdown: { signals: false } });
}

test.each<[string, () => [any, any?], RegExp]>([
  ['nothing', () => [undefined], /was given undefined\. It takes a pg or mysql2 pool/],
  ['a URL', () => ['postgres://user:secret@host'], /was given a string\./],
  ['a promise', () => [Promise.resolve()], /a promise\. Await it first/],
  ['another library', () => [new (class MongoClient {})()], /class MongoClient/],
  ['one client', () => [new Client()], /a single connection \(Client\)/],
  ['a cluster of pools', () => [createPoolCluster()], /class PoolCluster/],
  ['Drizzle on one client', () => [drizzleOnPg(new Client())], /Drizzle: its client, a Client, is not a pool/],
  ['Drizzle with replicas', () => [withReplicas(drizzleOnPg(newPool()), [drizzleOnPg(newPool())])], /replica/],
  [
    'Drizzle with a pool that it does not use',
    () => [drizzleOnPg(newPool()), { pool: newPool() }],
    /does not use the pool/,
  ],
  ['Kysely with no pool', () => [kysely()], /transactionsOn\(db, \{ pool \}\)/],
  [
    'Kysely with a pool that it does not use',
    () => [kysely(), { pool: newPool() }],
    /Kysely: .* does not use this pool/,
  ],
  ['Kysely on SQL Server', () => [new Kysely({ dialect: mssql })], /Kysely: it uses the driver 'MssqlAdapter'/],
  ['the pool in place of the options', () => [kysely(), newPool()], /is an object: \{ pool \}/],
  ['an unknown option', () => [kysely(), { poll: newPool() }], /no option 'poll'/],
  ['Prisma with no pool', () => [prisma()], /transactionsOn\(prisma, \{ pool \}\)/],
  [
    'Prisma with a pool that it does not use',
    () => [prisma(), { pool: newPool() }],
    /Prisma: .* does not use this pool/,
  ],
  ['a data source that is not initialized', () => [source()], /TypeORM: .* initialize\(\)/],
  ["TypeORM's manager", () => [source().manager], /Give it the DataSource/],
  ['TypeORM on CockroachDB', () => [source({ type: 'cockroachdb' })], /the driver 'cockroachdb'/],
  ['TypeORM with replicas', () => [source({ replication: { master: {}, slaves: [] } })], /replica/],
  [
    'Knex on SQLite',
    () => [knex({ client: 'better-sqlite3', useNullAsDefault: true })],
    /Knex: it uses the driver 'better-sqlite3'/,
  ],
  [
    'Sequelize with replicas',
    () => [new Sequelize({ dialect: 'postgres', replication: { read: [{}], write: {} } })],
    /replica/,
  ],
  [
    'Prisma with another adapter',
    () => [
      new PrismaClient({ adapter: Object.assign(new PrismaPg(newPool()), { adapterName: '@prisma/adapter-neon' }) }),
    ],
    /the driver '@prisma\/adapter-neon'/,
  ],
  ['Sequelize on SQLite', () => [new Sequelize({ dialect: 'sqlite' })], /Sequelize: it uses the driver 'sqlite'/],
])('%s stops start-up with the cause', async (_name, make, message) => {
  const started = start({ useFactory: () => transactionsOn(...make()) });
  await expect(started).rejects.toMatchObject({
    problems: [{ code: 'PROVIDER_FAILED', message: expect.stringMatching(message) }],
  });
});

test('a database that cannot be reached stops start-up with the cause', async () => {
  const pool = new Pool({ host: '127.0.0.1', port: await freePort() });
  await expect(transactionsOn(pool)).rejects.toThrow(/did not begin\. connect ECONNREFUSED/);
});

test('the promise, given with useValue, is awaited', async () => {
  const pool = newPool();
  const app = await start({ useValue: transactionsOn(pool) });
  expect(await app.get(Transactions).run((db) => db)).toBe(pool);
  await app.close();
});

test('a version of a library that gets its connections elsewhere stops start-up, and keeps no connection', async () => {
  const [moved, other] = [await source().initialize(), newPool()];
  Object.assign(moved.driver, { obtainMasterConnection: () => other.connect().then((it) => [it, it.release]) });
  await expect(transactionsOn(moved)).rejects.toThrow(/TypeORM: a statement through it did not arrive/);
  expect(await server.busy()).toEqual([]);
  await moved.destroy();
});

test('a version of Prisma that batches elsewhere stops start-up', async () => {
  const pool = newPool();
  const client: any = new PrismaClient({ adapter: new PrismaPg(pool) });
  client._requestHandler.dataloader = {};
  await expect(transactionsOn(client, { pool })).rejects.toThrow(/Prisma: this version gathers calls/);
});

test('two apps, and two libraries on one pool, share its transactions', async () => {
  const pool = newPool();
  const db = drizzleOnPg(pool as any);
  const [one, two] = [
    await start({ useFactory: () => transactionsOn(pool) }),
    await start({ useFactory: () => transactionsOn(db) }),
  ];
  const write = async () => {
    await pool.query('insert into items values (1)');
    await db.execute('insert into items values (2)');
    throw new Error('no');
  };
  for (const app of [one, two]) await expect(app.get(Transactions).run(write)).rejects.toThrow('no');
  expect(await server.outside('select from items')).toEqual([]);
  await Promise.all([one.close(), two.close()]);
});

const { pg, drizzle, typeOrm, wireKnex, sequelize, mikroOrm } = libraries;
test.each(
  Object.entries({
    pg,
    drizzle,
    kysely: libraries.kysely,
    typeOrm: typeOrm('1'),
    prisma: libraries.prisma,
    wireKnex,
    sequelize,
    mikroOrm,
  }),
)('with %s, another instance of the library is left outside', async (_name, wire) => {
  const [given, other] = [await wire({ url: server.url, max: 1 }), await wire({ url: server.url, max: 1 })];
  const app = await start({ useFactory: () => transactionsOn(given.library, { pool: given.pool }) });
  const write = async () => {
    await given.sql('insert into items values (1)');
    await other.sql('insert into items values (2)');
    throw new Error('no');
  };
  await expect(app.get(Transactions).run(write)).rejects.toThrow('no');
  await Promise.all([app.close(), given.close(), other.close()]);
  expect(await server.outside('delete from items returning id')).toEqual([{ id: 2 }]);
});
