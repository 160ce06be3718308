import { drizzle } from 'drizzle-orm/node-postgres';
import { callbackTransactions } from 'holdfast/db';
import { Client, Pool, type PoolConfig } from 'pg';
import { contract, gate, Rig, SCHEMA, type Subject } from '../../db/contract';
import { startPostgres, type Postgres } from '../../support/postgres';
import { until } from '../../support/process';
import { startProxy, type Proxy } from './proxy';
import { adapters, unknownLibrary, type Adapter } from './subjects';

const SESSIONS = "from pg_stat_activity where application_name = 'subject'";
let postgres: Postgres;
let proxy: Proxy;
let observer: Pool;

beforeAll(async () => {
  postgres = await startPostgres({ restartable: true });
  proxy = await startProxy(postgres.url);
  observer = new Pool({ connectionString: postgres.url }).on('error', () => {});
  await observer.query(SCHEMA);
}, 120_000);

afterAll(async () => {
  await observer?.end();
  await proxy?.close();
  await postgres?.close();
});

async function open(adapter: Adapter, config: PoolConfig): Promise<Subject> {
  const outside = async (text: string) => (await observer.query(text)).rows;
  await outside('delete from items');
  const { pool, ...rest } = await adapter({ connectionString: proxy.url, application_name: 'subject', ...config });
  const atRest = async () =>
    pool.idleCount === pool.totalCount && (await outside(`select ${SESSIONS} and state <> 'idle'`)).length === 0;
  return { ...rest, outside, atRest };
}

