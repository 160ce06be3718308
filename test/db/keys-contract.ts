import { until } from '../support/process';
import type { Dialect, Subject } from './contract';
import { addRow, closeAll, expectOnce, expireAll, Instance, newKey, range } from './keys-rig';

const EVERY_BYTE = Buffer.from(range(256).map((value) => value - 1));
const BODIES = {
  text: 'Zoë\'s "naïve" \\ 🧗 \0 ? :name $1\n',
  bytes: EVERY_BYTE,
  '1 MiB': Buffer.alloc(2 ** 20, EVERY_BYTE),
};

/** What idempotency keys must do through every factory that takes them. Each instance has a pool of one connection. */
export function keysContract(open: (connections: number) => Promise<Subject>, dialect: Dialect): void {
  describe('with idempotency keys', () => {
    const instances: Instance[] = [];
    let a: Instance;
    let b: Instance;
    let key: string;
    beforeAll(async () => {
      instances.push((a = new Instance(await open(1))));
      // A second connection to a SQLite file would block the process that the first one needs.
      instances.push((b = new Instance(dialect === 'sqlite' ? a.subject : await open(1))));
      await Promise.all([a.start(), b.start()]);
    });
    beforeEach(async () => {
      key = newKey();
      for (const instance of instances) Object.assign(instance, { handler: addRow, runs: 0 });
      await a.subject.outside('delete from items');
    });
    afterEach(() => until(async () => (await a.subject.atRest()) && b.subject.atRest(), 10_000));
    afterAll(() => closeAll(instances));

    test.each(Object.entries(BODIES))('the work is done once, and a body of %s is replayed', async (_name, body) => {
      a.handler = (ctx) => a.insert(ctx.query.id).then(() => body);
      const [first, again] = [await a.post(key), await b.post(key)];
      expect([first.summary, again.summary]).toEqual(['201', '201 replayed']);
      expect([first, again].map(({ bytes }) => bytes.equals(Buffer.from(body)))).toEqual([true, true]);
      expect(again.headers['content-type']).toBe(first.headers['content-type']);
      expect(await b.summary(key, 2)).toBe('422 IDEMPOTENCY_KEY_REUSED');
      expect([a.runs, b.runs, await a.stored()]).toEqual([1, 0, [1]]);
    });

    test('a failed request frees its key', async () => {
      a.handler = () => a.insert(7).then(() => Promise.reject(new Error('no')));
      expect(await a.summary(key)).toMatch(/^500 .*unused$/);
      expect([await b.summary(key, 2), await a.summary(key, 2)]).toEqual(['201', '201 replayed']);
      expect(await a.stored()).toEqual([2]);
    });

    test('keys that differ in case are two keys', async () => {
      expect([await a.summary(`abc${key}`, 1), await a.summary(`Abc${key}`, 2)]).toEqual(['201', '201']);
      expect(await a.stored()).toEqual([1, 2]);
    });

    test('a burst of duplicates over two instances does the work once, and again once the key has expired', async () => {
      for (const id of [1, 2]) {
        expectOnce(await Promise.all(range(12).map((at) => instances[at % 2].post(key, id))));
        expect([await a.summary(key, id), await b.summary(key, id)]).toEqual(['201 replayed', '201 replayed']);
        await a.subject.outside(expireAll(dialect));
      }
      expect([a.runs + b.runs, await a.stored()]).toEqual([2, [1, 2]]);
    });
  });
}
