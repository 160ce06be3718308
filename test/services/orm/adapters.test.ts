/** The factories that give out a handle, on the libraries and drivers that only this folder has. */
import { sql as drizzleSql } from 'drizzle-orm';
import { callbackTransactions, kyselyTransactions } from 'holdfast/db';
import { sql } from 'kysely';
import { Client } from 'pg';
import { QueryTypes } from 'sequelize';
import { contract, gate, Rig, type Subject } from '../../db/contract';
import { until } from '../../support/process';
import { drizzle, kysely, mikroOrm, mysql2, prisma, sequelize, typeOrm, wireKnex, type Wire } from './libraries';
import { MANY_ROWS, serveMariaDb, servePostgres, type Server } from './servers';

type Adapt = (library: any, dialect: Server['dialect']) => Pick<Subject, 'factory' | 'sql'>;

const rowsOf = (result) => result.rows ?? result[0];
const ADAPTERS: Record<string, [Wire, Adapt]> = {
  Kysely: [
    kysely,
    (db) => ({ factory: kyselyTransactions(db), sql: async (it, text) => (await sql.raw(text).execute(it)).rows }),
  ],
  Drizzle: [
    drizzle,
    (db) => ({
      factory: callbackTransactions(db, (work, { isolation, readOnly }) =>
        db.transaction(work, { isolationLevel: isolation, accessMode: readOnly ? 'read only' : 'read write' }),
      ),
      sql: (it, text) => it.execute(drizzleSql.raw(text)).then(rowsOf),
    }),
  ],
  TypeORM: [
    typeOrm('1'),
    (source) => ({
      factory: callbackTransactions(source.manager, (work, { isolation }) =>
        isolation ? source.transaction(isolation.toUpperCase(), work) : source.transaction(work),
      ),
      sql: (manager, text) => manager.query(text),
    }),
  ],
  Knex: [
    wireKnex,
    (db) => ({
      factory: callbackTransactions(db, (work, { isolation, readOnly }) =>
        db.transaction(work, { isolationLevel: isolation, readOnly }),
      ),
      sql: (it, text) => it.raw(text).then(rowsOf),
    }),
  ],
  Sequelize: [
    sequelize,
    (db) => ({
      factory: callbackTransactions(db, (work, { isolation }) =>
        db.transaction({ isolationLevel: isolation?.toUpperCase() }, work),
      ),
      sql: (it, text) =>
        db.query(text, {
          transaction: it === db ? undefined : it,
          type: text.startsWith('select') ? QueryTypes.SELECT : QueryTypes.RAW,
        }),
    }),
  ],
  MikroORM: [
    mikroOrm,
    ({ em }) => ({
      factory: callbackTransactions(em, (work, { isolation, readOnly }) =>
        em.transactional(work, { isolationLevel: isolation, readOnly }),
      ),
      sql: (it, text) => it.execute(text),
    }),
  ],
  mysql2: [
    mysql2,
    (pool) => ({
      factory: callbackTransactions(pool, async (work) => {
        const connection = await pool.getConnection();
        try {
          await connection.beginTransaction();
          await work(connection);
          await connection.commit();
        } catch (error) {
          await connection.rollback();
          throw error;
        } finally {
          connection.release();
        }
      }),
      sql: (it, text) => it.query(text).then(rowsOf),
    }),
  ],
  Prisma: [
    prisma,
    (client) => ({
      factory: callbackTransactions(client, (work, { isolation }) =>
        client.$transaction(work, isolation && { isolationLevel: 'Serializable' }),
      ),
      sql: (it, text) => it.$queryRawUnsafe(text),
    }),
  ],
};

const STREAMS = {
  Kysely: (db, text) =>
    db
      .selectFrom(sql.raw(`(${text})`).as('it'))
      .selectAll()
      .stream(10),
  TypeORM: (manager, text) => manager.queryRunner.stream(text),
  Knex: (db, text) => db.raw(text).stream(),
};

