import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  ConflictError,
  MemorySessionStore,
  SessionStore,
  TransactionFactory,
  Transactions,
  type App,
  type AppOptions,
  type Context,
  type InterceptorFunction,
  type ModuleOptions,
  type TransactionOptions,
} from 'holdfast';
import { kyselyTransactions } from 'holdfast/db';
import { nodeHandler, sessionOf, sessions } from 'holdfast/web';
import { Kysely, SqliteDialect } from 'kysely';
import Database from 'libsql';
import { build, gate, start } from '../support/app';
import { until } from '../support/process';
import { conflict, fail, Scripted } from '../transactions/support';
import { KEY } from '../web/support';

const express = jest.requireActual<any>('express');

const LIMIT = 10;
/** Timers fire in order, so this ends after a deadline that was set before it. */
const pastTheLimit = () => sleep(LIMIT + 5);
const lost = () => Object.assign(new Error('gone'), { code: 'ECONNRESET' });
const throwing = (error: Error) => () => Promise.reject(error);
const late = throwing(new ConflictError('late'));
const failAfter: InterceptorFunction = (_ctx, next) => next().then(late, late);
const errorsOf = (logs: any[]) => logs.filter(({ level }) => level >= 50).map(({ err }) => err.message);

/** A handler that waits, and an interceptor that throws meanwhile, as one does that races `next()` against a timer. */
function race() {
  const [reached, thrown] = [gate(), gate()];
  const handler = () => (reached.open(), thrown.opened);
  const interceptor: InterceptorFunction = (_ctx, next) =>
    Promise.race([next(), reached.opened.then(late)]).finally(() => setImmediate(thrown.open));
  return { handler, interceptor };
}

function failOnSend(): AppOptions {
  let calls = 0;
  return { configure: (f) => f.addHook('onSend', async () => void (calls++ === 0 && fail('late'))) };
}

type Steps = Partial<Record<'handler' | 'beforeCommit' | 'afterCommit', () => unknown>>;

/** An app that stores one row in SQLite. `steps` hold it up, or fail it, at an exact moment. */
async function shop(steps: Steps = {}, options?: AppOptions, transaction: TransactionOptions = {}) {
  const database = new Database(':memory:');
  database.exec('create table items (id integer primary key)');
  const real = kyselyTransactions(new Kysely<any>({ dialect: new SqliteDialect({ database: database as any }) }));
  const begin = real.begin.bind(real);
  real.begin = async (...args) => {
    const begun = await begin(...args);
    const commit = begun.commit.bind(begun);
    begun.commit = async () => {
      await steps.beforeCommit?.();
      await commit();
      await steps.afterCommit?.();
    };
    return begun;
  };
  async function handler() {
    await (app.get(Transactions).db as Kysely<any>).insertInto('items').values({ id: null }).execute();
    await steps.handler?.();
    return 'stored';
  }
  const providers = [{ provide: TransactionFactory, useValue: real }];
  const { app } = await build({ providers, routes: [{ method: 'POST', path: '/', handler, transaction }] }, options);
  async function rows() {
    await until(() => !database.inTransaction);
    return database.prepare('select id from items').all().length;
  }
  return { app, rows };
}

type Mount = Omit<NonNullable<ModuleOptions['mounts']>[number], 'path'>;
const through = async (mount: Mount) => (await build({ mounts: [{ path: '/', ...mount }] })).app;

