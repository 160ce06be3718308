import fc from 'fast-check';
import { Controller, Get, Injectable, NotFoundError, token, Transactional, TransactionFactory } from 'holdfast';
import { Transactions, Tx } from 'holdfast';
import { problemsOf, start } from '../support/app';
import { conflict, fail, gate, Scripted, serve } from './support';

const NESTED = { propagation: 'nested' } as const;
const ignore = () => {};

describe('outside', () => {
  test('has no current transaction, also after an await, and leaves the one around it alone', async () => {
    const { transactions, events } = await serve();
    const later = () => Promise.resolve().then(() => transactions.db);
    const seen = await transactions.run(async () => [
      transactions.outside(() => transactions.db),
      await transactions.outside(later),
      await transactions.outside(() => transactions.run((db) => db)),
      transactions.db,
    ]);
    expect(seen).toEqual(['main pool', 'main pool', 'main 2', 'main 1']);
    expect(events).toEqual(['begin', 'begin', 'commit', 'commit']);
  });

  test('starts a query that is lazy, and works after the transaction has ended', async () => {
    const { transactions } = await serve();
    const lazy: PromiseLike<string> = { then: (resolve) => Promise.resolve(transactions.db).then(resolve) };
    const proceed = gate();
    let late;
    await transactions.run(() => void (late = proceed.then(() => transactions.outside(() => lazy))));
    proceed.open();
    expect(await late).toBe('main pool');
  });

  test('takes only a function', async () => {
    const { transactions } = await serve();
    expect(() => transactions.outside(Promise.resolve() as any)).toThrow(/takes a function/);
  });
});

describe('run', () => {
  test("of one app does not see another's transaction, nor hide it", async () => {
    const [one, two] = [(await serve()).transactions, (await serve()).transactions];
    await two.run(ignore);
    expect(await one.run(async () => [two.db, await two.run(() => [one.db, two.db])])).toEqual([
      'main pool',
      ['main 1', 'main 2'],
    ]);
  });

  test('outside a request commits, and gives the result', async () => {
    const { transactions, events } = await serve();
    expect(await transactions.run((db) => [db, transactions.db])).toEqual(['main 1', 'main 1']);
    expect([transactions.db, events]).toEqual(['main pool', ['begin', 'commit']]);
  });

  test('rolls back on a throw, and throws the same', async () => {
    const { transactions, events } = await serve();
    await expect(transactions.run(() => Promise.reject('text'))).rejects.toBe('text');
    expect(events).toEqual(['begin', 'rollback']);
  });

  test('retries a conflict, and times out', async () => {
    const { transactions } = await serve();
    expect(await transactions.run((db) => (db === 'main 3' ? db : Promise.reject(conflict())), { retries: 2 })).toBe(
      'main 3',
    );
    await expect(transactions.run(gate, { timeout: 5 })).rejects.toMatchObject({ code: 'TRANSACTION_TIMEOUT' });
  });

  test('pauses before each retry for a random part of a time that doubles', async () => {
    const { transactions } = await serve();
    const random = jest.spyOn(Math, 'random').mockReturnValue(0.5);
    const timer = jest.spyOn(globalThis, 'setTimeout');
    try {
      await transactions.run((db) => (db === 'main 4' ? db : Promise.reject(conflict())), { retries: 3 });
      expect(timer.mock.calls.map(([, pause]) => pause)).toEqual([5, 10, 20]);
    } finally {
      random.mockRestore();
      timer.mockRestore();
    }
  });

  test('refuses options that it does not know', async () => {
    const { transactions, events } = await serve();
    await expect(transactions.run(ignore, { retrys: 1 } as any)).rejects.toThrow(/Did you mean 'retries'/);
    await expect(transactions.run(ignore, { methods: ['GET'] })).rejects.toThrow(/outside a route/);
    await expect(transactions.run(ignore, { factory: undefined })).rejects.toThrow(/'factory' cannot be undefined/);
    expect(events).toEqual([]);
  });

  test('says what to provide when there is no factory', async () => {
    const { app } = await start({});
    await expect(app.get(Transactions).run(ignore)).rejects.toThrow(/No module provides a TransactionFactory/);
  });
});

