import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import Database from 'better-sqlite3';
import { callbackTransactions, kyselyTransactions } from 'holdfast/db';
import { Kysely, sql, SqliteDialect } from 'kysely';
import { gate, Rig, SCHEMA } from '../../db/contract';
import { keysContract } from '../../db/keys-contract';
import { lendingContract } from '../../db/lending-contract';
import { wireKysely, wireTypeOrm, type Wired } from './libraries';
import { toCell, type OpenCell } from './servers';

const folder = mkdtempSync(join(tmpdir(), 'holdfast-sqlite-'));
afterAll(() => rmSync(folder, { recursive: true }));
let files = 0;

/** Each build of SQLite has its own idea of the locks in this process, so the library itself is the observer. */
async function wireFile(wire: (file: string) => Promise<Wired>) {
  const file = join(folder, `${(files += 1)}.db`);
  const [wired, observer] = [await wire(file), await wire(file)];
  for (const text of ['pragma journal_mode = wal', 'pragma synchronous = off', 'pragma foreign_keys = on', SCHEMA])
    await wired.sql(text);
  const atRest = () =>
    observer
      .sql('begin exclusive')
      .then(() => observer.sql('rollback'))
      .then(() => true);
  await observer.sql('pragma busy_timeout = 0');
  const close = () => Promise.all([wired.close(), observer.close()]).then(() => {});
  return { wired: { ...wired, close }, outside: observer.sql, atRest };
}

async function open(wire: (file: string) => Promise<Wired>): Promise<OpenCell> {
  const { wired, outside, atRest } = await wireFile(wire);
  return toCell(wired, outside, atRest);
}

const kysely = async (file: string) =>
  wireKysely(new Kysely({ dialect: new SqliteDialect({ database: new Database(file) }) }), () => 0);
const typeOrmOn = (version, type: string) => (database: string) => wireTypeOrm(version, { type, database });

describe.each([
  ['Kysely and better-sqlite3', kysely],
  ['TypeORM 0.3 and sqlite3', typeOrmOn('0.3', 'sqlite')],
  ['TypeORM 0.3 and better-sqlite3', typeOrmOn('0.3', 'better-sqlite3')],
  ['TypeORM 1 and better-sqlite3', typeOrmOn('1', 'better-sqlite3')],
])('%s', (name, wire) => {
  lendingContract(() => open(wire), 'sqlite');

  describe('what is special to SQLite', () => {
    let rig: Rig;
    let cell: OpenCell;
    beforeEach(async () => void (rig = new Rig((cell = await open(wire)))));
    afterEach(() => rig.close());

    test('once SQLite has rolled back by itself, nothing runs in autocommit', async () => {
      await rig.serve(async () => {
        await cell.add(1);
        await rig.sql('insert or rollback into items (id) values (1)').catch(() => {});
        await rig.insert(2).catch(() => {});
      });
      expect([(await rig.post()).body.code, await rig.stored()]).toEqual(['TRANSACTION_ROLLED_BACK', []]);
      await cell.add(3);
      expect(await rig.stored()).toEqual([3]);
    });

    test("a transaction waits for one of the library's own, and does not take it down", async () => {
      const [written, proceed] = [gate(), gate()];
      await rig.serve(async () => void (await cell.add(2).then(() => Promise.reject(new Error('no')))));
      const own = cell.own(async (add) => add(1).then(() => (written.open(), proceed)));
      await written;
      const answer = rig.post();
      setTimeout(proceed.open, 50);
      await own;
      expect([(await answer).body.detail, await rig.stored()]).toEqual(['no', [1]]);
    });

    if (!name.startsWith('Kysely')) return;
    test('a stream of rows that is still open stops the commit, and one that was left does not', async () => {
      await rig.serve(async (ctx) => {
        await Promise.all([cell.add(1), cell.add(2)]);
        const rows = (await cell.stream!('select id from items'))[Symbol.asyncIterator]();
        await rows.next();
        if (ctx.query.leave) await rows.return!();
      });
      expect((await rig.post()).body.detail).toContain('stream outside a transaction');
      expect([(await rig.post('?leave=1')).status, await rig.stored()]).toEqual([204, [1, 2]]);
    });
  });
});

const safeIntegers = async (file: string) => {
  const database = new Database(file).defaultSafeIntegers();
  return wireKysely(new Kysely({ dialect: new SqliteDialect({ database }) }), () => 0);
};

describe.each([
  ['better-sqlite3', kysely],
  ['better-sqlite3 with safe integers', safeIntegers],
])('kyselyTransactions on %s', (_name, wire) => {
  keysContract(async () => {
    const { wired, outside, atRest } = await wireFile(wire);
    const run = async (db, text: string) => (await sql.raw(text).execute(db)).rows;
    return { factory: kyselyTransactions(wired.library), sql: run, outside, atRest, close: wired.close };
  }, 'sqlite');
});

describe.each([
  ['Kysely', safeIntegers],
  [
    'TypeORM',
    (database: string) =>
      wireTypeOrm('1', { type: 'better-sqlite3', database, prepareDatabase: (db) => db.defaultSafeIntegers() }),
  ],
])('%s and better-sqlite3 with safe integers', (_name, wire) => keysContract(() => open(wire), 'sqlite'));

test('Kysely handles that are derived before and after transactionsOn both join, and both wait', async () => {
  const { wired, outside, atRest } = await wireFile(kysely);
  const early = wired.library.withSchema('main');
  const rig = new Rig(await toCell(wired, outside, atRest));
  const handles = [early, wired.library.withSchema('main').withoutPlugins()];
  const add = (base: number) =>
    Promise.all(
      handles.map((db, at) =>
        db
          .insertInto('items')
          .values({ id: base + at })
          .execute(),
      ),
    );
  const written = gate();
  await rig.serve(async () => {
    await add(1);
    written.open();
    await new Promise((resolve) => setTimeout(resolve, 50));
    throw new Error('no');
  });
  try {
    const [answer] = await Promise.all([rig.post(), written.then(() => add(10))]);
    expect([answer.body.detail, await rig.stored()]).toEqual(['no', [10, 11]]);
  } finally {
    await rig.close();
  }
});

test.each([
  ['0.3', 'sqlite'],
  ['1', 'better-sqlite3'],
])(
  'under callbackTransactions, TypeORM %s on %s keeps B when A, which was open before it, fails',
  async (version, type) => {
    const { wired, outside, atRest } = await wireFile(typeOrmOn(version, type));
    const source = wired.library;
    const factory = callbackTransactions(source.manager, (work) => source.transaction(work));
    const rig = new Rig({ factory, sql: (manager, text) => manager.query(text), outside, atRest, close: wired.close });
    const written = gate();
    await rig.serve(async (ctx) => {
      await rig.insert(ctx.query.id);
      if (ctx.query.id !== '1') return;
      written.open();
      await new Promise((resolve) => setTimeout(resolve, 100));
      throw new Error('no');
    });
    try {
      const [a, b] = await Promise.all([
        rig.post('?id=1'),
        written.then(() => rig.post('?id=2')),
        written.then(() => wired.add(3)),
      ]);
      expect([a.status, b.status, await rig.stored()]).toEqual([500, 204, [2, 3]]);
    } finally {
      await rig.close();
    }
  },
);
