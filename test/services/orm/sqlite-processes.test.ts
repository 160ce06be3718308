/** Idempotency keys in one SQLite file that two processes share. */
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import Database from 'better-sqlite3';
import { newKey, range } from '../../db/keys-rig';
import { BUILD_TIMEOUT, built } from '../../support/built';
import { startNode } from '../../support/process';

beforeAll(built, BUILD_TIMEOUT);

describe.each([
  ['better-sqlite3', 'delete', 5000],
  ['better-sqlite3', 'wal', 0],
  ['sqlite', 'delete', 5000],
  ['sqlite', 'wal', 0],
])("TypeORM's %s, with the journal mode %s and a busy timeout of %d", (type, journal, timeout) => {
  const running: Awaited<ReturnType<typeof startNode>>[] = [];
  let folder: string;
  let observer: any;
  beforeAll(async () => {
    folder = mkdtempSync(join(tmpdir(), 'holdfast-sqlite-'));
    const file = join(folder, 'shared.db');
    observer = new Database(file);
    observer.exec(`pragma journal_mode = ${journal}; create table items (id integer)`);
    const args = [join(__dirname, 'sqlite-instance.cjs'), type, file, `busy_timeout = ${timeout}`];
    const starts = [1, 2].map(async () => running.push(await startNode(args)));
    await Promise.allSettled(starts);
    await Promise.all(starts);
  }, 120_000);
  afterAll(async () => {
    await Promise.all(running.map((it) => it.stop('SIGKILL')));
    observer.close();
    rmSync(folder, { recursive: true });
  });
  beforeEach(() => observer.exec('delete from items'));

  const stored = () => observer.prepare('select id from items order by id').pluck().all();
  const post = async (at: number, key: string, query: string) => {
    const answer = await fetch(`${running[at].url}/?${query}`, { method: 'POST', headers: { 'idempotency-key': key } });
    return { status: answer.status, replayed: answer.headers.has('idempotent-replayed'), text: await answer.text() };
  };

  test('each key that is sent to both does its work once, beside requests that fail', async () => {
    const send = async (id: number) => {
      const key = newKey();
      const fails = id % 4 === 0;
      const answers = await Promise.all([0, 1].map((at) => post(at, key, `id=${id}${fails ? '&fail=1' : ''}`)));
      const summaries = answers.map(({ status, replayed }) => `${status} ${replayed}`).sort();
      expect(summaries).toEqual(fails ? ['500 false', '500 false'] : ['201 false', '201 true']);
      if (!fails) expect(answers[0].text).toBe(answers[1].text);
    };
    await Promise.all(range(24).map(send));
    expect(stored()).toEqual(range(24).filter((id) => id % 4 !== 0));
  });

  test('a duplicate waits for the other process, and is replayed', async () => {
    const key = newKey();
    const first = post(0, key, 'id=1&hold=1');
    await running[0].waitFor(/holding/);
    const duplicate = await post(1, key, 'id=1&hold=1');
    expect([duplicate, stored()]).toEqual([{ status: 201, replayed: true, text: (await first).text }, [1]]);
  });
});