const servers = {} as Record<Server['dialect'], Server>;
beforeAll(
  async () => void ([servers.postgres, servers.mariadb] = await Promise.all([servePostgres(), serveMariaDb()])),
  120_000,
);
afterAll(() => Promise.all(Object.values(servers).map((server) => server.close())));

describe.each([
  ...['Kysely', 'Knex', 'Sequelize', 'MikroORM', 'Prisma'].map((name) => [name, 'postgres'] as const),
  ...['Kysely', 'Drizzle', 'TypeORM', 'Knex', 'Sequelize', 'mysql2'].map((name) => [name, 'mariadb'] as const),
])('%s on %s', (name, dialect) => {
  const server = () => servers[dialect];
  const testIf = (applies: boolean) => (applies ? test : () => {});
  const guarded = name !== 'Prisma';

  async function open(max: number, settings = {}): Promise<Subject> {
    const [wire, adapt] = ADAPTERS[name];
    await server().outside('delete from items');
    const wired = await wire({ url: server().proxy.url, max, ...settings });
    // Only `pg` asks for this, and only where the pool is out of Holdfast's reach.
    if (dialect === 'postgres') (wired.pool as any)?.on('error', () => {});
    const atRest = async () => wired.out() === 0 && (await server().busy()).length === 0;
    return { ...adapt(wired.library, dialect), outside: server().outside, atRest, close: wired.close };
  }

  if (['Kysely', 'Drizzle', 'Knex', 'MikroORM'].includes(name))
    describe('the contract', () => contract(open, { dialect }));

  describe('under faults', () => {
    let rig: Rig;
    const setUp = async (max = 1, settings = {}) => (rig = new Rig(await open(max, settings)));
    const expectRecovery = async (stored: number[] = []) => {
      await until(() => rig.subject.atRest());
      await rig.transactions.run(() => rig.insert(99));
      expect(await rig.stored()).toEqual([...stored, 99]);
    };
    // Sequelize prints a line for each connection that it drops.
    beforeEach(() => void jest.spyOn(console, 'warn').mockImplementation(() => {}));
    afterEach(() => rig.close().finally(() => jest.restoreAllMocks()));

    test('callbackTransactions warns of a library that transactionsOn knows', async () => {
      await setUp();
      const started = rig
        .serve(() => {}, {}, { strict: true })
        .then(
          () => 'no warning',
          ({ problems }) => problems[0],
        );
      const warning = { code: 'UNGUARDED_DATABASE', message: expect.stringContaining(name) };
      expect(await started).toEqual(name === 'Kysely' ? 'no warning' : expect.objectContaining(warning));
    });

    test('a COMMIT whose answer is lost is unknown', async () => {
      await setUp();
      await rig.serve(async () => void (await rig.insert(1)));
      server().proxy.once(/^commit/, 'cut after');
      expect((await rig.post()).body).toMatchObject({ status: 500, code: 'COMMIT_OUTCOME_UNKNOWN' });
      await expectRecovery([1]);
    });

    test('a caught duplicate key is a success with the rest stored, or an error with nothing stored', async () => {
      await setUp();
      await rig.serve(async () => void (await rig.insert(1).then(() => rig.insert(1).catch(() => {}))));
      expect((await rig.post()).status).toBe(dialect === 'postgres' ? 500 : 204);
      await expectRecovery(dialect === 'postgres' ? [] : [1]);
    });

    test('a killed connection fails its request and not the process', async () => {
      await setUp();
      await rig.serve(async () => void (await rig.insert(1).then(server().kill)));
      expect((await rig.post()).status).toBe(500);
      await expectRecovery();
    });

    test('a full pool is a 503', async () => {
      await setUp(1, { wait: 500 });
      await rig.serve(() => {});
      expect((await rig.transactions.run(() => rig.post())).body).toMatchObject({ status: 503, code: 'DATABASE_BUSY' });
    });

    testIf(dialect === 'postgres')('a serialization failure at COMMIT is retried', async () => {
      await setUp(2);
      const bothWrote = gate();
      let runs = 0;
      const handler = async (ctx) => {
        await rig.insert(Number(ctx.query.id) + (await rig.sql('select id from items')).length * 10);
        if (++runs === 2) bothWrote.open();
        await bothWrote;
      };
      await rig.serve(handler, { transaction: { isolation: 'serializable', retries: 5 } });
      expect((await Promise.all([rig.post('?id=1'), rig.post('?id=2')])).map(({ status }) => status)).toEqual([
        204, 204,
      ]);
      expect([
        [1, 12],
        [2, 11],
      ]).toContainEqual(await rig.stored());
    });

    testIf(guarded)('a statement that would commit is refused', async () => {
      await setUp();
      const text = dialect === 'postgres' ? 'begin; insert into items values (2); commit;' : 'truncate items';
      await rig.serve(async () => void (await rig.insert(1).then(() => rig.sql(text))));
      expect((await rig.post()).status).toBe(500);
      await expectRecovery();
    });

    const streamOf = STREAMS[name];
    testIf(streamOf !== undefined)(
      'a stream of rows that is still open stops the commit, and frees the connection',
      async () => {
        await setUp();
        await rig.serve(async () => {
          await rig.insert(1);
          const stream = await streamOf(rig.transactions.db, MANY_ROWS[dialect]);
          stream.on?.('error', () => {});
          await stream[Symbol.asyncIterator]().next();
        });
        expect((await rig.post()).body.detail).toContain('stream outside a transaction');
        await expectRecovery();
      },
    );

    testIf(guarded)('a timeout stops the running statement', async () => {
      await setUp();
      await rig.serve(() => rig.insert(99).then(() => rig.sql(server().sleep)), { timeout: 500 });
      expect((await rig.post()).status).toBe(503);
      await expectRecovery();
    });

    testIf(guarded && dialect === 'postgres')(
      "after pg's query_timeout, the next request does not commit the row",
      async () => {
        await setUp(1, { queryTimeout: 400 });
        await rig.serve(() => rig.insert(1).then(() => rig.sql(server().sleep)));
        expect((await rig.post()).status).toBe(500);
        await expectRecovery();
      },
    );

    testIf(dialect === 'mariadb')('after a caught deadlock nothing is stored on its own', async () => {
      await setUp(2);
      await server().outside('insert into items (id) values (1), (2)');
      const bothLocked = gate();
      const lock = (id: number) => rig.sql(`select id from items where id = ${id} for update`);
      let runs = 0;
      await rig.serve(async (ctx) => {
        const id = Number(ctx.query.id);
        await rig.insert(id * 10);
        await lock(id);
        if (++runs === 2) bothLocked.open();
        await bothLocked;
        await lock(3 - id).catch(() => {});
        await rig.insert(id * 10 + 1);
      });
      const won = (await Promise.all([rig.post('?id=1'), rig.post('?id=2')])).map(({ status }) => status === 204);
      expect([...won].sort()).toEqual([false, true]);
      await expectRecovery([1, 2, ...(won[0] ? [10, 11] : [20, 21])]);
    });

    testIf(name === 'Sequelize')('an after-commit hook that throws does not turn a commit into an error', async () => {
      const warn = jest.spyOn(process, 'emitWarning').mockImplementation(() => {});
      await setUp();
      await rig.serve(async () => {
        rig.transactions.db.afterCommit(() => Promise.reject(new Error('hook')));
        await rig.insert(1);
      });
      expect([(await rig.post()).status, await rig.stored(), warn.mock.calls.length]).toEqual([204, [1], 1]);
    });

    testIf(name === 'Kysely' && dialect === 'postgres')("pg's prototype is never written to", async () => {
      await setUp();
      await rig.serve(async () => void (await rig.insert(1)));
      const own = Object.getOwnPropertyDescriptor(Client.prototype, 'query')!;
      Object.defineProperty(Client.prototype, 'query', { ...own, writable: false });
      const { status } = await rig.post().finally(() => Object.defineProperty(Client.prototype, 'query', own));
      expect(status).toBe(204);
    });
  });
});
