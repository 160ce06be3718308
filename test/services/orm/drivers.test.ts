/** The guards, under the drivers' own ways of calling and the SQL that only they can judge. */
import { AsyncLocalStorage } from 'node:async_hooks';
import fc from 'fast-check';
import { createPool } from 'mysql2';
import QueryStream from 'pg-query-stream';
import { gate, Rig } from '../../db/contract';
import { mysql2, pg, type Wire } from './libraries';
import { fail, openCell, outcomeOf, serveMariaDb, servePostgres, type OpenCell, type Server } from './servers';

const servers = {} as Record<Server['dialect'], Server>;
let rig: Rig;
let cell: OpenCell;
beforeAll(
  async () => void ([servers.postgres, servers.mariadb] = await Promise.all([servePostgres(), serveMariaDb()])),
  120_000,
);
afterAll(() => Promise.all(Object.values(servers).map((server) => server.close())));
afterEach(() => rig.close());

const scripts: Wire = async (settings) => mysql2({ ...settings, url: `${settings.url}?multipleStatements=true` });
const outcome = (query?: string) => outcomeOf(rig, query);

/** Gives the pool in its callback form. */
async function setUp(dialect: Server['dialect'], max = 1) {
  rig = new Rig((cell = await openCell(servers[dialect], dialect === 'postgres' ? pg : scripts, { max })));
  return cell.library.pool ?? cell.library;
}

