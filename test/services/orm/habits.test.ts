/** What is particular to one library, in the ways that its users write. */
import { Kysely, PostgresDialect } from 'kysely';
import { Client, Pool } from 'pg';
import { DataTypes, Sequelize } from 'sequelize';
import { gate, Rig } from '../../db/contract';
import { until } from '../../support/process';
import { drizzle, prisma, sequelize, typeOrm, wireKysely, type Wire } from './libraries';
import { fail, openCell, outcomeOf, servePostgres, unlockedRows, type OpenCell, type Server } from './servers';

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
const outcome = (query?: string) => outcomeOf(rig, query);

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

  test('each $transaction in Promise.all keeps its own setting, as row-level security needs', async () => {
    const client = await setUp(prisma);
    const asTenant = async (id: string) =>
      (
        await client.$transaction([
          client.$executeRaw`select set_config('app.tenant', ${id}, true)`,
          client.$queryRaw`select current_setting('app.tenant') as id`,
        ])
      )[1][0].id;
    await rig.serve(() => Promise.all(['a', 'b', 'c'].map(asTenant)));
    expect((await rig.post()).body).toEqual(['a', 'b', 'c']);
  });

  test.each([
    ['take turns', 0, [204, [4]]],
    ['are refused if they pause, and so overlap', 50, [expect.stringContaining('ask for the same lock'), [1]]],
  ])('transactions in Promise.all that lock one row %s', async (_name, pause, expected) => {
    const client = await setUp(prisma);
    await server.outside('insert into items (id) values (1)');
    const increment = async (tx) => {
      const [{ id }] = await tx.$queryRaw`select id from items for update`;
      if (pause > 0) await new Promise((resolve) => setTimeout(resolve, pause));
      await tx.item.updateMany({ data: { id: id + 1 } });
    };
    await rig.serve(async () => void (await Promise.all([1, 2, 3].map(() => client.$transaction(increment)))));
    expect(await outcome()).toEqual(expected);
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

  test('a repository takes a pessimistic lock, which lasts until the commit', async () => {
    const items = (await setUp(typeOrm(version))).getRepository('items');
    await server.outside('insert into items (id) values (1), (2), (3)');
    const find = () => items.findOne({ where: { id: 1 }, lock: { mode: 'pessimistic_write' } });
    await rig.serve(async () => {
      await find();
      await items.createQueryBuilder().setLock('pessimistic_write').where({ id: 2 }).getMany();
      return unlockedRows(server);
    });
    expect((await rig.post()).body).toEqual([3]);
    await expect(find()).rejects.toThrow(/open transaction is required/);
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
