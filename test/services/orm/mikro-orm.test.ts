/** MikroORM's unit of work inside a transaction. */
import { EntitySchema, LockMode, MikroORM, RequestContext } from '@mikro-orm/postgresql';
import { transactionsOn } from 'holdfast/db';
import { Rig } from '../../db/contract';
import { Instance, newKey } from '../../db/keys-rig';
import { Item, mikroOrm } from './libraries';
import { fail, openCell, outcomeOf, servePostgres, unlockedRows, type Server } from './servers';

let server: Server;
let rig: Rig;
beforeAll(async () => void (server = await servePostgres()), 120_000);
afterAll(() => server?.close());
afterEach(() => rig.close());

async function setUp(max = 1) {
  const cell = await openCell(server, mikroOrm, { max });
  rig = new Rig(cell);
  return cell.library;
}
const outcome = (query?: string) => outcomeOf(rig, query);

describe('MikroORM', () => {
  const nested = (work: () => unknown) => rig.transactions.run(work, { propagation: 'nested' });
  const parents = async () =>
    (await server.outside('select parent from items order by id')).map(({ parent }) => parent);

  test('persist with no flush is stored, or not, with the route', async () => {
    const { em } = await setUp();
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

  test("a keyed request's response is stored after the last flush, and not if that fails", async () => {
    const { em } = await setUp();
    const after = (ctx, next) => next().then(() => void em.create(Item, { id: Number(ctx.query.id) + 1 }));
    const instance = await new Instance(rig.subject).start({ interceptors: [after] });
    rig.app = instance.app;
    instance.handler = (ctx) => ({ id: em.create(Item, { id: Number(ctx.query.id) }).id });
    const [first, second] = [newKey(), newKey()];
    expect([await instance.summary(first, 2), await instance.summary(first, 2)]).toEqual(['201', '201 replayed']);
    expect(await instance.summary(second, 1)).toMatch(/^500 .*unused$/);
    server.proxy.statements.length = 0;
    expect([await instance.summary(second, 4), await rig.stored()]).toEqual(['201', [2, 3, 4, 5]]);
    const targets = server.proxy.statements.flatMap((text) => /^insert into \S*(items|keys)/.exec(text)?.[1] ?? []);
    expect(targets).toEqual(['keys', 'items', 'items', 'keys']);
  });

  test('the entity manager takes a pessimistic lock, which lasts until the commit', async () => {
    const { em } = await setUp();
    await server.outside('insert into items (id) values (1), (2), (3), (4)');
    const lockMode = LockMode.PESSIMISTIC_WRITE;
    await rig.serve(async () => {
      await em.findOne(Item, 1, { lockMode });
      await em.lock(await em.findOne(Item, 2), lockMode);
      await em.qb(Item).where({ id: 3 }).setLockMode(lockMode).getResult();
      return unlockedRows(server);
    });
    expect((await rig.post()).body).toEqual([4]);
    await expect(em.fork().findOne(Item, 1, { lockMode })).rejects.toThrow(/open transaction is required/);
  });

  test("a unit takes over what the request's context has not flushed, and hands its entities back", async () => {
    const { em } = await setUp();
    await server.outside('insert into items (id) values (1), (2)');
    await rig.serve(() => {});
    await RequestContext.create(em, async () => {
      em.remove(await em.findOneOrFail(Item, 1));
      em.create(Item, { id: 3 });
      const loaded = await rig.transactions.run<Item>(() => em.findOneOrFail(Item, 2));
      expect([await rig.stored(), await em.findOne(Item, 1)]).toEqual([[2, 3], null]);
      loaded.parent = 3;
      await em.flush();
    });
    expect([await rig.stored(), await parents()]).toEqual([
      [2, 3],
      [3, null],
    ]);
  });

  test("a hook has an entity manager, which after a commit knows the transaction's entities", async () => {
    const { em } = await setUp();
    await rig.serve((ctx) => {
      const item = em.create(Item, { id: 1 });
      rig.transactions.afterCommit(() => ((item.parent = 1), em.flush()));
      rig.transactions.afterRollback(() => (em.create(Item, { id: 2 }), em.flush()));
      return ctx.query.fail ? fail() : undefined;
    });
    await rig.post('?fail=1');
    await rig.post();
    await rig.app.close();
    expect([await rig.stored(), await parents(), rig.errors]).toEqual([[1, 2], [1, null], ['request']]);
  });

  test.each(['outside', 'new', 'afterRollback'])(
    "a flush in %s cannot store the transaction's entity",
    async (where) => {
      const { em } = await setUp(2);
      await rig.serve(async () => {
        const item = em.create(Item, { id: 1 });
        const audit = () => em.persist([item, em.create(Item, { id: 2 })]).flush();
        if (where === 'afterRollback') rig.transactions.afterRollback(audit);
        else
          await (where === 'new'
            ? rig.transactions.run(audit, { propagation: 'new' })
            : rig.transactions.outside(audit));
        await fail();
      });
      const { detail } = (await rig.post()).body;
      await rig.app.close();
      expect([detail, await rig.stored()]).toEqual([
        where === 'afterRollback' ? 'no' : expect.stringContaining('by its key'),
        [],
      ]);
    },
  );

  test('the response has the key that the flush gave', async () => {
    await server.outside('create table serials (id serial primary key)');
    const Serial = new EntitySchema<any>({ name: 'Serials', properties: { id: { type: 'integer', primary: true } } });
    const orm = await MikroORM.init({ clientUrl: server.url, entities: [Serial] });
    const factory = await transactionsOn(orm);
    rig = new Rig({ factory, sql: fail, outside: server.outside, atRest: async () => true, close: () => orm.close() });
    await rig.serve(() => orm.em.create(Serial, {}));
    expect((await rig.post()).body).toEqual({ id: 1 });
  });

  test('a nested unit that fails takes only what it persisted', async () => {
    const { em } = await setUp();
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
    const { em } = await setUp();
    await rig.serve(async () => {
      const first = em.create(Item, { id: 1 });
      await nested(() => ((first.parent = 1), fail())).catch(() => {});
    });
    expect(await outcome()).toEqual(['TRANSACTION_ROLLED_BACK', []]);
  });

  test('a change to an entity that was loaded before BEGIN is stored on success, and never after a rollback', async () => {
    const { em } = await setUp();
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
