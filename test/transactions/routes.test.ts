import { IsInt } from 'class-validator';
import { Body, Controller, NotFoundError, Post, Transactional, TransactionFactory, Tx } from 'holdfast';
import type { Context, Next, Transaction } from 'holdfast';
import { recordingTransactions } from '../../src/testing/recording-transactions';
import { start } from '../support/app';
import { until } from '../support/process';
import { conflict, fail, gate, Scripted, serve } from './support';

const recover = async (ctx: Context, next: Next) => {
  await next().catch(() => (ctx.response.body = 'recovered'));
};

describe('the outcome', () => {
  test.each([
    [200, 'commit'],
    [302, 'commit'],
    [399, 'commit'],
    [400, 'rollback'],
    [503, 'rollback'],
  ])('a final status of %d means %s', async (status, outcome) => {
    const { post, events } = await serve((ctx) => void (ctx.response.status = status));
    expect((await post()).statusCode).toBe(status);
    expect(events).toEqual(['begin', outcome]);
  });

  test('interceptors run on both sides of BEGIN, and the body is encoded before COMMIT', async () => {
    const around = async (_ctx, next) => {
      events.push(`before: ${transactions.db}`);
      await next();
      events.push(`after: ${transactions.db}`);
    };
    const { post, events, transactions } = await serve(() => ({ toJSON: () => events.push('encode') }), {
      interceptors: [around],
    });
    await post();
    expect(events).toEqual(['before: main pool', 'begin', 'after: main 1', 'encode', 'commit']);
  });

  test('nothing reaches the client until COMMIT has been answered', async () => {
    const { url, factory, events } = await serve((ctx) => ctx.response.write('done'));
    factory.on.commit = () => new Promise((resolve) => setTimeout(resolve, 30)).then(() => events.push('stored'));
    await fetch(url, { method: 'POST' });
    expect(events).toEqual(['begin', 'commit', 'stored']);
  });

  test("a handler's throw rolls back even if an interceptor answers 200", async () => {
    const { post, events } = await serve(() => fail(), { interceptors: [recover] });
    expect((await post()).body).toBe('recovered');
    expect(events).toEqual(['begin', 'rollback']);
  });

  test("an interceptor's throw rolls back even if an outer one answers 200", async () => {
    const late = (_ctx, next) => next().then(fail);
    const { post, events } = await serve(() => 'ok', { interceptors: [recover, late] });
    expect((await post()).body).toBe('recovered');
    expect(events).toEqual(['begin', 'rollback']);
  });

  test('an interceptor that calls next again gets a new transaction, closed to the first attempt', async () => {
    const again = (_ctx, next) => next().catch(() => next());
    const secondBegan = gate();
    let straggler: Promise<unknown> | undefined;
    const { post, events } = await serve(
      async (_ctx, transactions) => {
        if (straggler === undefined) {
          straggler = secondBegan.then(() => transactions.db).catch((error) => error.code);
          fail();
        }
        secondBegan.open();
        return [transactions.db, await straggler];
      },
      { interceptors: [again] },
    );
    expect((await post()).json()).toEqual(['main 2', 'TRANSACTION_FINISHED']);
    expect(events).toEqual(['begin', 'rollback', 'begin', 'commit']);
  });

  test('an interceptor that answers by itself begins nothing', async () => {
    const { post, events } = await serve(() => fail(), { interceptors: [(ctx) => void (ctx.response.body = 'early')] });
    expect((await post()).body).toBe('early');
    expect(events).toEqual([]);
  });

  test('a header with a line break fails before any commit', async () => {
    const { post, events } = await serve((ctx) => ctx.response.header('x-name', 'a\r\nb'));
    expect((await post()).statusCode).toBe(500);
    expect(events).toEqual(['begin', 'rollback']);
  });

  test('flush() throws while a transaction is open', async () => {
    const route = await serve((ctx) => ctx.response.flush());
    const unit = await serve((ctx, transactions) => transactions.run(() => ctx.response.flush()), {
      transaction: false,
    });
    for (const { post, events } of [route, unit]) {
      expect((await post()).json().detail).toMatch(/flush\(\)/);
      expect(events).toEqual(['begin', 'rollback']);
    }
  });

  test('a returned stream starts after the commit, and outside the transaction', async () => {
    const { post, events } = await serve(async function* (_ctx, transactions): AsyncGenerator<string> {
      yield `${events.join()} ${transactions.db}`;
    });
    expect((await post()).body).toBe('begin,commit main pool');
  });

  test('a stream that fails after the commit cuts the connection, as an error would deny the commit', async () => {
    const { url, events } = await serve(async function* () {
      yield fail();
    });
    await expect(fetch(url, { method: 'POST' })).rejects.toThrow();
    expect(events).toEqual(['begin', 'commit']);
  });
});

