import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { callbackTransactions, kyselyTransactions, pgTransactions, transactionsOn } from 'holdfast/db';
import { Kysely, sql, SqliteDialect } from 'kysely';
import Database from 'libsql';
import { contract, Rig, SCHEMA, type Subject } from './contract';
import { keysContract } from './keys-contract';
import { lendingContract, type Cell } from './lending-contract';

async function sqlite(): Promise<Subject> {
  const folder = mkdtempSync(join(tmpdir(), 'holdfast-sqlite-'));
  const database = new Database(join(folder, 'test.db'));
  database.exec(`pragma journal_mode = wal; pragma synchronous = off; pragma foreign_keys = on; ${SCHEMA}`);
  const observer = new Database(join(folder, 'test.db'));
  const db = new Kysely<any>({ dialect: new SqliteDialect({ database: database as any }) });
  return {
    factory: kyselyTransactions(db),
    sql: async (handle, text) => (await sql.raw(text).execute(handle)).rows,
    outside: async (text) => observer.prepare(text).all(),
    atRest: async () => !database.inTransaction,
    async close() {
      await db.destroy();
      observer.close();
      rmSync(folder, { recursive: true });
    },
  };
}

async function lent(): Promise<Cell> {
  const subject = await sqlite();
  const db: Kysely<any> = subject.factory.db;
  const add = (handle: Kysely<any>) => (id: number) => handle.insertInto('items').values({ id }).execute();
  return {
    ...subject,
    factory: await transactionsOn(db),
    sql: (_handle, text) => subject.sql(db, text),
    add: add(db),
    ids: async () => (await subject.sql(db, 'select id from items order by id')).map(({ id }) => id),
    own: (work) => db.transaction().execute((inside) => work(add(inside))),
  };
}

describe('kyselyTransactions on libsql', () => {
  describe('as any adapter', () => contract(sqlite));
  keysContract(sqlite, 'sqlite');
});
describe('transactionsOn, with Kysely on libsql', () => lendingContract(lent, 'sqlite'));

describe('what is special to SQLite', () => {
  let rig: Rig;
  beforeEach(async () => {
    rig = new Rig(await sqlite());
  });
  afterEach(() => rig.close());

  test('an isolation level that it lacks stops start-up', async () => {
    await expect(rig.serve(() => {}, { transaction: { isolation: 'read committed' } })).rejects.toMatchObject({
      problems: [{ code: 'INVALID_SETTING', message: expect.stringContaining('always serializable') }],
    });
  });

  test("a 'new' transaction inside another is an error and not a deadlock", async () => {
    await rig.serve(() => rig.transactions.run(() => rig.insert(1), { propagation: 'new' }));
    expect((await rig.post()).body.detail).toMatch(/one connection/);
  });

  test('outside() inside a transaction is an error and not a deadlock', async () => {
    await rig.serve(() => rig.transactions.outside(() => rig.insert(1)));
    expect((await rig.post()).body.detail).toMatch(/one connection/);
  });

  test('a stream of rows that is still open stops the commit', async () => {
    await rig.serve(async () => {
      await Promise.all([rig.insert(1), rig.insert(2)]);
      await rig.transactions.db.selectFrom('items').selectAll().stream().next();
    });
    expect((await rig.post()).body.detail).toContain('stream outside a transaction');
    await rig.transactions.run(() => rig.insert(3));
    expect(await rig.stored()).toEqual([3]);
  });

  test('once SQLite has rolled back by itself, nothing runs in autocommit', async () => {
    await rig.serve(async () => {
      await rig.insert(1);
      await rig.sql('insert or rollback into items (id) values (1)').catch(() => {});
      await rig.insert(2).catch(() => {});
    });
    expect((await rig.post()).status).toBe(500);
    expect(await rig.stored()).toEqual([]);
  });

  test('a caught constraint error spoils only its own statement', async () => {
    await rig.serve(async () => void (await rig.insert(1).then(() => rig.insert(1).catch(() => {}))));
    expect((await rig.post()).status).toBe(204);
    expect(await rig.stored()).toEqual([1]);
  });
});

describe('an adapter that is set up wrongly', () => {
  test('names what it takes', () => {
    expect(() => pgTransactions({} as any)).toThrow(/takes a Pool/);
    expect(() => kyselyTransactions({} as any)).toThrow(/takes a Kysely instance/);
    expect(() => callbackTransactions({}, undefined as any)).toThrow(/takes the database and a function/);
    expect(() => callbackTransactions({}, async () => {}, { exec: 1 } as any)).toThrow(/no option 'exec'/);
  });

  test('refuses a callback that never calls the work, or does not wait for it', async () => {
    await expect(callbackTransactions({}, async () => {}).begin({})).rejects.toThrow(/without calling work/);
    await expect(callbackTransactions({}, (work) => work({})).begin({})).rejects.toThrow(/must be asynchronous/);
  });

  test('refuses an option that the callback leaves unread', async () => {
    const factory = callbackTransactions({}, async (work) => await work({}));
    await expect(factory.begin({ isolation: 'serializable' })).rejects.toThrow(/ignores the option 'isolation'/);
  });

  test.each([
    ['its own words', new Error('The pipe broke'), 'COMMIT_OUTCOME_UNKNOWN'],
    ["the server's", new Error('Wrapped', { cause: { code: '23505', severity: 'ERROR' } }), undefined],
  ])('takes an error at COMMIT, in %s, for unknown or not', async (_name, error, code) => {
    const transaction = await callbackTransactions({}, (work) => work({}).then(() => Promise.reject(error))).begin({});
    expect(await transaction.commit().catch((thrown) => [thrown.code, thrown.cause ?? thrown])).toEqual([
      code,
      code ? error : error.cause,
    ]);
  });

  test('refuses a savepoint when the handle cannot run SQL', async () => {
    const transaction = await callbackTransactions({}, async (work) => await work({})).begin({});
    await expect(transaction.savepoint('a')).rejects.toThrow(/'execute'/);
    await transaction.rollback();
  });
});
