/** What is particular to one library, in the ways that its users write. */
import { EntitySchema, MikroORM, RequestContext } from '@mikro-orm/postgresql';
import { transactionsOn } from 'holdfast/db';
import { Kysely, PostgresDialect } from 'kysely';
import { Client, Pool } from 'pg';
import { DataTypes, Sequelize } from 'sequelize';
import { gate, Rig } from '../../db/contract';
import { until } from '../../support/process';
import { drizzle, Item, mikroOrm, prisma, sequelize, typeOrm, wireKysely, type Wire } from './libraries';
import { openCell, servePostgres, type OpenCell, type Server } from './servers';

let server: Server;
let rig: Rig;
let cell: OpenCell;
beforeAll(async () => void (server = await servePostgres()), 120_000);
afterAll(() => server?.close());
afterEach(() => rig.close());

async function setUp(wire: Wire, max = 1) {
  rig = new Rig((cell = await openCell(server, wire, { max })));
  return cell.library;
}
const fail = () => Promise.reject(new Error('no'));
const outcome = async (query = '') => {
  const { status, body } = await rig.post(query);
  return [body?.code ?? body?.detail ?? status, await rig.stored()];
};

describe('Prisma', () => {
  test('calls of one tick are batched within a transaction, and never across two', async () => {
    const client = (await setUp(prisma, 3)).$extends({});
    const [bothWrote, readers] = [gate(), [] as number[]];
    const find = () => Promise.all([1, 2].map((id) => client.item.findUnique({ where: { id } })));
    const ids = async () => (await find()).flatMap((item) => item?.id ?? []);
    await rig.serve(async (ctx) => {
      await client.item.create({ data: { id: Number(ctx.query.id) } });
      if (readers.push(1) === 2) bothWrote.open();
      await bothWrote;
      const seen = await ids();
      await Promise.all([outsider, until(() => readers.push(1) > 5)]);
      return seen;
    });
    const outsider = bothWrote.then(ids);
    server.proxy.statements.length = 0;
    const answers = await Promise.all([rig.post('?id=1'), rig.post('?id=2')]);
    expect([...answers.map(({ body }) => body), await outsider]).toEqual([[1], [2], []]);
    expect(server.proxy.statements.filter((text) => text.startsWith('select'))).toHaveLength(3);
  });

  test('lists given to $transaction in one tick each stay in their own request', async () => {
    const client = await setUp(prisma, 2);
    const together = gate();
    let arrived = 0;
    await rig.serve(async (ctx) => {
      const id = Number(ctx.query.id);
      if (++arrived === 2) together.open();
      await together;
      await client.$transaction([id, id + 10].map((it) => client.item.create({ data: { id: it } })));
      if (id === 1) await fail();
    });
    await Promise.all([rig.post('?id=1'), rig.post('?id=2')]);
    expect(await rig.stored()).toEqual([2, 12]);
  });

  test.each(['times out', 'hangs up'])(
    'a nested write that waits on a lock stores nothing if the request %s',
    async (how) => {
      const client = await setUp(prisma);
      await server.outside('insert into items (id) values (1), (9)');
      const locker = new Client({ connectionString: server.url, application_name: 'observer' });
      await locker.connect();
      await locker.query('begin; select from items where id = 1 for update');
      const over = gate();
      const data = { parent: { connect: { id: 9 } }, children: { create: { id: 2 } } };
      await rig.serve(
        () => client.item.update({ where: { id: 1 }, data }).finally(over.open),
        how === 'times out' ? { timeout: 700 } : {},
      );
      const caller = new AbortController();
      const answer = rig.post('', caller.signal).then(
        ({ status }) => status,
        () => 'gone',
      );
      await until(async () => (await server.outside('select from pg_locks where not granted')).length > 0);
      if (how === 'hangs up') caller.abort();
      expect(await answer).toBe(how === 'times out' ? 503 : 'gone');
      await over;
      await locker.end();
      await until(() => cell.atRest());
      expect(await server.outside('select * from items order by id')).toEqual(
        [1, 9].map((id) => ({ id, parent: null })),
      );
    },
  );
});