describe.each(Object.entries(adapters))('%s on PostgreSQL', (name, adapter) => {
  describe('the contract', () => contract((max) => open(adapter, { max })));

  describe('under faults', () => {
    let rig: Rig;
    const setUp = async (config: PoolConfig = { max: 1 }) => (rig = new Rig(await open(adapter, config)));
    const insertRoute = () => rig.serve(async (ctx) => void (await rig.insert(ctx.query.id ?? 1)));
    const expectRecovery = async (stored: number[] = []) => {
      await until(() => rig.subject.atRest());
      await rig.transactions.run(() => rig.insert(99));
      expect(await rig.stored()).toEqual([...stored, 99]);
    };
    afterEach(() => rig.close());

    test('nothing is sent but BEGIN, the statement and COMMIT', async () => {
      await setUp();
      await insertRoute();
      proxy.statements.length = 0;
      await rig.post();
      const begin = name === 'TypeORM' ? 'start' : 'begin';
      expect(proxy.statements.map((text) => text.split(' ')[0])).toEqual([begin, 'insert', 'commit']);
    });

    test.each(['read committed', 'repeatable read', 'serializable'] as const)('%s takes effect', async (isolation) => {
      await setUp();
      await rig.serve(() => rig.sql('show transaction_isolation'), { transaction: { isolation } });
      expect((await rig.post()).body).toEqual([{ transaction_isolation: isolation }]);
    });

    test('a swallowed unique violation is a 500', async () => {
      await setUp();
      await rig.serve(async () => void (await rig.insert(1).then(() => rig.insert(1).catch(() => {}))));
      expect((await rig.post()).body).toMatchObject({ status: 500, code: 'TRANSACTION_ROLLED_BACK' });
      await expectRecovery();
    });

    test('a statement that is not awaited and still runs is a 500, and is stopped', async () => {
      await setUp();
      await rig.serve(async () => {
        await rig.insert(1);
        rig.sql('select pg_sleep(600)').catch(() => {});
        await new Promise(setImmediate);
      });
      expect((await rig.post()).body).toMatchObject({ status: 500, detail: expect.stringContaining('not awaited') });
      await expectRecovery();
    });

    test('a COMMIT sent through the handle is refused', async () => {
      await setUp();
      await rig.serve(() => rig.insert(1).then(() => rig.sql('COMMIT')));
      expect((await rig.post()).status).toBe(500);
      await expectRecovery();
    });

    test('a statement after a swallowed error gets the same 500', async () => {
      await setUp();
      await rig.serve(async () => {
        await rig.sql('select 1 / 0').catch(() => {});
        await rig.insert(1);
      });
      const detail = expect.stringContaining("'nested'");
      expect((await rig.post()).body).toMatchObject({ status: 500, code: 'TRANSACTION_ROLLED_BACK', detail });
      await expectRecovery();
    });

    test.each<[string, object, string[]]>([
      ['timeout', { timeout: 300 }, []],
      ["transaction's timeout", { transaction: { timeout: 300 } }, []],
      ['timeout, though a defect after it is', { timeout: 300 }, ['the route failed after its request had ended']],
    ])('a statement is not logged as a failure when it is stopped by a %s', async (_name, settings, late) => {
      await setUp();
      const over = gate();
      await rig.serve(
        () =>
          rig.sql('select pg_sleep(600)').finally(() => {
            setImmediate(over.open);
            if (late.length > 0) throw new Error('A defect');
          }),
        settings,
      );
      expect((await rig.post()).status).toBe(503);
      await over;
      await expectRecovery();
      expect(rig.errors).toEqual(['request', ...late]);
    });

    test('a timeout answers while a statement runs, stops it, and frees its locks and the connection', async () => {
      await setUp();
      await rig.serve(
        async () => {
          await rig.insert(99);
          await Promise.all([rig.sql('select pg_sleep(600)'), rig.sql('select pg_sleep(600)')]);
        },
        { timeout: 500 },
      );
      expect((await rig.post()).status).toBe(503);
      await expectRecovery();
    });

    test.each(['between statements', 'during a statement', 'before COMMIT'])(
      'a connection killed %s is a 500 that is not in doubt',
      async (moment) => {
        await setUp();
        await rig.serve(async () => {
          await rig.insert(1);
          if (moment === 'during a statement') await rig.sql('select pg_terminate_backend(pg_backend_pid())');
          await observer.query(`select pg_terminate_backend(pid) ${SESSIONS}`);
          await until(async () => (await observer.query(`select ${SESSIONS}`)).rowCount === 0);
          await observer.query('select pg_sleep(0.05)');
          if (moment === 'between statements') await rig.insert(2);
        });
        const { status, body } = await rig.post();
        expect(status).toBe(500);
        expect(body.code).not.toBe('COMMIT_OUTCOME_UNKNOWN');
        await expectRecovery();
      },
    );

    test('a failed BEGIN is a 500, and the handler does not run', async () => {
      await setUp();
      const handler = jest.fn();
      await rig.serve(handler);
      proxy.once(/^(begin|start)/, 'cut before');
      expect((await rig.post()).body).toMatchObject({ status: 500, code: 'BEGIN_FAILED' });
      expect(handler).not.toHaveBeenCalled();
      await expectRecovery();
    });

    test('after a failed ROLLBACK the first error stands', async () => {
      await setUp();
      await rig.serve(() => rig.insert(1).then(() => Promise.reject(new Error('first'))));
      proxy.once(/^rollback/, 'cut before');
      expect((await rig.post()).body.detail).toBe('first');
      await expectRecovery();
    });

    test.each([
      ['cut before', []],
      ['cut after', [1]],
    ] as const)('a connection %s COMMIT arrives leaves the outcome unknown, and runs no hook', async (fault, rows) => {
      await setUp();
      const hook = jest.fn();
      await rig.serve(
        async () => {
          rig.transactions.afterCommit(hook);
          rig.transactions.afterRollback(hook);
          await rig.insert(1);
        },
        { transaction: { retries: 3 } },
      );
      proxy.once(/^commit/, fault);
      expect((await rig.post()).body).toMatchObject({ status: 500, code: 'COMMIT_OUTCOME_UNKNOWN' });
      await expectRecovery([...rows]);
      expect(hook).not.toHaveBeenCalled();
    });

    test('a client that disconnects during COMMIT changes nothing', async () => {
      await setUp();
      const left = gate();
      const committed = gate();
      const client = new AbortController();
      await rig.serve(async (ctx) => {
        ctx.signal.addEventListener('abort', () => left.open());
        rig.transactions.afterCommit(() => committed.open());
        await rig.insert(1);
      });
      proxy.once(/^commit/, () => (client.abort(), left));
      await expect(rig.post('', client.signal)).rejects.toThrow();
      await committed;
      await expectRecovery([1]);
    });

    test('a deadline that passes during COMMIT changes nothing', async () => {
      await setUp();
      await rig.serve(async () => void (await rig.insert(1)), { timeout: 600, transaction: { timeout: 600 } });
      await rig.transactions.run(() => {});
      proxy.once(/^commit/, () => new Promise((resolve) => setTimeout(resolve, 700)));
      expect((await rig.post()).status).toBe(204);
      await expectRecovery([1]);
    });

    test('an exhausted pool is a 503', async () => {
      await setUp({ max: 1, connectionTimeoutMillis: 700 });
      await insertRoute();
      const answer = await rig.transactions.run(() => rig.post());
      expect(answer.body).toMatchObject({ status: 503, code: 'DATABASE_BUSY' });
      await expectRecovery();
    });

    test("a 'new' unit stays when the outer one throws", async () => {
      await setUp({ max: 2 });
      await rig.serve(async () => {
        await rig.insert(1);
        await rig.transactions.run(() => rig.insert(2), { propagation: 'new' });
        throw new Error('outer');
      });
      expect((await rig.post()).status).toBe(500);
      await expectRecovery([2]);
    });

    test.each([
      [3, [204, 204], [1, 2]],
      [0, [204, 409], [1]],
    ])('two requests in write skew, with %d retries, get %j', async (retries, statuses, rows) => {
      await setUp({ max: 2 });
      const bothRead = gate();
      let reads = 0;
      await rig.serve(
        async () => {
          const { length } = await rig.sql('select id from items');
          if (++reads === 2) bothRead.open();
          await bothRead;
          await rig.insert(length + 1);
        },
        { transaction: { isolation: 'serializable', retries } },
      );
      const answers = await Promise.all([rig.post(), rig.post()]);
      expect(answers.map(({ status }) => status).sort()).toEqual(statuses);
      await expectRecovery(rows);
    });

    test('the loser of a deadlock is run again', async () => {
      await setUp({ max: 2, options: '-c deadlock_timeout=20' });
      const bothLocked = gate();
      let runs = 0;
      await rig.serve(
        async (ctx) => {
          const id = Number(ctx.query.id);
          await rig.sql(`select pg_advisory_xact_lock(${id})`);
          if (++runs === 2) bothLocked.open();
          await bothLocked;
          await rig.sql(`select pg_advisory_xact_lock(${3 - id})`);
          await rig.insert(id);
        },
        { transaction: { retries: 5 } },
      );
      await Promise.all([rig.post('?id=1'), rig.post('?id=2')]);
      expect(runs).toBeGreaterThan(2);
      await expectRecovery([1, 2]);
    });

    test('the process outlives a crash of the database, with one connection idle and one in a transaction', async () => {
      await setUp({ max: 2 });
      await rig.serve(async (ctx) => {
        await rig.insert(ctx.query.id);
        if (ctx.query.id !== '1') return;
        await rig.post('?id=2');
        await postgres.stop('immediate');
        await rig.insert(3);
      });
      try {
        expect((await rig.post('?id=1')).status).toBe(500);
        expect((await rig.post('?id=4')).body).toMatchObject({ status: 500, code: 'BEGIN_FAILED' });
      } finally {
        await postgres.start();
      }
      await expectRecovery([2]);
    });
  });
});