describe('a unit inside another', () => {
  test('that joined and threw dooms the transaction, even if the throw is caught', async () => {
    const { post, events } = await serve((_ctx, t) => t.run(() => Promise.reject(new NotFoundError())).catch(ignore));
    expect((await post()).json()).toMatchObject({ status: 500, code: 'TRANSACTION_ROLLED_BACK' });
    expect(events).toEqual(['begin', 'rollback']);
  });

  test('that joined a nested one dooms only that one', async () => {
    const { post, events } = await serve((_ctx, t) =>
      t.run(() => t.run(fail).catch(ignore), NESTED).catch(() => 'saved'),
    );
    expect((await post()).body).toBe('saved');
    expect(events).toEqual(['begin', 'savepoint', 'rollbackTo', 'commit']);
  });

  test('that needs a stronger isolation is an error', async () => {
    const { post } = await serve((_ctx, t) => t.run(ignore, { isolation: 'serializable' }));
    expect((await post()).json().detail).toMatch(/needs 'serializable'/);
  });

  test('that runs out of time ends the whole transaction', async () => {
    const { post, events } = await serve((_ctx, t) => t.run(gate, { ...NESTED, timeout: 5 }).catch(ignore));
    expect((await post()).statusCode).toBe(503);
    expect(events).toEqual(['begin', 'savepoint', 'rollback']);
  });

  test('that is half done and not awaited stops the commit', async () => {
    const { post, events } = await serve((_ctx, t) => void t.run(() => (void t.db, gate())));
    expect((await post()).json().detail).toMatch(/was not awaited/);
    expect(events).toEqual(['begin', 'rollback']);
  });

  test('that is nested cannot take work from outside it down unnoticed', async () => {
    const { post, events } = await serve(async (_ctx, t) => {
      const proceed = gate();
      const inner = t.run(() => proceed.then(() => fail()), NESTED).catch(ignore);
      await new Promise(setImmediate);
      void t.db;
      proceed.open();
      await inner;
    });
    expect((await post()).json().detail).toMatch(/while other work was using/);
    expect(events.at(-1)).toBe('rollback');
  });

  test('that cannot be undone dooms the transaction', async () => {
    const { post, factory } = await serve((_ctx, t) => t.run(fail, NESTED).catch(ignore));
    factory.on.rollbackTo = fail;
    expect((await post()).json().detail).toMatch(/could not be undone/);
  });

  test('that outlives the transaction can neither take the handle, join nor add a hook', async () => {
    const proceed = gate();
    let late: Promise<PromiseSettledResult<unknown>[]> | undefined;
    const { post } = await serve((ctx, t) => {
      const uses = [() => t.db, () => ctx.transaction!.db, () => t.run(ignore), () => t.afterCommit(ignore)];
      late = Promise.allSettled(uses.map((use) => proceed.then<unknown>(use)));
    });
    await post();
    proceed.open();
    expect(await late).toMatchObject(Array(4).fill({ reason: { code: 'TRANSACTION_FINISHED' } }));
  });
});

