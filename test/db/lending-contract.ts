import { AsyncLocalStorage } from 'node:async_hooks';
import { contract, gate, Rig, type Dialect, type Subject } from './contract';
import { keysContract } from './keys-contract';

/** A library under `transactionsOn`. Every member uses handles that were made before that call. */
export interface Cell extends Subject {
  add(id: number): PromiseLike<unknown>;
  /** The ids that the library sees. */
  ids(): Promise<number[]>;
  /** A transaction of the library's own, whose work gets a way to store a row in it. */
  own(work: (add: (id: number) => PromiseLike<unknown>) => Promise<unknown>, serializable?: boolean): Promise<unknown>;
}

const range = (length: number) => Array.from({ length }, (_, index) => index + 1);
const failWith = (message: string) => Promise.reject(new Error(message));

/** What `transactionsOn` must do with every library on every database. `open` takes the size of the pool. */
export function lendingContract(open: (connections: number) => Promise<Cell>, dialect: Dialect): void {
  describe('as any adapter', () => contract(open, { dialect, lends: true }));
  keysContract(open, dialect);

  describe('with handles from start-up', () => {
    let rig: Rig;
    let cell: Cell;
    const setUp = async (connections = 1) => (rig = new Rig((cell = await open(connections))));
    const nested = (work: () => PromiseLike<unknown>) => rig.transactions.run(work, { propagation: 'nested' });
    const testIf = (applies: boolean) => (applies ? test : () => {});
    afterEach(() => rig.close());

    test('40 requests on a pool of two, half of them failing, each write at once and see only their own rows', async () => {
      await setUp(2);
      await rig.serve(async (ctx) => {
        const id = Number(ctx.query.id);
        await Promise.all([cell.add(id), cell.add(id + 100), cell.own(async (add) => add(id + 200))]);
        const seen = await cell.ids();
        if (id % 2 === 0) throw new Error('no');
        return [seen.filter((it) => it % 100 === id), seen.filter((it) => it % 2 === 0)];
      });
      const answers = await Promise.all(range(40).map((id) => rig.post(`?id=${id}`)));
      expect(answers.map(({ status, body }) => (status === 201 ? body : body.detail))).toEqual(
        range(40).map((id) => (id % 2 === 0 ? 'no' : [[id, id + 100, id + 200], []])),
      );
      const kept = range(40).filter((id) => id % 2 === 1);
      expect(await rig.stored()).toEqual([0, 100, 200].flatMap((base) => kept.map((id) => base + id)));
    });

    test('a query that is returned, and so starts only when it is awaited, is in the transaction', async () => {
      await setUp();
      const late = async (_ctx, next) => void (await next().then(() => failWith('late')));
      await rig.serve(() => cell.add(1), { interceptors: [late] });
      expect((await rig.post()).body.detail).toBe('late');
      await rig.transactions.run(() => cell.add(2));
      await rig.transactions.run(() => nested(() => cell.add(3)).then(() => failWith('no'))).catch(() => {});
      expect(await rig.stored()).toEqual([2]);
    });

    test("with no transaction, the library's own commit and roll back by themselves", async () => {
      await setUp();
      await rig.serve(() => {});
      await rig.post();
      await cell.add(1);
      await cell.own(async (add) => add(2));
      await expect(cell.own(async (add) => add(3).then(() => failWith('mine')))).rejects.toThrow('mine');
      expect(await rig.stored()).toEqual([1, 2]);
    });

    test('writes with no transaction, among transactions that fail, are all stored', async () => {
      await setUp(2);
      await rig.serve(async (ctx) => {
        await cell.add(Number(ctx.query.id) + 100);
        await new Promise((resolve) => setTimeout(resolve, 2));
        throw new Error('no');
      });
      const failing = Promise.all(range(15).map((id) => rig.post(`?id=${id}`)));
      for (const id of range(15)) {
        await (id % 2 === 0 ? cell.add(id) : cell.own(async (add) => add(id)));
        await new Promise((resolve) => setTimeout(resolve, 1));
      }
      await failing;
      expect(await rig.stored()).toEqual(range(15));
    });

    test("the library's own transaction joins, and goes when the route throws", async () => {
      await setUp();
      await rig.serve(async (ctx) => {
        await cell.own(async (add) => Promise.all([add(1), cell.add(2)]));
        if (ctx.query.fail) throw new Error('no');
      });
      expect([(await rig.post('?fail=1')).body.detail, await rig.stored()]).toEqual(['no', []]);
      expect([(await rig.post()).status, await rig.stored()]).toEqual([204, [1, 2]]);
    });

    test("the library's own rollback keeps its error, and dooms the unit if that is caught", async () => {
      await setUp();
      await rig.serve(async (ctx) => {
        await cell.add(1);
        const failed = cell.own(async (add) => add(2).then(() => failWith('mine')));
        await (ctx.query.catch ? failed.catch(() => {}) : failed);
      });
      expect((await rig.post()).body.detail).toBe('mine');
      const detail = expect.stringContaining("'nested'");
      expect((await rig.post('?catch=1')).body).toMatchObject({ code: 'TRANSACTION_ROLLED_BACK', detail });
      expect(await rig.stored()).toEqual([]);
    });

    test("a nested unit recovers from the library's own rollback", async () => {
      await setUp();
      await rig.serve(async () => {
        await cell.add(1);
        await nested(() => cell.own(async (add) => add(2).then(() => failWith('mine')))).catch(() => {});
        await cell.add(3);
      });
      expect([(await rig.post()).status, await rig.stored()]).toEqual([204, [1, 3]]);
    });

    test("the library's own transactions take turns, so that each sees what the one before it wrote", async () => {
      await setUp();
      const next = async (before: number) => {
        for (let at = 0; at < before; at += 1) await cell.ids();
        await cell.own(async (add) => add((await cell.ids()).length + 1));
      };
      await rig.serve(async () => void (await Promise.all([0, 0, 1, 2].map(next))));
      expect([(await rig.post()).status, await rig.stored()]).toEqual([204, [1, 2, 3, 4]]);
    });

    test('a call that is not awaited never gives a success with its row missing', async () => {
      await setUp();
      let late;
      await rig.serve(async () => {
        await cell.add(1);
        late = rig.insert(2).catch(() => {});
      });
      const { status } = await rig.post();
      await late;
      expect([
        [204, [1, 2]],
        [500, []],
      ]).toContainEqual([status, await rig.stored()]);
    });

    test('a statement that is not awaited, and fails just before COMMIT, does not take the rest in silence', async () => {
      await setUp();
      await rig.serve(() => {});
      const racing = rig.transactions.run(async () => {
        await cell.add(1);
        rig.sql('insert into items (id) values (1)').catch(() => {});
      });
      const outcome = await racing.then(
        () => 'stored',
        () => 'refused',
      );
      expect([
        ['stored', [1]],
        ['refused', []],
      ]).toContainEqual([outcome, await rig.stored()]);
    });

    test('a write beside a nested unit that fails is not lost in silence', async () => {
      await setUp();
      await rig.serve(async () => {
        const [begun, written] = [gate(), gate()];
        const failing = nested(() => (begun.open(), written.then(() => failWith('no')))).catch(() => {});
        await begun;
        await cell.add(1);
        written.open();
        await failing;
      });
      expect([(await rig.post()).body.code, await rig.stored()]).toEqual(['TRANSACTION_ROLLED_BACK', []]);
    });

    test("the library's own transaction, half done and not awaited, stops the commit", async () => {
      await setUp();
      const proceed = gate();
      let late;
      await rig.serve(async () => {
        const written = gate();
        late = cell.own(async (add) => {
          await add(1);
          written.open();
          await proceed;
          await add(2);
        });
        await written;
      });
      expect((await rig.post()).body).toMatchObject({ status: 500, detail: expect.stringContaining('not awaited') });
      proceed.open();
      await expect(late).rejects.toThrow();
      expect(await rig.stored()).toEqual([]);
    });

    test('work that outlives its request is refused, and never stored by itself or by the next request', async () => {
      await setUp();
      const proceed = gate();
      let late;
      await rig.serve(async () => {
        if (late === undefined) return void (late = proceed.then(() => cell.add(1)).then(String, String));
        proceed.open();
        return { late: await late };
      });
      await rig.post();
      expect((await rig.post()).body.late).toMatch(/This transaction has finished|Failed query/);
      expect(await rig.stored()).toEqual([]);
    });

    test.each(['begin; insert into items (id) values (2); commit;', 'select 1; /* ; */ COMMIT', 'commit', 'end'])(
      'the statement %j is refused',
      async (text) => {
        await setUp();
        await rig.serve(async () => {
          await cell.add(1);
          await rig.sql(text);
          throw new Error('It ran.');
        });
        const { status, body } = await rig.post();
        expect([status, body.detail === 'It ran.', await rig.stored()]).toEqual([500, false, []]);
      },
    );

    test('a caught duplicate key is a success with all the rest stored, or an error with nothing stored', async () => {
      await setUp();
      await rig.serve(async () => {
        await cell.add(1);
        await rig.sql('insert into items (id) values (1)').catch(() => {});
      });
      const expected = dialect === 'postgres' ? [500, []] : [204, [1]];
      expect([(await rig.post()).status, await rig.stored()]).toEqual(expected);
    });

    testIf(dialect !== 'sqlite')(
      "the library's own transaction cannot ask for more isolation than it gets",
      async () => {
        await setUp();
        const write = (id: number) => () => cell.own(async (add) => add(id), true);
        await rig.serve(async () => void (await write(1)()));
        expect((await rig.post()).status).toBe(500);
        await rig.transactions.run(write(2), { isolation: 'serializable' });
        expect(await rig.stored()).toEqual([2]);
      },
    );

    testIf(dialect !== 'sqlite')("what outside() and a 'new' unit write survives the rollback", async () => {
      await setUp(2);
      await rig.serve(async () => {
        await cell.add(1);
        await rig.transactions.outside(() => cell.add(2));
        await rig.transactions.run(() => cell.add(3), { propagation: 'new' });
        await cell.add(4);
        throw new Error('no');
      });
      expect([(await rig.post()).body.detail, await rig.stored()]).toEqual(['no', [2, 3]]);
    });

    test('on one connection, outside() is an error and not a deadlock, and a hook does the job', async () => {
      await setUp();
      await rig.serve(async () => {
        rig.transactions.afterRollback(() => cell.add(2));
        await rig.transactions.outside(() => cell.add(1));
      });
      expect((await rig.post()).status).toBe(500);
      await rig.app.close();
      expect(await rig.stored()).toEqual([2]);
    });

    test('what an interceptor writes before next() is outside, and what it writes after is inside', async () => {
      await setUp();
      const around = async (_ctx, next) => {
        await cell.add(1);
        await next();
        await cell.add(3);
        throw new Error('no');
      };
      await rig.serve(async () => void (await cell.add(2)), { interceptors: [around] });
      expect([(await rig.post()).body.detail, await rig.stored()]).toEqual(['no', [1]]);
    });

    test('begin() by hand is refused, as the library would not hear of it', async () => {
      await setUp();
      await expect(cell.factory.begin({})).rejects.toThrow(/transactions\.run\(\)/);
    });

    test("a user's own context is still there after each statement", async () => {
      await setUp();
      const mine = new AsyncLocalStorage<number>();
      const write = (id: number) => mine.run(id, async () => (await cell.add(id), mine.getStore()));
      await rig.serve(() => Promise.all(range(3).map(write)));
      expect((await rig.post()).body).toEqual([1, 2, 3]);
      mine.disable();
    });
  });
}