describe.each(['0.3', '1'] as const)('TypeORM %s', (version) => {
  test('a query runner that has held its connection since start-up joins the transaction', async () => {
    const source = await setUp(typeOrm(version), 2);
    const runner = source.createQueryRunner();
    await runner.connect();
    await rig.serve(async (ctx) => {
      await runner.manager.save('items', { id: 1 });
      if (ctx.query.fail) await fail();
    });
    expect([await outcome('?fail=1'), await outcome()]).toEqual([
      ['no', []],
      [204, [1]],
    ]);
    await runner.release();
  });

  test("the handle of a transaction that an interceptor began is refused inside the route's", async () => {
    const source = await setUp(typeOrm(version), 2);
    let manager;
    const around = (_ctx, next) => source.transaction((it) => ((manager = it), next()));
    await rig.serve(() => manager.insert('items', { id: 1 }), { interceptors: [around] });
    expect(await outcome()).toEqual([expect.stringContaining('cannot be part of both'), []]);
  });

  test("the handle of the library's transaction is refused in outside()", async () => {
    const source = await setUp(typeOrm(version), 2);
    await rig.serve(() => source.transaction((it) => rig.transactions.outside(() => it.insert('items', { id: 1 }))));
    expect(await outcome()).toEqual([expect.stringContaining("library's root handle"), []]);
  });

  test('a subscriber that throws after its commit stores nothing', async () => {
    const source = await setUp(typeOrm(version));
    source.subscribers.push({ afterTransactionCommit: fail });
    await rig.serve(() => cell.add(1));
    expect(await outcome()).toEqual(['no', []]);
  });

  test('a data source that is opened again is still covered', async () => {
    const source = await setUp(typeOrm(version));
    await source.destroy();
    await source.initialize();
    await rig.serve(() => source.query('insert into items values (1)').then(fail));
    expect(await outcome()).toEqual(['no', []]);
  });
});

describe('Sequelize', () => {
  test('an after-commit hook that throws stores nothing', async () => {
    const db = await setUp(sequelize);
    await rig.serve(() => db.transaction((transaction) => (transaction.afterCommit(fail), cell.add(1))));
    expect(await outcome()).toEqual(['no', []]);
  });

  test('findOrCreate, whose SQL holds a function, joins under prependSearchPath', async () => {
    const db = new Sequelize(server.url, { logging: false, dialectOptions: { prependSearchPath: true } });
    const model = db.define('item', { id: { type: DataTypes.INTEGER, primaryKey: true } }, { timestamps: false });
    await setUp(async (settings) => {
      const other = await sequelize(settings);
      return { ...other, library: db, close: () => db.close().then(other.close) };
    });
    await rig.serve(async (ctx) => {
      await model.findOrCreate({ where: { id: 1 } });
      if (ctx.query.fail) await fail();
    });
    expect([await outcome('?fail=1'), await outcome()]).toEqual([
      ['no', []],
      [204, [1]],
    ]);
  });
});

describe("Drizzle's savepoints", () => {
  test.each([
    ['undo their own part', false, [204, [1]]],
    ['stop the commit if they would undo other work too', true, ['TRANSACTION_ROLLED_BACK', []]],
  ])('%s', async (_name, beside, expected) => {
    const db = await setUp(drizzle);
    const inner = async (tx) => {
      await tx.execute('insert into items values (2)');
      if (beside) await cell.add(3);
      await fail();
    };
    await rig.serve(() =>
      db.transaction((tx) =>
        tx.execute('insert into items values (1)').then(() => tx.transaction(inner).catch(() => {})),
      ),
    );
    expect(await outcome()).toEqual(expected);
  });
});