describe('hooks', () => {
  test('run in order and outside the transaction, and their errors change nothing', async () => {
    const { app, post, events, logs } = await serve((_ctx, t) => {
      t.afterCommit(() => new Promise(setImmediate).then(() => events.push(t.db)));
      t.afterCommit(() => fail('mail is down'));
      t.afterRollback(() => events.push('undone'));
      t.afterCommit(() => events.push('last'));
    });
    expect((await post()).statusCode).toBe(204);
    await app.close();
    expect(events).toEqual(['begin', 'commit', 'main pool', 'last']);
    expect(JSON.stringify(logs)).toContain('mail is down');
  });

  test('follow a savepoint that the handler rolls back to', async () => {
    const { app, post, events } = await serve(async ({ transaction }, t) => {
      t.afterCommit(() => events.push('kept'));
      await transaction!.savepoint('a');
      t.afterCommit(() => events.push('dropped'));
      t.afterRollback(() => events.push('undone'));
      await transaction!.rollbackTo('a');
    });
    await post();
    await app.close();
    expect(events.slice(3)).toEqual(['commit', 'kept', 'undone']);
  });

  test('outside a transaction, afterCommit runs at once and afterRollback never', async () => {
    const { transactions, events } = await serve();
    transactions.afterRollback(() => events.push('never'));
    transactions.afterCommit(() => events.push('now'));
    expect(events).toEqual(['now']);
  });

  test('tell the fate of each unit in any tree of units', async () => {
    interface Node {
      propagation: 'join' | 'nested' | 'new';
      throws: boolean;
      children: Node[];
    }
    const tree = (depth: number): fc.Arbitrary<Node> =>
      fc.record({
        propagation: fc.constantFrom('join', 'nested', 'new'),
        throws: fc.constantFrom(false, false, false, true),
        children: depth === 0 ? fc.constant([]) : fc.array(tree(depth - 1), { maxLength: 3 }),
      });
    const spoils = (node: Node): boolean =>
      node.throws || node.children.some((child) => child.propagation === 'join' && spoils(child));
    const fates = (node: Node, path: string, kept: boolean): string[] => {
      const stays = (kept || node.propagation === 'new') && !spoils(node);
      return [`${path} ${stays}`, ...node.children.flatMap((child, at) => fates(child, path + at, stays))];
    };

    const { transactions: t } = await serve();
    const property = fc.asyncProperty(tree(3), async (root) => {
      const seen: string[] = [];
      const play = (node: Node, path: string): Promise<void> =>
        t.run(
          async () => {
            t.afterCommit(() => seen.push(`${path} true`));
            t.afterRollback(() => seen.push(`${path} false`));
            for (const [at, child] of node.children.entries()) await play(child, path + at).catch(ignore);
            if (node.throws) fail();
          },
          { propagation: node.propagation },
        );
      await play(root, 'r').catch(ignore);
      await new Promise(setImmediate);
      expect(seen.sort()).toEqual(fates(root, 'r', true).sort());
    });
    await fc.assert(property, { seed: 3, numRuns: 200 });
  });
});

describe('providers', () => {
  const AUDIT = token<TransactionFactory<string>>('AUDIT');

  @Injectable()
  class Accounts {
    readonly #label = 'in';
    constructor(readonly transactions: Transactions<string>) {}

    @Transactional()
    async where(prefix = '') {
      return `${prefix}${this.#label} ${this.transactions.db}`;
    }

    @Transactional({ factory: AUDIT })
    async audit() {
      return [this.transactions.db, this.transactions.of(TransactionFactory).db, await this.where()];
    }
  }

  async function boot(name: string, provider: any = Accounts) {
    const [main, audit] = [new Scripted(name), new Scripted('audit')];
    const { app } = await start({
      providers: [provider, { provide: TransactionFactory, useValue: main }, { provide: AUDIT, useValue: audit }],
    });
    return { main, audit, accounts: app.get(Accounts), transactions: app.get(Transactions) };
  }

  test('a decorated method begins a transaction, or joins the current one', async () => {
    const { accounts, transactions, main } = await boot('main');
    expect(await accounts.where('> ')).toBe('> in main 1');
    expect(await transactions.run(() => accounts.where())).toBe('in main 2');
    expect(main.events).toEqual(['begin', 'commit', 'begin', 'commit']);
  });

  test('it works on a subclass that a factory makes', async () => {
    class Special extends Accounts {}
    const { accounts } = await boot('main', {
      provide: Accounts,
      useFactory: (t) => new Special(t),
      inject: [Transactions],
    });
    expect(await accounts.where()).toBe('in main 1');
  });

  test('two apps in one process share nothing', async () => {
    const [one, two] = [await boot('one'), await boot('two')];
    const seen = await one.transactions.run(async () => [two.transactions.db, await two.accounts.where()]);
    expect(seen).toEqual(['two pool', 'in two 1']);
  });

  test('a second database has its own transaction, and the first stays within reach', async () => {
    const { accounts, transactions, main, audit } = await boot('main');
    let seen;
    await transactions.run(async () => fail((seen = await accounts.audit()).join())).catch(ignore);
    expect(seen).toEqual(['audit 1', 'main 1', 'in main 1']);
    expect([main.events.join(), audit.events.join()]).toEqual(['begin,rollback', 'begin,commit']);
    expect(await transactions.of(AUDIT).run((db) => db)).toBe('audit 2');
  });

  test('onInit can run a transaction', async () => {
    @Injectable()
    class Seeder {
      @Transactional() async onInit() {}
    }
    const factory = new Scripted();
    await start({ providers: [Seeder, { provide: TransactionFactory, useFactory: async () => factory }] });
    expect(factory.events).toEqual(['begin', 'commit']);
  });
});