describe('a database that fails', () => {
  test('at BEGIN gives 500 and the handler does not run', async () => {
    const handler = jest.fn();
    const { post, factory, events } = await serve(handler);
    factory.on.begin = fail;
    expect((await post()).json()).toMatchObject({ status: 500, code: 'BEGIN_FAILED' });
    expect([handler.mock.calls, events]).toEqual([[], ['begin']]);
  });

  test("at COMMIT loses the handler's headers and keeps those set on the way in", async () => {
    const tag = (ctx, next) => (ctx.response.header('x-tag', '1'), next());
    const { post, factory, events } = await serve((ctx) => void ctx.response.cookie('id', '1'), {
      interceptors: [tag],
    });
    factory.on.commit = fail;
    const { statusCode, headers } = await post();
    expect([statusCode, headers['x-tag'], headers['set-cookie']]).toEqual([500, '1', undefined]);
    expect(events).toEqual(['begin', 'commit', 'rollback']);
  });

  test("with a lost connection at COMMIT gives an unknown outcome, whatever the route's mappings", async () => {
    const { post, factory } = await serve(() => 'ok', { errors: [[Error, 400]] });
    factory.on.commit = () => Promise.reject(Object.assign(new Error('read'), { code: 'ECONNRESET' }));
    expect((await post()).json()).toMatchObject({ status: 500, code: 'COMMIT_OUTCOME_UNKNOWN' });
  });

  test('with a lost connection at COMMIT is never answered by the error of what fails next', async () => {
    const lost = async (settings: object, options: object) => {
      const { url, factory } = await serve(() => 'ok', settings, options);
      factory.on.commit = () => Promise.reject(Object.assign(new Error('read'), { code: 'ECONNRESET' }));
      return fetch(url, { method: 'POST' }).then(
        async (answer) => ((await answer.json()) as any).code,
        () => 'cut',
      );
    };
    const translating = (_ctx: unknown, next: () => Promise<void>) =>
      next().catch(() => Promise.reject(new NotFoundError()));
    expect(await lost({}, { plugins: [{ name: 'own', outerInterceptors: [translating] }] })).toBe(
      'COMMIT_OUTCOME_UNKNOWN',
    );
    expect(await lost({ onError: () => fail() }, {})).toBe('COMMIT_OUTCOME_UNKNOWN');
    expect(await lost({}, { configure: (fastify: any) => fastify.addHook('onSend', async () => fail()) })).toBe('cut');
  });

  test('at ROLLBACK is logged, and the first error stands', async () => {
    const { post, factory, logs } = await serve(() => Promise.reject(new NotFoundError()));
    factory.on.rollback = () => fail('socket gone');
    expect((await post()).statusCode).toBe(404);
    expect(JSON.stringify(logs)).toMatch(/socket gone.*ROLLBACK failed/);
  });

  test('can be played by recordingTransactions', async () => {
    const factory = recordingTransactions({ failOn: 'commit' });
    const { app } = await start({
      providers: [{ provide: TransactionFactory, useValue: factory }],
      routes: [{ method: 'GET', path: '/', handler: () => 'ok', transaction: { readOnly: true } }],
    });
    expect((await app.inject('/')).statusCode).toBe(500);
    expect([factory.events, factory.options]).toEqual([['begin', 'commit failed', 'rollback'], [{ readOnly: true }]]);
    expect(() => recordingTransactions({ failOn: 'comit' as any })).toThrow(/not 'comit'/);
  });
});

