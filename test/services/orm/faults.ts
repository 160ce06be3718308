import { Readable } from 'node:stream';
import { gate, Rig } from '../../db/contract';
import { lendingContract } from '../../db/lending-contract';
import { until } from '../../support/process';
import { roundTripsTest } from '../idempotency/round-trips';
import type { Settings, Wire } from './libraries';
import { MANY_ROWS, openCell, type OpenCell, type Server } from './servers';

/** The whole contract of one library on one server: what holds everywhere, and then what only a server can do to it. */
export function serverContract(dialect: Server['dialect'], server: () => Server, wire: Wire, streams: boolean): void {
  lendingContract((max) => openCell(server(), wire, { max }), dialect);
  roundTripsTest(server, () => openCell(server(), wire, {}));

  describe('under faults', () => {
    let rig: Rig;
    let cell: OpenCell;
    const setUp = async (settings: Partial<Settings> = {}) =>
      (rig = new Rig((cell = await openCell(server(), wire, settings))));
    const testIf = (applies: boolean) => (applies ? test : () => {});
    const expectRecovery = async (stored: number[] = []) => {
      await until(() => cell.atRest());
      await rig.transactions.run(() => cell.add(99));
      expect(await rig.stored()).toEqual([...stored, 99]);
    };
    afterEach(() => rig.close());

    test("the library's own BEGIN and COMMIT are not sent, and Holdfast's are the fewest", async () => {
      await setUp();
      await rig.serve(async () => void (await cell.own(() => rig.sql('insert into items (id) values (1)'))));
      server().proxy.statements.length = 0;
      await rig.post();
      const expected = dialect === 'postgres' ? 'begin insert commit' : 'start savepoint insert release commit';
      expect(server().proxy.statements.map((text) => text.split(' ')[0])).toEqual(expected.split(' '));
    });

    test.each([
      ['read committed', [1]],
      ['repeatable read', []],
    ] as const)('%s takes effect', async (isolation, seen) => {
      await setUp();
      const read = async () => {
        await cell.ids();
        await cell.outside('insert into items (id) values (1)');
        return cell.ids();
      };
      await rig.serve(read, { transaction: { isolation } });
      expect((await rig.post()).body).toEqual(seen);
    });

    test.each([
      ['cut before', []],
      ['cut after', [1]],
    ] as const)('a connection %s COMMIT arrives leaves the outcome unknown, and runs no hook', async (fault, rows) => {
      await setUp();
      const hook = jest.fn();
      const handler = async () => {
        rig.transactions.afterCommit(hook);
        rig.transactions.afterRollback(hook);
        await cell.add(1);
      };
      await rig.serve(handler, { transaction: { retries: 3 } });
      server().proxy.once(/^commit/, fault);
      expect((await rig.post()).body).toMatchObject({ status: 500, code: 'COMMIT_OUTCOME_UNKNOWN' });
      await expectRecovery([...rows]);
      expect(hook).not.toHaveBeenCalled();
    });

    test.each(['between statements', 'during a statement', 'before COMMIT'])(
      'a connection killed %s is a 500 that is not in doubt',
      async (moment) => {
        await setUp();
        await rig.serve(async () => {
          await cell.add(1);
          await Promise.all([
            moment === 'during a statement' && rig.sql(server().sleep).catch(() => {}),
            server().kill(),
          ]);
          if (moment === 'between statements') await cell.add(2);
        });
        const { status, body } = await rig.post();
        expect([status, body.code === 'COMMIT_OUTCOME_UNKNOWN']).toEqual([500, false]);
        await expectRecovery();
      },
    );

    test.each([
      ['BEGIN', /^(begin|start)/, { code: 'BEGIN_FAILED' }],
      ['ROLLBACK', /^rollback/, { detail: 'first' }],
    ])('a connection that is cut at %s is replaced', async (_name, statement, answer) => {
      await setUp();
      await rig.serve(async () => void (await cell.add(1).then(() => Promise.reject(new Error('first')))));
      server().proxy.once(statement, 'cut before');
      expect((await rig.post()).body).toMatchObject({ status: 500, ...answer });
      await expectRecovery();
    });

    test('a timeout inside a call of several statements stops it, frees its locks, and lets no later one in', async () => {
      await setUp();
      const over = gate();
      const work = () =>
        cell.own(async (add) => {
          await add(99);
          await Promise.allSettled([rig.sql(server().sleep), rig.sql(server().sleep)]);
          await add(2);
        });
      await rig.serve(() => work().finally(() => setImmediate(over.open)), { timeout: 500 });
      expect((await rig.post()).status).toBe(503);
      await over;
      await expectRecovery();
      expect(rig.errors).toEqual(['request']);
    });

    test('a statement that is not awaited and still runs is a 500, and is stopped', async () => {
      await setUp();
      await rig.serve(async () => {
        await cell.add(1);
        rig.sql(server().sleep).catch(() => {});
        await until(() => server().proxy.statements.at(-1) === server().sleep);
      });
      expect((await rig.post()).body).toMatchObject({ status: 500, detail: expect.stringContaining('not awaited') });
      await expectRecovery();
    });

    test('a full pool is a 503', async () => {
      await setUp({ wait: 500 });
      await rig.serve(() => {});
      expect((await rig.transactions.run(() => rig.post())).body).toMatchObject({ status: 503, code: 'DATABASE_BUSY' });
      await expectRecovery();
    });

    describe.each([
      ['thrown', (lock, write) => lock.then(write)],
      ['caught', (lock, write) => lock.catch(() => {}).then(write)],
      ['in Promise.all', (lock, write) => Promise.all([lock, write()])],
    ])('the loser of a deadlock, with its error %s,', (_name, then) => {
      test.each([
        [5, [204, 204]],
        [0, [204, 409]],
      ])('stores all or nothing, with %d retries', async (retries, statuses) => {
        await setUp({ max: 2 });
        await cell.outside('insert into items (id) values (1), (2)');
        const bothLocked = gate();
        const lock = (id: number) => rig.sql(`select id from items where id = ${id} for update`);
        let runs = 0;
        const handler = async (ctx) => {
          const id = Number(ctx.query.id);
          await rig.sql(`insert into items (id) values (${id * 10})`);
          await lock(id);
          if (++runs === 2) bothLocked.open();
          await bothLocked;
          await then(lock(3 - id), async () => cell.add(id * 10 + 1));
        };
        await rig.serve(handler, { transaction: { retries } });
        const answers = (await Promise.all([rig.post('?id=1'), rig.post('?id=2')])).map(({ status }) => status);
        expect([...answers].sort()).toEqual(statuses);
        await expectRecovery([1, 2, ...[10, 20].flatMap((id, at) => (answers[at] === 204 ? [id, id + 1] : []))]);
      });
    });

    testIf(dialect === 'postgres')('a serialization failure at COMMIT is retried', async () => {
      await setUp({ max: 2 });
      const bothWrote = gate();
      let runs = 0;
      const handler = async (ctx) => {
        await cell.add(Number(ctx.query.id) + (await cell.ids()).length * 10);
        if (++runs === 2) bothWrote.open();
        await bothWrote;
      };
      await rig.serve(handler, { transaction: { isolation: 'serializable', retries: 5 } });
      const answers = await Promise.all([rig.post('?id=1'), rig.post('?id=2')]);
      expect(answers.map(({ status }) => status)).toEqual([204, 204]);
      expect([
        [1, 12],
        [2, 11],
      ]).toContainEqual(await rig.stored());
    });

    testIf(dialect === 'postgres')("after pg's query_timeout, the next request does not commit the row", async () => {
      await setUp({ queryTimeout: 400 });
      await rig.serve(async () => {
        await cell.add(1);
        await rig.sql(server().sleep).catch(() => {});
      });
      expect((await rig.post()).body).toMatchObject({ status: 500, code: 'TRANSACTION_ROLLED_BACK' });
      await expectRecovery();
    });

    testIf(dialect === 'mariadb')('a statement that would commit is refused', async () => {
      await setUp();
      const statements = [
        'truncate items',
        '/* why */ CREATE TABLE other (id int)',
        'lock tables items write',
        'set autocommit = 1',
      ];
      await rig.serve(async (ctx) => {
        await cell.add(1);
        await rig.sql(statements[Number(ctx.query.at)]);
      });
      for (const at of statements.keys()) expect((await rig.post(`?at=${at}`)).status).toBe(500);
      await expectRecovery();
    });

    testIf(streams)('a stream of rows that is read to its end lets the work commit', async () => {
      await setUp();
      await rig.serve(async () => {
        await cell.add(1);
        const rows: unknown[] = [];
        for await (const row of await cell.stream!('select id from items')) rows.push(row);
        await cell.add(2);
        return rows;
      });
      expect((await rig.post()).body).toEqual([{ id: 1 }]);
      await expectRecovery([1, 2]);
    });

    testIf(streams)('a stream of rows that is still open stops the commit, and frees the connection', async () => {
      await setUp();
      await rig.serve(async () => {
        await cell.add(1);
        const stream: any = await cell.stream!(MANY_ROWS[dialect]);
        stream.on?.('error', () => {});
        const rows = stream[Symbol.asyncIterator]();
        await rows.next();
        return Readable.from(rows).map((row) => JSON.stringify(row));
      });
      const detail = expect.stringContaining('stream outside a transaction');
      expect((await rig.post()).body).toMatchObject({ status: 500, detail });
      await expectRecovery();
    });

    testIf(streams)('a stream that is returned unread stops the commit, unless it starts only after that', async () => {
      await setUp();
      let lazy = false;
      await rig.serve(async () => {
        await cell.add(1);
        const stream: any = await cell.stream!(MANY_ROWS[dialect].replace('200000', '20000'));
        lazy = stream.pipe === undefined;
        return lazy ? Readable.from(stream).map(({ id }) => (id === 20000 ? `${id}` : ' ')) : stream;
      });
      const { body } = await rig.post();
      expect(lazy ? body : body.detail).toEqual(lazy ? 20000 : expect.stringContaining('stream outside a transaction'));
      await expectRecovery(lazy ? [1] : []);
    });

    testIf(streams)('a statement waits for a stream that is being read', async () => {
      await setUp();
      await rig.serve(async () => {
        let [rows, added] = [0, undefined as unknown];
        for await (const row of await cell.stream!(MANY_ROWS[dialect].replace('200000', '2000'))) {
          added ??= rig.insert(1);
          if (row) rows += 1;
        }
        return [rows, await added];
      });
      expect((await rig.post()).body).toEqual([2000, []]);
      await expectRecovery([1]);
    });

    testIf(streams)('a statement that would wait for an open stream is an error and not a deadlock', async () => {
      await setUp();
      await rig.serve(async () => {
        const stream: any = await cell.stream!(MANY_ROWS[dialect]);
        stream.on?.('error', () => {});
        for await (const { id } of stream) await cell.add(id);
      });
      expect((await rig.post()).body.detail).toContain('stream outside a transaction');
      await expectRecovery();
    });
  });
}