test("Kysely's onCreateConnection runs once in a transaction, and not for each statement", async () => {
  const onCreateConnection = jest.fn();
  const pool = new Pool({ connectionString: server.url });
  await setUp(async () =>
    wireKysely(new Kysely({ dialect: new PostgresDialect({ pool, onCreateConnection }) }), () => 0, pool),
  );
  await rig.serve(async () => {
    for (const id of [1, 2, 3]) await cell.add(id);
  });
  onCreateConnection.mockClear();
  expect(await outcome()).toEqual([204, [1, 2, 3]]);
  expect(onCreateConnection).toHaveBeenCalledTimes(1);
});

describe('MikroORM', () => {
  const nested = (work: () => unknown) => rig.transactions.run(work, { propagation: 'nested' });
  const parents = async () =>
    (await server.outside('select parent from items order by id')).map(({ parent }) => parent);

  test('persist with no flush is stored, or not, with the route', async () => {
    const { em } = await setUp(mikroOrm);
    const after = async (_ctx, next) => {
      await next();
      em.create(Item, { id: 2 });
    };
    await rig.serve((ctx) => (em.create(Item, { id: 1 }), ctx.query.fail ? fail() : undefined), {
      interceptors: [after],
    });
    expect([await outcome('?fail=1'), await outcome()]).toEqual([
      ['no', []],
      [204, [1, 2]],
    ]);
    await rig.transactions.run(() => em.create(Item, { id: 3 }));
    expect(await outcome()).toEqual([expect.stringContaining('duplicate key'), [1, 2, 3]]);
  });

  test('the response has the key that the flush gave', async () => {
    await server.outside('create table serials (id serial primary key)');
    const Serial = new EntitySchema<any>({ name: 'Serials', properties: { id: { type: 'integer', primary: true } } });
    const orm = await MikroORM.init({ clientUrl: server.url, entities: [Serial] });
    rig = new Rig({ ...cell, factory: await transactionsOn(orm), atRest: async () => true, close: () => orm.close() });
    await rig.serve(() => orm.em.create(Serial, {}));
    expect((await rig.post()).body).toEqual({ id: 1 });
  });

  test('a nested unit that fails takes only what it persisted', async () => {
    const { em } = await setUp(mikroOrm);
    await rig.serve(async () => {
      const first = em.create(Item, { id: 1 });
      await nested(() => (em.create(Item, { id: 2 }), fail())).catch(() => {});
      await nested(() => em.create(Item, { id: 3 }));
      first.parent = 3;
    });
    expect([await outcome(), await parents()]).toEqual([
      [204, [1, 3]],
      [3, null],
    ]);
  });

  test('a nested unit that fails after it changed an earlier entity stops the commit', async () => {
    const { em } = await setUp(mikroOrm);
    await rig.serve(async () => {
      const first = em.create(Item, { id: 1 });
      await nested(() => ((first.parent = 1), fail())).catch(() => {});
    });
    expect(await outcome()).toEqual(['TRANSACTION_ROLLED_BACK', []]);
  });

  test('a change to an entity that was loaded before BEGIN is stored on success, and never after a rollback', async () => {
    const { em } = await setUp(mikroOrm);
    await server.outside('insert into items (id) values (1)');
    await rig.serve(() => {});
    const conflict = Object.assign(new Error('conflict'), { code: '40001' });
    const request = (work: () => unknown) =>
      RequestContext.create(em, async () => {
        const item = await em.findOneOrFail(Item, 1);
        const answer = await rig.transactions
          .run(() => ((item.parent = 1), work()), { retries: 3 })
          .catch(({ code }) => code);
        await em.flush();
        return [answer, await parents()];
      });
    const failing = jest.fn(() => em.flush().then(() => Promise.reject(conflict)));
    expect(await request(failing)).toEqual(['TRANSACTION_CONFLICT', [null]]);
    expect(failing).toHaveBeenCalledTimes(1);
    expect(await request(() => 'done')).toEqual(['done', [1]]);
  });
});