describe('start-up refuses', () => {
  const factory = { provide: TransactionFactory, useValue: new Scripted() };
  const route = (transaction: any) => ({ method: 'GET', path: '/', handler: ignore, transaction });
  const refusal = (code: string, text: string) => [{ code, message: expect.stringContaining(text) }];

  @Injectable()
  class Service {
    @Transactional() async save() {}
  }

  test('a route or a method that wants a transaction when there is no factory', async () => {
    expect(await problemsOf({ routes: [route(true)] })).toEqual(
      refusal('MISSING_TRANSACTION_FACTORY', 'transactionsOn'),
    );
    expect(await problemsOf({ providers: [Service] })).toEqual(refusal('MISSING_TRANSACTION_FACTORY', 'Service.save'));
    expect(await problemsOf({ routes: [route({ factory: 'other' })] })).toEqual(refusal('MISSING_PROVIDER', 'other'));
  });

  test.each([
    [{ isolation: 'SERIALIZABLE' }, "'serializable'"],
    [{ readonly: true }, "Did you mean 'readOnly'?"],
    [{ retries: -1 }, 'whole number'],
    [{ timeout: 0 }, 'milliseconds'],
    [{ propagation: 'required' }, "'nested'"],
    [{ methods: ['PSOT'] }, 'HTTP methods'],
    [{ methods: 'POST' }, 'HTTP methods'],
  ])('the options %j', async (options, text) => {
    expect(await problemsOf({ providers: [factory], routes: [route(options)] })).toEqual(
      refusal('INVALID_SETTING', text),
    );
  });

  test('a pool in place of a factory', async () => {
    const providers = [{ provide: TransactionFactory, useValue: { query: ignore } }];
    await expect(start({ providers })).rejects.toMatchObject({ problems: refusal('INVALID_PROVIDER', 'adapter') });
  });

  test('@Tx() on a route with no transaction', async () => {
    @Controller()
    class Orders {
      @Get() list(@Tx() _transaction: unknown) {}
    }
    expect(await problemsOf({ controllers: [Orders] })).toEqual(refusal('INVALID_ARGUMENT', 'Orders.list'));
  });

  test('@Transactional where it would do nothing', async () => {
    @Injectable()
    @Transactional()
    class Whole {}
    @Injectable()
    class Odd {
      @Transactional() async *rows() {}
    }
    @Injectable()
    class Sync {
      @Transactional() count(): number {
        return 1;
      }
    }
    const value = { provide: Service, useValue: new Service() };
    expect(await problemsOf({ providers: [factory, Whole] })).toEqual(refusal('INVALID_SETTING', 'each method'));
    expect(await problemsOf({ providers: [factory, Odd] })).toEqual(refusal('INVALID_SETTING', 'Odd.rows'));
    expect(await problemsOf({ providers: [factory, Sync] })).toEqual(refusal('INVALID_SETTING', 'Sync.count'));
    expect(await problemsOf({ providers: [factory, value] })).toEqual(refusal('INVALID_PROVIDER', 'useValue'));
  });
});