describe('deadlines', () => {
  test.each([
    ['TIMEOUT', { timeout: 20 }],
    ['TRANSACTION_TIMEOUT', { transaction: { timeout: 20 } }],
    ['TRANSACTION_TIMEOUT', { timeout: 20_000, transaction: { timeout: 20 } }],
  ])('%s answers at once under %j, and later writes go nowhere', async (code, settings) => {
    const proceed = gate();
    const late = gate<unknown[]>();
    const { post, events, factory } = await serve(async (ctx, transactions) => {
      ctx.response.header('x-early', '1');
      await proceed;
      ctx.response.header('x-late', '1');
      const separate = await transactions.run(() => {}, { propagation: 'new' }).catch((error) => error.code);
      late.open([ctx.signal.aborted, separate]);
      return 'late';
    }, settings);
    factory.on.rollback = () => proceed;
    const answer = await post();
    expect([answer.statusCode, answer.json().code, answer.headers['x-early']]).toEqual([503, code, undefined]);
    proceed.open();
    expect(await late).toEqual([true, 'TRANSACTION_FINISHED']);
    expect(events).toEqual(['begin', 'rollback']);
  });

  test("a timeout also stops a 'new' transaction inside the route's", async () => {
    const { post, events } = await serve((_ctx, transactions) => transactions.run(gate, { propagation: 'new' }), {
      timeout: 20,
    });
    expect((await post()).statusCode).toBe(503);
    expect(events).toEqual(['begin', 'begin', 'rollback', 'rollback']);
  });

  test('shutdown waits for hooks', async () => {
    const slow = () => new Promise((resolve) => setTimeout(resolve, 40)).then(() => events.push('hook'));
    const { app, post, events } = await serve((_ctx, transactions) => transactions.afterCommit(slow));
    await post();
    await app.close();
    expect(events).toEqual(['begin', 'commit', 'hook']);
  });

  test('shutdown waits for a transaction outside any request', async () => {
    const { app, transactions, events } = await serve();
    void transactions.run(() => new Promise((resolve) => setTimeout(resolve, 40)));
    await app.close();
    expect(events).toEqual(['begin', 'commit']);
  });

  test('shutdown rolls back at its deadline', async () => {
    const { app, url, transactions, events } = await serve(gate, {}, { shutdown: { timeout: 20, signals: false } });
    const status = fetch(url, { method: 'POST' }).then(
      (response) => response.status,
      () => 503,
    );
    const job = transactions.run(gate).catch((error) => error.status);
    await until(() => events.length === 2);
    await app.close();
    expect(events).toEqual(['begin', 'begin', 'rollback', 'rollback']);
    expect([await status, await job]).toEqual([503, 503]);
  });

  test('a COMMIT that was sent is answered truly past the shutdown deadline', async () => {
    const { app, url, factory, events } = await serve(() => 'ok', {}, { shutdown: { timeout: 10, signals: false } });
    factory.on.commit = () => new Promise((resolve) => setTimeout(resolve, 150));
    const status = fetch(url, { method: 'POST' }).then(
      (response) => response.status,
      () => 'cut',
    );
    await until(() => events.includes('commit'));
    await app.close();
    expect([201, 'cut']).toContain(await status);
    expect(events).toEqual(['begin', 'commit']);
  });
});

describe('retries', () => {
  test('run the interceptors and the handler again, on a fresh response', async () => {
    let attempt = 0;
    const mark = (ctx, next) => (ctx.response.appendHeader('x-pass', String(++attempt)), next());
    const { post, factory, events } = await serve(
      (ctx, transactions) => {
        transactions.afterCommit(() => events.push('hook'));
        ctx.response.write(`attempt ${attempt}`);
        if (attempt === 1) throw new Error('saving', { cause: conflict() });
      },
      { interceptors: [mark], transaction: { retries: 2 } },
    );
    factory.on.commit = () => attempt === 2 && Promise.reject(conflict());
    const { body, headers } = await post();
    expect([body, String(headers['x-pass'])]).toEqual(['attempt 3', '3']);
    expect(events.join(' ')).toBe('begin rollback begin commit rollback begin commit hook');
  });

  test('end in 409 when they run out', async () => {
    const { post, factory } = await serve(() => Promise.reject(conflict()), { transaction: { retries: 2 } });
    expect((await post()).json()).toMatchObject({ status: 409, code: 'TRANSACTION_CONFLICT' });
    expect(factory.calls).toHaveLength(3);
  });

  test('are not spent on other errors', async () => {
    const { post, factory } = await serve(() => fail(), { transaction: { retries: 2 } });
    expect((await post()).statusCode).toBe(500);
    expect(factory.calls).toHaveLength(1);
  });

  test('stop at the timeout, even one that passed during a failed COMMIT', async () => {
    const { app, post, factory, events } = await serve(() => {}, { timeout: 20, transaction: { retries: 1000 } });
    factory.on.commit = () => new Promise((_, reject) => setTimeout(reject, 30, conflict()));
    expect((await post()).statusCode).toBe(503);
    await app.close();
    expect(events.at(-1)).toBe('rollback');
    expect(factory.calls.length).toBeLessThan(20);
  });
});