describe('a library that the callback adapter does not know', () => {
  describe('the contract', () => contract((max) => open(unknownLibrary, { max })));

  test('a swallowed unique violation is a 500', async () => {
    const rig = new Rig(await open(unknownLibrary, { max: 1 }));
    await rig.serve(async () => void (await rig.insert(1).then(() => rig.insert(1).catch(() => {}))));
    const { body } = await rig.post().finally(() => rig.close());
    expect(body).toMatchObject({ status: 500, code: 'TRANSACTION_ROLLED_BACK' });
  });
});

test('Drizzle on a single client is refused, as requests would share a transaction', async () => {
  const client = new Client({ connectionString: postgres.url });
  await client.connect();
  const db = drizzle(client);
  const begun = callbackTransactions(db, (work) => db.transaction(work)).begin({});
  await expect(begun.finally(() => client.end())).rejects.toThrow(/one connection/);
});

test.each([
  ['beforeTransactionCommit', 500, []],
  ['afterTransactionCommit', 204, [1]],
])('when a TypeORM subscriber throws in %s, the status is %d as the database has it', async (event, status, rows) => {
  const warn = jest.spyOn(process, 'emitWarning').mockImplementation(() => {});
  const rig = new Rig(await open(adapters.TypeORM!, { max: 1 }));
  try {
    rig.subject.factory.db.connection.subscribers.push({ [event]: () => Promise.reject(new Error('subscriber')) });
    await rig.serve(async () => void (await rig.insert(1)));
    expect([(await rig.post()).status, await rig.stored()]).toEqual([status, rows]);
    expect(warn.mock.calls.some(([text]) => String(text).includes('subscriber'))).toBe(status === 204);
  } finally {
    warn.mockRestore();
    await rig.close();
  }
});
