import { addRow, KEYS, newKey, type Instance } from '../../db/keys-rig';
import { until } from '../../support/process';
import type { Server } from '../db/servers';
import { instancesOn, STATEMENTS, type Factory } from './pools';

const UNAVAILABLE = '503 IDEMPOTENCY_UNAVAILABLE unknown';
const UNKNOWN = '500 COMMIT_OUTCOME_UNKNOWN unknown';

/** Connections that are lost at each of a keyed request's statements, and handlers that upset its transaction. */
export function faults(dialect: Server['dialect'], server: () => Server, factory: Factory): void {
  const start = instancesOn(server, { factory });
  const testIf = (applies: boolean) => (applies ? test : () => {});
  const quiet = async (...settings: Parameters<typeof start>) => {
    const instance = await start(...settings);
    await instance.post(newKey(), 0);
    await server().outside('delete from items');
    return Object.assign(instance, { runs: 0 });
  };
  const expectRetry = async (instance: Instance, key: string, summary: string) => {
    await until(() => instance.subject.atRest());
    expect([await instance.summary(key), await instance.summary(key)]).toEqual([summary, '201 replayed']);
    expect(await instance.stored()).toEqual([1]);
  };

  test.each([
    ['look-up', 'cut before', UNAVAILABLE, '201'],
    ['look-up', 'cut after', UNAVAILABLE, '201'],
    ['begin', 'cut before', '500 BEGIN_FAILED unused', '201'],
    ['claim', 'cut before', UNAVAILABLE, '201'],
    ['claim', 'cut after', UNAVAILABLE, '201'],
    ['store', 'cut before', expect.stringMatching(/^500 .*unused$/), '201'],
    ['store', 'cut after', expect.stringMatching(/^500 .*unused$/), '201'],
    ['commit', 'cut before', UNKNOWN, '201'],
    ['commit', 'cut after', UNKNOWN, '201 replayed'],
  ] as const)('when the %s is %s it arrives, a retry leaves the work stored once', async (at, fault, first, retry) => {
    const instance = await quiet({}, { transaction: { retries: 3 } });
    const key = newKey();
    server().proxy.once(STATEMENTS[at], fault);
    expect(await instance.summary(key)).toEqual(first);
    await expectRetry(instance, key, retry);
  });

  test.each([
    ['look-up', UNAVAILABLE],
    ['claim', UNAVAILABLE],
    ['store', expect.stringMatching(/^500 .*unused$/)],
  ] as const)('a session that the server ends at the %s is replaced', async (at, first) => {
    const instance = await quiet();
    const [{ id }] = await instance.sql(
      `select ${dialect === 'postgres' ? 'pg_backend_pid' : 'connection_id'}() as id`,
    );
    const kill = dialect === 'postgres' ? `select pg_terminate_backend(${id}, 5000)` : `kill ${id}`;
    const key = newKey();
    server().proxy.once(STATEMENTS[at], async () => void (await server().outside(kill)));
    expect(await instance.summary(key)).toEqual(first);
    await expectRetry(instance, key, '201');
  });

  testIf(dialect === 'postgres')("a look-up that outlasts pg's query_timeout leaves the pool usable", async () => {
    const instance = await quiet({ driver: { query_timeout: 500 } });
    const key = newKey();
    server().proxy.once(STATEMENTS['look-up'], () => new Promise(() => {}));
    expect(await instance.summary(key)).toBe(UNAVAILABLE);
    await expectRetry(instance, key, '201');
  });

  test('a handler that switches to another schema still stores its response', async () => {
    const instance = await quiet();
    const home = new URL(server().url).pathname.slice(1);
    instance.handler = async (ctx) => {
      const body = await addRow(ctx, instance);
      await instance.sql(dialect === 'postgres' ? 'set local search_path = pg_catalog' : 'use information_schema');
      return body;
    };
    const key = newKey();
    expect([await instance.summary(key), await instance.summary(key)]).toEqual(['201', '201 replayed']);
    if (dialect === 'mariadb') await instance.sql(`use ${home}`);
    expect(await instance.stored()).toEqual([1]);
  });

  test("a handler that deletes its key's row does not lose the key", async () => {
    const instance = await quiet();
    instance.handler = (ctx) => instance.sql(`delete from ${KEYS}`).then(() => addRow(ctx, instance));
    const key = newKey();
    const stored = dialect === 'postgres';
    expect(await instance.summary(key)).toMatch(stored ? /^201$/ : /^500 .*unused$/);
    instance.handler = addRow;
    await expectRetry(instance, key, stored ? '201 replayed' : '201');
  });

  if (dialect !== 'mariadb') return;
  describe.each([
    ['commits', 'commit'],
    ['commits and begins again', 'begin commit; start transaction; end'],
  ])('after a stored procedure that %s', (_name, body) => {
    test.each(['returns', 'throws', 'answers 400'])('the key is never unused, if the handler %s', async (end) => {
      await server().outside('drop procedure if exists settle');
      await server().outside(`create procedure settle() ${body}`);
      const instance = await quiet();
      instance.handler = async (ctx) => {
        await instance.insert(1);
        await instance.sql('call settle()').catch(() => {});
        if (end === 'throws') throw new Error('no');
        if (end === 'answers 400') ctx.response.status = 400;
        return {};
      };
      const key = newKey();
      expect([await instance.summary(key), await instance.summary(key)]).toEqual([UNKNOWN, UNKNOWN]);
      expect([instance.runs, await instance.stored()]).toEqual([1, [1]]);
    });
  });
}