describe('a controller', () => {
  class Order {
    @IsInt() quantity!: number;
  }

  @Controller()
  @Transactional({ isolation: 'serializable', extra: 'tenant' })
  class Orders {
    @Post('/orders')
    create(@Body() order: Order, @Tx() transaction: Transaction<string>) {
      return { ...order, db: transaction.db };
    }

    @Post('/plain')
    @Transactional(false)
    plain() {}

    @Post('/commit')
    commit(@Tx() transaction: Transaction) {
      return transaction.commit();
    }

    @Post('/rollback')
    rollback(@Tx() transaction: Transaction) {
      return transaction.rollback();
    }
  }

  async function post(url: string, payload?: object) {
    const factory = new Scripted();
    const { app } = await start({
      controllers: [Orders],
      providers: [{ provide: TransactionFactory, useValue: factory }],
    });
    return { answer: await app.inject({ method: 'POST', url, payload }), ...factory };
  }

  test('gets its transaction, and the factory gets the options and the request', async () => {
    const { answer, calls, events } = await post('/orders', { quantity: 2 });
    expect([answer.json(), events]).toEqual([{ quantity: 2, db: 'main 1' }, ['begin', 'commit']]);
    expect([calls[0]!.options, calls[0]!.ctx?.path]).toEqual([
      { isolation: 'serializable', extra: 'tenant' },
      '/orders',
    ]);
  });

  test('holds no connection for input that is invalid', async () => {
    const { answer, events } = await post('/orders', { quantity: 'two' });
    expect([answer.statusCode, events]).toEqual([400, []]);
  });

  test('can switch the setting off for one route', async () => {
    const { answer, events } = await post('/plain');
    expect([answer.statusCode, events]).toEqual([204, []]);
  });

  test.each(['/commit', '/rollback'])('cannot part the outcome from the response with %s', async (url) => {
    const { answer, events } = await post(url);
    expect([answer.statusCode, events]).toEqual([500, ['begin', 'rollback']]);
  });

  test('methods limits an inherited setting, on a route for every method too', async () => {
    const factory = new Scripted();
    const handler = (ctx: Context) => ({ open: ctx.transaction !== undefined });
    const { app } = await start({
      providers: [{ provide: TransactionFactory, useValue: factory }],
      transaction: { methods: ['post'] },
      routes: [
        { method: 'GET', path: '/one', handler },
        { method: 'POST', path: '/one', handler },
        { method: 'ALL', path: '/any', handler },
      ],
    });
    for (const url of ['/one', '/any']) {
      expect((await app.inject({ method: 'GET', url })).json()).toEqual({ open: false });
      expect((await app.inject({ method: 'POST', url })).json()).toEqual({ open: true });
    }
  });
});

describe("a plugin's outer interceptor", () => {
  const outer = (...outerInterceptors) => ({ plugins: [{ name: 'outer', outerInterceptors }] });
  const untilAborted = (ctx: Context) => new Promise((resolve) => ctx.signal.addEventListener('abort', resolve));
  const again = (_ctx, next) => next().catch(() => next());

  test("gets to its finally block after the route's timeout", async () => {
    const left = gate();
    const around = (_ctx, next) => next().finally(left.open);
    const { post, events } = await serve(untilAborted, { timeout: 20 }, outer(around));
    expect((await post()).json().code).toBe('TIMEOUT');
    await left;
    expect(events).toEqual(['begin', 'rollback']);
  });

  test("cannot hide the transaction's timeout", async () => {
    const { post } = await serve(untilAborted, { transaction: { timeout: 20 } }, outer(recover));
    expect((await post()).json()).toMatchObject({ status: 503, code: 'TRANSACTION_TIMEOUT' });
  });

  test('that has flushed gets no second attempt, whose body would follow that of the first', async () => {
    const flush = (ctx, next) => ctx.response.flush().then(next);
    const write = (ctx: Context) => ctx.response.write('done');
    const { url, factory, events } = await serve(write, { transaction: { retries: 1 } }, outer(flush));
    factory.on.commit = () => Promise.reject(conflict());
    await expect(fetch(url, { method: 'POST' }).then((response) => response.text())).rejects.toThrow();
    expect(events).toEqual(['begin', 'commit', 'rollback']);
  });

  test('that runs a committed route again cannot turn it into an error response', async () => {
    const late = (_ctx, next) => next().then(fail);
    const { url, factory, events } = await serve(() => 'ok', {}, outer(again, late));
    factory.on.commit = () => events.length > 2 && fail();
    await expect(fetch(url, { method: 'POST' })).rejects.toThrow('fetch failed');
    expect(events).toEqual(['begin', 'commit', 'begin', 'commit', 'rollback']);
  });
});
