import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { KEYS, newKey, range, type Instance } from '../../db/keys-rig';
import { until } from '../../support/process';
import type { Server } from '../db/servers';
import { expectFormat1 } from './format';
import { instancesOn, openPool } from './pools';
import { holdNext } from './races';

/** Making, checking and pruning the table of keys. */
export function tables(dialect: Server['dialect'], server: () => Server): void {
  const start = instancesOn(server);
  const postgres = dialect === 'postgres';
  const testIf = (applies: boolean) => (applies ? test : () => {});
  const outside = (text: string) => server().outside(text);
  const drop = () => outside(`drop table if exists ${KEYS}, holdfast_formats`);
  const count = async () => Number((await outside(`select count(*) as n from ${KEYS}`))[0].n);
  const refusal = (text: string) => ({
    problems: [{ code: 'UNUSABLE_TABLE', message: expect.stringContaining(text) }],
  });
  const expectKeys = async (instance: Instance, id = 1) => {
    const key = newKey();
    expect([await instance.summary(key, id), await instance.summary(key, id)]).toEqual(['201', '201 replayed']);
  };
  const uniqueName = () => `holdfast_${randomBytes(6).toString('hex')}`;
  beforeEach(drop);
  afterAll(drop);

  test.each(['read committed', 'serializable'])(
    'twelve instances start at once with no table, at %s',
    async (level) => {
      const session = `set session ${postgres ? 'characteristics as ' : ''}transaction isolation level ${level}`;
      const instances = await Promise.all(range(12).map(() => start({ url: server().url, session })));
      const key = newKey();
      const answers: string[] = [];
      for (const instance of instances) answers.push(await instance.summary(key));
      expect(answers).toEqual(['201', ...range(11).map(() => '201 replayed')]);
      expect(await outside('select name, format from holdfast_formats')).toEqual([{ name: KEYS, format: 1 }]);
      expect(instances.flatMap(({ errors }) => errors)).toEqual([]);
    },
  );

  test('an instance starts while a request holds a key', async () => {
    const a = await start();
    const { entered, proceed } = holdNext(a);
    const first = a.summary(newKey());
    await entered.then(async () => expectKeys(await start(), 2)).finally(proceed);
    expect(await first).toBe('201');
  });

  test('createTables: false refuses a missing table, makes none, and takes one that is there', async () => {
    await expect(start({}, {}, { createTables: false })).rejects.toMatchObject(refusal('holdfast schema --dialect'));
    await expect(outside('select 1 from holdfast_formats')).rejects.toThrow('exist');
    await start();
    await expectKeys(await start({}, {}, { createTables: false }));
  });

  test('a user who may not create tables is told so, and can use those that are there', async () => {
    const name = uniqueName();
    const user = postgres ? name : `${name}@'127.0.0.1'`;
    const url = Object.assign(new URL(server().url), { username: name, password: name }).href;
    await outside(`create user ${user} ${postgres ? 'password' : 'identified by'} '${name}'`);
    await outside(`grant insert on items to ${user}`);
    if (postgres) await outside('revoke create on schema public from public');
    await expect(start({ url })).rejects.toMatchObject(refusal('denied'));
    await start();
    await outside(`grant select on holdfast_formats to ${user}`);
    await outside(`grant select, insert on ${KEYS} to ${user}`);
    if (postgres) await expect(start({ url })).rejects.toMatchObject(refusal('lacks SELECT, INSERT, UPDATE or DELETE'));
    await outside(`grant select, insert, update, delete on ${KEYS} to ${user}`);
    const instance = await start({ url });
    await expectKeys(instance);
    expect(instance.errors).toEqual([]);
    if (postgres) await outside(`drop owned by ${user}`);
    await outside(`drop user ${user}`);
  });

  test('the keys of format 1 are replayed', async () => {
    const pool = await openPool(server());
    await expectFormat1(dialect, outside, pool.factory).finally(pool.close);
  });

  test('a newer format is refused, and left as it is', async () => {
    await start();
    await outside('update holdfast_formats set format = 2');
    await expect(start()).rejects.toMatchObject(refusal('has the format 2'));
    expect(await outside('select format from holdfast_formats')).toEqual([{ format: 2 }]);
  });

  test('a table that was dropped is made again', async () => {
    await (await start()).app.close();
    await outside(`drop table ${KEYS}`);
    await expectKeys(await start());
  });

  test('a table with no primary key, or no row for its format, is refused by name', async () => {
    await (await start()).app.close();
    await outside(`alter table ${KEYS} drop ${postgres ? `constraint ${KEYS}_pkey` : 'primary key'}`);
    await expect(start()).rejects.toMatchObject(refusal('it has no primary key'));
    await outside('delete from holdfast_formats');
    await expect(start({}, {}, { createTables: false })).rejects.toMatchObject(refusal('its row in holdfast_formats'));
  });

  testIf(postgres)('an unlogged table is refused', async () => {
    await (await start()).app.close();
    await outside(`alter table ${KEYS} set unlogged`);
    await expect(start()).rejects.toMatchObject(refusal('unlogged'));
  });

  testIf(!postgres)('a table of MyISAM is refused, and the default engine does not count', async () => {
    await expectKeys(await start({ session: 'set default_storage_engine = MyISAM' }));
    await outside(`alter table ${KEYS} engine = MyISAM`);
    await expect(start()).rejects.toMatchObject(refusal('engine is MyISAM'));
  });

  testIf(!postgres)('connections that read uncommitted rows, or do not commit by themselves, are refused', async () => {
    const uncommitted = 'set session transaction isolation level read uncommitted';
    await expect(start({ session: uncommitted })).rejects.toMatchObject(refusal('read uncommitted rows'));
    await drop();
    for (const factory of ['transactionsOn', 'kyselyTransactions'] as const)
      await expect(start({ factory, session: 'set autocommit = 0' })).rejects.toMatchObject(refusal('autocommit off'));
  });

  test('two schemas share neither keys nor locks, whatever their names', async () => {
    const quote = (name: string) => (postgres ? `"${name}"` : `\`${name.replaceAll('`', '``')}\``);
    const names = [uniqueName(), `Zoë's ? :b $1 \`${uniqueName()}`];
    const instances: Instance[] = [];
    for (const schema of names.map(quote)) {
      await outside(`create schema ${schema}`);
      await outside(`create table ${schema}.items (id integer)`);
      instances.push(await start({ session: postgres ? `set search_path = ${schema}` : `use ${schema}` }));
    }
    const [a, b] = instances;
    const key = newKey();
    const { entered, proceed } = holdNext(a);
    const first = a.summary(key, 1);
    await entered;
    expect([await b.summary(key, 2).finally(proceed), await first]).toEqual(['201', '201']);
    expect([await a.summary(key, 1), await b.summary(key, 2)]).toEqual(['201 replayed', '201 replayed']);
  });

  describe('pruning', () => {
    const addExpired = (rows: number) =>
      outside(
        `insert into ${KEYS} (id, request, expires_at) ` +
          (postgres
            ? `select sha256(n::text::bytea), '', '2001-01-01' from generate_series(1, ${rows}) as n`
            : `select unhex(sha2(seq, 256)), '', '2001-01-01' from seq_1_to_${rows}`),
      );
    const prunings = () => server().proxy.statements.filter((text) => /\bdelete\b[^]*expires_at/.test(text)).length;

    test('removes expired rows in batches, and leaves the live ones', async () => {
      const a = await start({ url: server().url });
      const key = newKey();
      await a.post(key);
      await addExpired(1200);
      server().proxy.statements.length = 0;
      const b = await start();
      await until(async () => (await count()) === 1);
      expect([prunings(), await b.summary(key)]).toEqual([3, '201 replayed']);
    });

    test('does not run into the row of a new key that is in use', async () => {
      const a = await start();
      const { entered, proceed } = holdNext(a);
      const first = a.summary(newKey());
      await entered.then(() => addExpired(50));
      server().proxy.statements.length = 0;
      await start();
      await until(async () => (await count()) === 0, 5000).finally(proceed);
      expect([prunings(), await first]).toEqual([1, '201']);
    });

    test('goes on past an expired key that a running request has taken again', async () => {
      const a = await start();
      const key = newKey();
      await a.post(key);
      await addExpired(600);
      await outside(`update ${KEYS} set expires_at = '2000-01-01' where response is not null`);
      const { entered, proceed } = holdNext(a);
      const first = a.summary(key, 2);
      await entered;
      const b = await start();
      await until(async () => (await count()) === 1, 5000).finally(proceed);
      expect([await first, await b.summary(key, 2), b.errors]).toEqual(['201', '201 replayed', []]);
    });

    test("goes by the database's clock, and not by Node's or by a session's time zone", async () => {
      const zone = (offset: string) => (postgres ? `set time zone '${offset}'` : `set time_zone = '${offset}'`);
      const hour = { idempotent: { ttl: 3_600_000 } };
      const key = newKey();
      await (await start({ session: zone('-11:00') }, hour)).post(key);
      await (await start({ session: zone('+11:00') }, hour)).post(`${key}!`, 2);
      await addExpired(1);
      const doNotFake = ['nextTick', 'setImmediate', 'clearImmediate', 'setTimeout', 'clearTimeout'] as const;
      jest.useFakeTimers({ now: new Date('2200-01-01'), doNotFake: [...doNotFake, 'queueMicrotask', 'performance'] });
      try {
        for (const offset of ['+11:00', '-11:00']) {
          const late = await start({ session: zone(offset) }, hour);
          await until(async () => (await count()) <= 2);
          expect([await late.summary(key), await late.summary(`${key}!`, 2)]).toEqual(['201 replayed', '201 replayed']);
        }
      } finally {
        jest.useRealTimers();
      }
    });

    test('comes round again, stops when the app closes, and outlives a pool that its owner has ended', async () => {
      const brief = { idempotent: { ttl: 1 } };
      const [closed, orphan] = [await start({}, brief), await start({}, brief)];
      const running = await start({ url: server().url }, brief);
      await closed.app.close();
      await until(() => orphan.subject.atRest());
      await orphan.subject.close();
      server().proxy.statements.length = 0;
      await running.post(newKey());
      await until(async () => (await count()) === 0 && orphan.errors.length > 0);
      await sleep(100);
      expect([server().proxy.statements, closed.errors]).toEqual([[], []]);
      expect(orphan.errors[0]).toBe('removing expired idempotency keys failed');
      expect(await orphan.summary(newKey())).toBe('503 IDEMPOTENCY_UNAVAILABLE unknown');
    });
  });
}