describe.each<[string, (app: App) => Mount | Promise<Mount>]>([
  ['an App', (handler) => ({ handler })],
  ['an App with forwardErrors', (handler) => ({ handler, forwardErrors: true })],
  ['an App two levels down', async (handler) => ({ handler: await through({ handler }) })],
  [
    'an App two levels down, with forwardErrors',
    async (handler) => ({ handler: await through({ handler, forwardErrors: true }), forwardErrors: true }),
  ],
  ['nodeHandler(app.handler)', (app) => ({ handler: nodeHandler(app.handler) })],
  ['an App inside Express', (app) => ({ handler: nodeHandler(express().use(app.handler)), forwardErrors: true })],
])('the app around %s', (_name, mountOf) => {
  async function around(inner: { app: App }, module: ModuleOptions = {}, options?: AppOptions) {
    const outer = await start({ mounts: [{ path: '/in', ...(await mountOf(inner.app)) }], ...module }, options);
    const read = async (response: Response) => {
      const text = await response.text();
      return `${response.status} ${response.ok ? text : JSON.parse(text).code}`;
    };
    const post = () =>
      fetch(`${outer.url}/in`, { method: 'POST' })
        .then(read)
        .catch(() => 'cut');
    return { ...outer, post };
  }

  function withTransaction(transaction: TransactionOptions) {
    const factory = new Scripted();
    return { factory, module: { providers: [{ provide: TransactionFactory, useValue: factory }], transaction } };
  }

  describe('with a timeout', () => {
    test('prevents a COMMIT that has not been sent', async () => {
      const { open, opened } = gate();
      const inner = await shop({ handler: () => opened });
      const { post } = await around(inner, { timeout: LIMIT });
      expect(await post()).toBe('503 TIMEOUT');
      open();
      await inner.app.close();
      expect(await inner.rows()).toBe(0);
    });

    test('waits for a COMMIT that is under way', async () => {
      const inner = await shop({ beforeCommit: pastTheLimit });
      const { post } = await around(inner, { timeout: LIMIT });
      expect([await post(), await inner.rows()]).toEqual(['201 stored', 1]);
    });

    test('waits for the answer after a commit', async () => {
      const inner = await shop({}, { configure: (f) => f.addHook('onSend', pastTheLimit) });
      const { post } = await around(inner, { timeout: LIMIT });
      expect([await post(), await inner.rows()]).toEqual(['201 stored', 1]);
    });

    test('applies it to the retry of a COMMIT that was refused', async () => {
      const { open, opened } = gate();
      const steps: Steps = {
        beforeCommit: () => ((steps.handler = () => opened), pastTheLimit().then(throwing(conflict()))),
      };
      const inner = await shop(steps, {}, { retries: 1 });
      const { post } = await around(inner, { timeout: LIMIT });
      expect(await post()).toBe('503 TIMEOUT');
      open();
      await inner.app.close();
      expect(await inner.rows()).toBe(0);
    });

    test('sends COMMIT_OUTCOME_UNKNOWN', async () => {
      const inner = await shop({ afterCommit: () => pastTheLimit().then(throwing(lost())) });
      const { post } = await around(inner, { timeout: LIMIT });
      expect([await post(), await inner.rows()]).toEqual(['500 COMMIT_OUTCOME_UNKNOWN', 1]);
    });
  });

  test.each([
    ['handler', '503 SHUTTING_DOWN', 0],
    ['onSend', 'cut', 1],
    ['beforeCommit', '201 stored', 1],
  ])("at shutdown's deadline, which finds it at %s, answers %s", async (step, answer, rows) => {
    const [reached, held] = [gate(), gate()];
    const hold = () => (reached.open(), held.opened);
    const hooked: AppOptions = { configure: (f) => f.addHook('onSend', hold) };
    const inner = await (step === 'onSend' ? shop({}, hooked) : shop({ [step]: hold }));
    const { app, logs, post } = await around(inner, {}, { shutdown: { timeout: 1 } });
    const answered = post();
    await reached.opened;
    const closed = app.close();
    await until(() => logs.some(({ msg }) => msg.startsWith('shutdown ran out of time')));
    held.open();
    await closed;
    expect([await answered, await inner.rows()]).toEqual([answer, rows]);
  });

  test('prevents the COMMIT if an interceptor throws without waiting for next()', async () => {
    const { handler, interceptor } = race();
    const inner = await shop({ handler });
    const { post } = await around(inner, { interceptors: [interceptor] });
    expect([await post(), await inner.rows()]).toEqual([expect.stringMatching(/^409/), 0]);
  });

  test('lets a retry after such a throw commit, once', async () => {
    const { handler, interceptor } = race();
    const inner = await shop({ handler });
    let calls = 0;
    const retry: InterceptorFunction = (_ctx, next) => next().catch(() => next());
    const atFirst: InterceptorFunction = (ctx, next) => (calls++ === 0 ? interceptor(ctx, next) : next());
    const { post } = await around(inner, { interceptors: [retry, atFirst] });
    expect([await post(), await inner.rows(), calls]).toEqual(['201 stored', 1, 2]);
  });

  describe('cuts the connection after a commit', () => {
    test("when the mounted app's hook fails", async () => {
      const inner = await shop({}, failOnSend());
      const { post } = await around(inner);
      expect([await post(), await inner.rows()]).toEqual(['cut', 1]);
    });

    describe.each<[string, Steps, RegExp]>([
      ['that is confirmed', {}, /^late$/],
      // A request's line has the first error that it was answered with.
      ['whose outcome is unknown', { afterCommit: throwing(lost()) }, /^late$|did not answer COMMIT/],
    ])('%s', (_outcome, steps, logged) => {
      test.each<[string, ModuleOptions, (() => AppOptions)?]>([
        ['an interceptor throws', { interceptors: [failAfter] }, undefined],
        ['an onSend hook fails', {}, failOnSend],
      ])('when %s, and logs why', async (_cause, module, options) => {
        const inner = await shop(steps);
        const { app, logs, post } = await around(inner, module, options?.());
        expect([await post(), await inner.rows()]).toEqual(['cut', 1]);
        await app.close();
        expect(errorsOf(logs)).toEqual([expect.stringMatching(logged)]);
      });
    });

    test('when an interceptor sets an error status', async () => {
      const inner = await shop();
      const deny: InterceptorFunction = (ctx, next) => next().then(() => void (ctx.response.status = 403));
      const { app, logs, post } = await around(inner, { interceptors: [deny] });
      expect([await post(), await inner.rows()]).toEqual(['cut', 1]);
      await app.close();
      expect(errorsOf(logs)).toEqual([expect.stringContaining('status 403')]);
    });

    test('when its own COMMIT is refused, and does not retry', async () => {
      const inner = await shop();
      const { factory, module } = withTransaction({ retries: 2 });
      factory.on.commit = throwing(conflict());
      const { post } = await around(inner, module);
      expect([await post(), await inner.rows(), factory.calls.length]).toEqual(['cut', 1, 1]);
    });

    test('when its own transaction runs out of time', async () => {
      const inner = await shop({ beforeCommit: pastTheLimit });
      const { post } = await around(inner, withTransaction({ timeout: LIMIT }).module);
      expect([await post(), await inner.rows()]).toEqual(['cut', 1]);
    });
  });

  test('commits its own transaction as well', async () => {
    const inner = await shop();
    const { factory, module } = withTransaction({});
    const { post } = await around(inner, module);
    expect([await post(), await inner.rows(), factory.events]).toEqual(['201 stored', 1, ['begin', 'commit']]);
  });

  test('sends its errors after a COMMIT that was refused', async () => {
    const inner = await shop({ beforeCommit: throwing(conflict()) });
    const { post } = await around(inner, { interceptors: [failAfter] });
    expect([await post(), await inner.rows()]).toEqual([expect.stringMatching(/^409/), 0]);
  });
});