describe.each(['postgres', 'mariadb'] as const)('on %s', (dialect) => {
  const insert = (id: number) => `insert into items (id) values (${id})`;

  test('statements that are chained by callbacks each stay where their caller stands', async () => {
    const pool = await setUp(dialect, 2);
    const chain = (id: number) =>
      new Promise((resolve, reject) => {
        pool.query(insert(id), () =>
          pool.query(insert(id + 100), (error) => (error ? reject(error) : resolve(undefined))),
        );
      });
    await rig.serve(async (ctx) => {
      await chain(Number(ctx.query.id));
      await fail();
    });
    const ids = Array.from({ length: 20 }, (_, at) => at + 1);
    await Promise.all(ids.map((id) => (id % 2 === 0 ? rig.post(`?id=${id}`) : chain(id))));
    const kept = ids.filter((id) => id % 2 === 1);
    expect(await rig.stored()).toEqual([...kept, ...kept.map((id) => id + 100)]);
  });

  test("a statement in a stream's listener is in the transaction", async () => {
    const pool = await setUp(dialect, 2);
    await rig.serve(async () => {
      const stream =
        dialect === 'postgres'
          ? (await pool.connect()).query(new QueryStream('select 1'))
          : pool.query('select 1').stream();
      await new Promise((resolve) => stream.on('data', () => {}).on('end', () => resolve(cell.add(1))));
      await fail();
    });
    expect(await outcome()).toEqual(['no', []]);
  });

  test('a statement that is not awaited stops the commit, even before it is sent', async () => {
    await setUp(dialect);
    await rig.serve(() => void cell.add(1).then(null, () => {}));
    expect(await outcome()).toEqual(['TRANSACTION_ROLLED_BACK', []]);
  });

  test('a connection that is kept past its transaction cannot write, not even into the next', async () => {
    await setUp(dialect);
    let kept;
    await rig.serve(async () => {
      if (kept !== undefined) return kept.query(insert(1));
      kept = await (cell.library.connect?.() ?? cell.library.getConnection());
      await kept.query('select 1');
    });
    expect([await outcome(), await outcome()]).toEqual([
      [204, []],
      ['TRANSACTION_FINISHED', []],
    ]);
  });

  test('BEGIN and COMMIT that are sent through the pool join', async () => {
    await setUp(dialect);
    await rig.serve(async (ctx) => {
      for (const text of ['BEGIN', insert(1), 'COMMIT']) await rig.sql(text);
      if (ctx.query.fail) await fail();
    });
    expect([await outcome('?fail=1'), await outcome()]).toEqual([
      ['no', []],
      [204, [1]],
    ]);
  });

  test('a statement outside a transaction pays one look-up of the context', async () => {
    await setUp(dialect);
    await rig.serve(() => cell.add(1));
    await rig.post();
    const lookUp = jest.spyOn(AsyncLocalStorage.prototype, 'getStore');
    await cell.add(2);
    const { length } = lookUp.mock.calls;
    lookUp.mockRestore();
    expect(length).toBe(1);
  });

  test('a script is refused exactly when a COMMIT stands outside its strings and comments', async () => {
    await setUp(dialect);
    await rig.serve(() => {});
    const text = fc
      .array(fc.constantFrom(';', ' commit ', "'", '"', '\\', '--', '/*', '*/', '$$', '#', '`', 'é'), { maxLength: 6 })
      .map((it) => it.join(''));
    const plain = text.map((it) => it.replace(/\/\*|\*\/|\*|\$\$/g, ''));
    const quoted =
      dialect === 'postgres'
        ? [
            text.map((it) => `'${it.replaceAll("'", "''")}'`),
            text.map((it) => `E'${it.replace(/['\\]/g, '\\$&')}'`),
            text.map((it) => `$q$${it}$q$`),
            plain.map((it) => `1 /* /* ${it} */ ${it} */`),
            text.map((it) => `1 as "a${it.replaceAll('"', '""')}"`),
          ]
        : [
            text.map((it) => `'${it.replace(/['\\]/g, '\\$&')}'`),
            text.map((it) => `"${it.replace(/["\\]/g, '\\$&')}"`),
            text.map((it) => `1 #${it}\n`),
            plain.map((it) => `1 /* ${it} */`),
            text.map((it) => `1 as \`a${it.replaceAll('`', '``')}a\``),
          ];
    const select = fc
      .oneof(
        ...quoted,
        text.map((it) => `1 -- ${it}\n`),
      )
      .map((it) => `select ${it}`);
    const ending = fc.constantFrom(
      'commit',
      ' COMMIT WORK',
      '/**/commit and chain',
      'rollback',
      dialect === 'postgres' ? 'end' : '/*!50000 commit */',
    );
    const script = fc.array(fc.oneof({ weight: 4, arbitrary: select }, ending), { minLength: 2, maxLength: 4 });
    await fc.assert(
      fc.asyncProperty(script, async (statements) => {
        const thrown = await rig.transactions
          .run(() => rig.insert(1).then(() => rig.sql(statements.join(';')).then(fail)))
          .catch(({ message }) => message);
        const ends = statements.some((it) => !it.startsWith('select'));
        expect([thrown, await rig.stored()]).toEqual([ends ? expect.stringContaining('Holdfast ends') : 'no', []]);
      }),
      { seed: 20261224, numRuns: 300 },
    );
  });
});

test('on PostgreSQL, a function whose body has semicolons is made and undone with the transaction', async () => {
  await setUp('postgres');
  await rig.serve(async () => {
    await rig.sql('create function one() returns int begin atomic select 2; select 1; end; select one()');
    await rig.sql('do $$ begin insert into items values (one()); end $$');
    await fail();
  });
  expect([await outcome(), await outcome()]).toEqual([
    ['no', []],
    ['no', []],
  ]);
});

test('on PostgreSQL, a new connection that is killed as it becomes ready fails its request and not the process', async () => {
  const pool = await setUp('postgres', 2);
  await rig.serve(() => cell.add(1));
  const held = await pool.connect();
  // The server's last words arrive in the chunk that makes the connection ready, so before any promise is settled.
  pool.once('connect', (client) => process.nextTick(() => client.connection.emit('errorMessage', new Error('killed'))));
  const first = await outcome().finally(() => held.release());
  expect([first, await outcome()]).toEqual([
    ['BEGIN_FAILED', []],
    [201, [1]],
  ]);
});

describe('on MariaDB', () => {
  test.each([
    ['leaves the transaction alone', 'insert into items (id) values (2)', [204, [1, 2, 3]]],
    ['commits', 'commit', ['COMMIT_OUTCOME_UNKNOWN', [1]]],
    ['rolls back and fails', "rollback; signal sqlstate '45000'", ['COMMIT_OUTCOME_UNKNOWN', []]],
    ['rolls back and begins again', 'rollback; start transaction', ['COMMIT_OUTCOME_UNKNOWN', []]],
  ])('a procedure that %s', async (_name, body, expected) => {
    await setUp('mariadb');
    await servers.mariadb.outside(`create or replace procedure work() begin ${body}; end`);
    await rig.serve(async () => {
      await cell.add(1);
      await rig.sql('call work()').catch(() => {});
      await cell.add(3);
    });
    expect(await outcome()).toEqual(expected);
  });

  test("a caught timeout of a lock undoes only its statement, and the driver's own timeout everything", async () => {
    const pool = (await setUp('mariadb')).promise();
    const locker = createPool({ uri: servers.mariadb.url, connectionLimit: 1 }).promise();
    for (const text of ['insert into items (id) values (1)', 'begin', 'select id from items where id = 1 for update'])
      await locker.query(text);
    const lock = 'select id from items where id = 1 for update';
    await rig.serve(async (ctx) => {
      await cell.add(2);
      await pool.query(ctx.query.driver ? { sql: lock, timeout: 100 } : `${lock} nowait`).catch(() => {});
    });
    const outcomes = [await outcome('?driver=1'), await outcome()];
    await locker.end();
    expect(outcomes).toEqual([
      ['TRANSACTION_ROLLED_BACK', [1]],
      [204, [1, 2]],
    ]);
  });

  test('a row that changed since the snapshot is a conflict, and the work is retried', async () => {
    await setUp('mariadb');
    await servers.mariadb.outside('insert into items (id, parent) values (1, 0)');
    await rig.sql('set session innodb_snapshot_isolation = on');
    let runs = 0;
    const handler = async () => {
      const [{ parent }] = await rig.sql('select parent from items');
      if (++runs === 1) await servers.mariadb.outside('update items set parent = 10');
      await rig.sql(`update items set parent = ${parent + 1}`);
    };
    await rig.serve(handler, { transaction: { retries: 1 } });
    expect([(await rig.post()).status, await rig.sql('select parent from items')]).toEqual([204, [{ parent: 11 }]]);
  });

  test('a temporary table, a prepared statement and the methods that begin and commit all stay inside', async () => {
    const pool = (await setUp('mariadb')).promise();
    await rig.serve(async () => {
      const connection = await pool.getConnection();
      await connection.beginTransaction();
      await connection.query('create or replace temporary table scratch (id int)');
      await (await connection.prepare('insert into items (id) values (?)')).execute([1]);
      await connection.commit();
      pool.releaseConnection(connection);
      expect(await cell.ids()).toEqual([1]);
      await fail();
    });
    expect(await outcome()).toEqual(['no', []]);
  });

  test('a caller who waits for the pool when a transaction loses its connection gets one of its own', async () => {
    await setUp('mariadb');
    const written = gate();
    await rig.serve(
      async () => {
        await cell.add(1);
        written.open();
        await rig.sql(servers.mariadb.sleep);
      },
      { timeout: 300 },
    );
    await Promise.all([rig.post(), written.then(() => cell.add(2))]);
    expect(await rig.stored()).toEqual([2]);
  });
});
