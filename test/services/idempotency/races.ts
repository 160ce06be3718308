import type { RouteSettings } from 'holdfast';
import { gate } from '../../db/contract';
import { addRow, expectOnce, expireAll, IN_USE, KEYS, newKey, range, type Instance } from '../../db/keys-rig';
import type { Server } from '../db/servers';
import { instancesOn, STATEMENTS, type PoolSettings } from './pools';

const LEVELS = ['read committed', 'repeatable read', 'serializable'] as const;

/** Makes the instance's next request wait in its handler, with its row written. */
export function holdNext(instance: Instance) {
  const [entered, proceed] = [gate(), gate()];
  instance.handler = async (ctx) => {
    instance.handler = addRow;
    const body = await addRow(ctx, instance);
    entered.open();
    await proceed;
    return body;
  };
  return { entered, proceed: proceed.open };
}

/** Requests that meet each other, at every isolation level. */
export function races(dialect: Server['dialect'], server: () => Server): void {
  const start = instancesOn(server);
  const asDefault = (level: string) =>
    `set session ${dialect === 'postgres' ? 'characteristics as ' : ''}transaction isolation level ${level}`;
  const conflict = () => Object.assign(new Error('conflict'), { code: '40001' });

  describe.each(LEVELS.flatMap((level) => ['route', 'pool'].map((setter) => [level, setter] as const)))(
    'at %s, set by the %s',
    (isolation, setter) => {
      const pair = (retries: number, pool: PoolSettings = {}, route: RouteSettings = {}) => {
        const session = setter === 'pool' ? asDefault(isolation) : undefined;
        const transaction = setter === 'pool' ? { retries } : { retries, isolation };
        return Promise.all([1, 2].map(() => start({ session, ...pool }, { transaction, ...route })));
      };

      test('different keys that are all in their transactions at once do not conflict, new or expired', async () => {
        const instances = await pair(0, { max: 8 });
        const keys = range(16).map(newKey);
        for (const base of [0, 100]) {
          const allIn = gate();
          let entered = 0;
          for (const instance of instances) {
            instance.handler = (ctx) => (
              ++entered === keys.length && allIn.open(),
              allIn.then(() => addRow(ctx, instance))
            );
          }
          const answers = await Promise.all(keys.map((key, at) => instances[at % 2].summary(key, base + at)));
          expect(answers).toEqual(keys.map(() => '201'));
          await server().outside(expireAll(dialect));
        }
      });

      test('nor do they beside rollbacks, duplicates and pruners', async () => {
        const instances = await pair(0, { max: 6, url: server().url });
        const old = range(30).map(newKey);
        await Promise.all(old.map((key, at) => instances[at % 2].post(key, 1000 + at)));
        await server().outside(expireAll(dialect));
        for (const instance of instances) {
          instance.handler = async (ctx) => {
            const body = await addRow(ctx, instance);
            if (Number(ctx.query.id) % 3 === 0) throw new Error('no');
            return body;
          };
        }
        const send = async (id: number) => {
          const key = id % 2 === 0 ? old[id / 2 - 1] : newKey();
          if (id % 3 === 1) expectOnce(await Promise.all(instances.map((instance) => instance.post(key, id))));
          else expect(await instances[id % 2].summary(key, id)).toMatch(id % 3 === 0 ? /^500 .*unused$/ : /^201$/);
        };
        // An instance prunes as it starts.
        await Promise.all([...range(60).map(send), pair(0, { url: server().url })]);
        expect((await instances[0].stored()).filter((id) => id < 1000)).toEqual(range(60).filter((id) => id % 3));
        expect(instances.flatMap(({ errors }) => errors).filter((message) => message !== 'request')).toEqual([]);
      });

      describe.each([0, 3])('with %d retries', (retries) => {
        test.each(retries === 0 ? ['new', 'expired'] : ['new'])(
          'duplicates of a running %s key get 409, and hold no connection',
          async (age) => {
            const [a, b] = await pair(retries, { max: 2 });
            const key = newKey();
            if (age === 'expired') await a.post(key, 9).then(() => server().outside(expireAll(dialect)));
            const { entered, proceed } = holdNext(a);
            const first = a.summary(key);
            await entered;
            try {
              const duplicates = await Promise.all(range(10).map((at) => [a, b][at % 2].summary(key)));
              expect(duplicates).toEqual(range(10).map(() => IN_USE));
              expect([a.subject.demand(), b.subject.demand(), b.runs]).toEqual([1, 0, 0]);
            } finally {
              proceed();
            }
            expect([await first, await b.summary(key)]).toEqual(['201', '201 replayed']);
          },
        );

        test('a duplicate that commits between the look-up and the claim is replayed, new or expired', async () => {
          const [a, b] = await pair(retries);
          const key = newKey();
          for (const id of [1, 2]) {
            let other: Buffer | undefined;
            server().proxy.once(STATEMENTS.claim, async () => void (other = (await b.post(key, id)).bytes));
            const { summary, bytes } = await a.post(key, id);
            expect([summary, String(bytes)]).toEqual(['201 replayed', String(other)]);
            await server().outside(expireAll(dialect));
          }
          expect([a.runs, await a.stored()]).toEqual([0, [1, 2]]);
        });
      });

      test('a duplicate that commits between two attempts is replayed', async () => {
        const [a, b] = await pair(3);
        const key = newKey();
        let other: Buffer | undefined;
        a.handler = async () => {
          await a.insert(5);
          server().proxy.once(STATEMENTS.begin, async () => void (other = (await b.post(key)).bytes));
          throw conflict();
        };
        const { summary, bytes } = await a.post(key);
        expect([summary, String(bytes), a.runs, await a.stored()]).toEqual(['201 replayed', String(other), 1, [1]]);
      });

      test("the loser of a deadlock claims its key again, and stores its last attempt's response", async () => {
        const instances = await pair(5);
        await server().outside('insert into items (id) values (1), (2)');
        const bothLocked = gate();
        let runs = 0;
        for (const instance of instances) {
          const lock = (id: number) => instance.sql(`select id from items where id = ${id} for update`);
          instance.handler = async (ctx) => {
            const id = Number(ctx.query.id);
            await lock(id);
            const run = ++runs;
            if (run === 2) bothLocked.open();
            await bothLocked.then(() => lock(3 - id));
            await instance.insert(id * 10);
            return { run };
          };
        }
        const keys = [newKey(), newKey()];
        const send = () => Promise.all(instances.map((instance, at) => instance.post(keys[at], at + 1)));
        const [first, again] = [await send(), await send()];
        expect([...first, ...again].map(({ summary }) => summary)).toEqual([
          '201',
          '201',
          '201 replayed',
          '201 replayed',
        ]);
        expect(again.map(({ bytes }) => String(bytes))).toEqual(first.map(({ bytes }) => String(bytes)));
        expect([runs > 2, await instances[0].stored()]).toEqual([true, [1, 2, 10, 20]]);
      });
    },
  );

  test('an expired key whose row a pruner is removing is not in use', async () => {
    const [a, pruner] = [await start(), await start()];
    const key = newKey();
    await server().outside(`delete from ${KEYS}`);
    await a.post(key);
    await server().outside(expireAll(dialect));
    const [deleted, met] = [gate(), gate()];
    const pruning = pruner.transactions.run(() => pruner.sql(`delete from ${KEYS}`).then(() => (deleted.open(), met)));
    await deleted;
    // MariaDB's pruner goes on after the request has run into its lock twice. PostgreSQL's claim waits for it.
    const { proxy } = server();
    const probe = /lock in share mode/;
    if (dialect === 'postgres') proxy.once(STATEMENTS.claim, async () => met.open());
    else proxy.once(probe, async () => proxy.once(probe, async () => void (met.open(), await pruning)));
    expect(await a.summary(key, 2).finally(met.open)).toBe('201');
    await pruning;
  });
}