test("a route does not commit once a plugin's outer interceptor has thrown", async () => {
  const { handler, interceptor } = race();
  const { app, rows } = await shop({ handler }, { plugins: [{ name: 'race', outerInterceptors: [interceptor] }] });
  expect([(await app.inject({ method: 'POST', url: '/' })).statusCode, await rows()]).toEqual([409, 0]);
});

test('a host that is no Holdfast app can answer with an error, and the app still commits', async () => {
  const [reached, held] = [gate(), gate()];
  const inner = await shop({ beforeCommit: () => (reached.open(), held.opened) });
  const giveUp = (_request: unknown, response: any, next: () => void) => {
    void reached.opened.then(() => response.status(503).end());
    next();
  };
  const server = express().use(giveUp, inner.app.handler).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { status } = await fetch(`http://127.0.0.1:${server.address().port}`, { method: 'POST' });
  held.open();
  expect([status, await inner.rows().finally(() => server.close())]).toEqual([503, 1]);
});

test('an onError that fails to answer a forwarded COMMIT_OUTCOME_UNKNOWN cuts the connection', async () => {
  const inner = await shop({ afterCommit: throwing(lost()) });
  const { url } = await start({ mounts: [{ path: '/', handler: inner.app, forwardErrors: true }], onError: late });
  await expect(fetch(url, { method: 'POST' })).rejects.toThrow();
});

test('a mounted app does not commit once a function that called it has answered by itself', async () => {
  const [reached, held] = [gate(), gate()];
  const inner = await shop({ handler: () => (reached.open(), held.opened) });
  const call = nodeHandler(inner.app.handler);
  const handler = (ctx: Context) => Promise.race([call(ctx), reached.opened.then(late)]);
  const { url } = await start({ mounts: [{ path: '/', handler }] });
  expect((await fetch(url, { method: 'POST' })).status).toBe(409);
  held.open();
  expect(await inner.rows()).toBe(0);
});

test("a session that cannot be saved after a mounted app's commit is only logged", async () => {
  const inner = await shop();
  const store = Object.assign(new MemorySessionStore(), { set: late });
  const remember: InterceptorFunction = async (ctx, next) => ((await sessionOf(ctx)).set('a', 1), next());
  const { app, logs } = await build(
    {
      mounts: [{ path: '/', handler: inner.app }],
      interceptors: [remember],
      providers: [{ provide: SessionStore, useValue: store }],
    },
    { plugins: [sessions({ keys: [KEY], store: 'server' })] },
  );
  expect([(await app.inject({ method: 'POST', url: '/' })).body, await inner.rows()]).toEqual(['stored', 1]);
  expect(logs).toContainEqual(expect.objectContaining({ level: 50, msg: expect.stringContaining('not saved') }));
});
