import { bearerAuth, token } from 'holdfast';
import { health } from 'holdfast/ops';
import { build, gate, problemsOf, start } from '../support/app';
import { get } from './support';

test("both probes answer outside the root's authentication, and checks reach providers", async () => {
  const DB = token<{ up: boolean }>('db');
  const { app } = await build(
    {
      auth: 'required',
      authenticator: bearerAuth({ verify: () => false }),
      providers: [{ provide: DB, useValue: { up: true } }],
    },
    { plugins: [health({ checks: { db: ({ get }) => get(DB).up, quiet: async () => {} } })] },
  );
  expect((await app.inject('/healthz')).json()).toEqual({ status: 'ok' });
  const ready = await app.inject('/readyz');
  expect(ready.json()).toEqual({ status: 'ok', checks: { db: 'ok', quiet: 'ok' } });
  expect(ready.headers['cache-control']).toBe('no-store');
  app.get(DB).up = false;
  expect((await app.inject({ method: 'HEAD', url: '/readyz' })).statusCode).toBe(503);
  expect((await app.inject('/healthz')).statusCode).toBe(200);
});

test('checks that throw or hang give a 503 whose reasons are only in the log', async () => {
  const checks = {
    fine: () => true,
    throws: () => JSON.parse('private'),
    rejects: () => Promise.reject(new Error('no route to postgres://app:hunter2@db/app')),
    hangs: () => new Promise(() => {}),
    stops: ({ signal }: { signal: AbortSignal }) => new Promise((_, reject) => (signal.onabort = reject)),
  };
  const { app, logs } = await build({}, { exposeErrors: true, plugins: [health({ checks, timeout: 20 })] });
  const response = await app.inject('/readyz');
  expect(response.headers['content-type']).toContain('application/problem+json');
  expect(response.json()).toEqual({
    title: 'Service Unavailable',
    status: 503,
    code: 'NOT_READY',
    requestId: expect.any(String),
    checks: { fine: 'ok', throws: 'failed', rejects: 'failed', hangs: 'timeout', stops: 'timeout' },
  });
  expect(logs.find(({ check }) => check === 'rejects').err.message).toBe(
    'no route to postgres://app:[redacted]@db/app',
  );
  expect(logs.find(({ check }) => check === 'hangs').err.message).toBe('The check took more than 20 ms.');
});

test('a check that hung once is tried again', async () => {
  const db = jest.fn().mockReturnValueOnce(new Promise(() => {}));
  const { app } = await build({}, { plugins: [health({ checks: { db }, timeout: 10 })] });
  expect([(await app.inject('/readyz')).statusCode, (await app.inject('/readyz')).statusCode]).toEqual([503, 200]);
});

test('probes that overlap share one run', async () => {
  const finish = gate();
  const db = jest.fn(() => finish.opened);
  let arrived = 0;
  const counting = {
    name: 'counting',
    setup: (host: any) => host.on('request', () => ++arrived === 5 && setImmediate(finish.open)),
  };
  const { app } = await build({}, { plugins: [counting, health({ checks: { db }, timeout: 20_000 })] });
  const responses = await Promise.all(Array.from({ length: 5 }, () => app.inject('/readyz')));
  expect(responses.map(({ statusCode }) => statusCode)).toEqual([200, 200, 200, 200, 200]);
  expect(db).toHaveBeenCalledTimes(1);
});

test('readiness fails as soon as shutdown starts, even for a probe under way, and liveness does not', async () => {
  const [entered, finish] = [gate(), gate()];
  const db = jest.fn(() => (entered.open(), finish.opened));
  const { app, url } = await start({}, { plugins: [health({ checks: { db }, timeout: 20_000 })] });
  const early = fetch(`${url}/readyz`);
  await entered.opened;
  const closed = app.close();
  expect((await app.inject('/readyz')).json()).toMatchObject({ status: 503, code: 'SHUTTING_DOWN' });
  expect((await app.inject('/healthz')).statusCode).toBe(200);
  finish.open();
  expect(await (await early).json()).toMatchObject({ status: 503, code: 'SHUTTING_DOWN' });
  await closed;
});

test('the paths can be moved or left out', async () => {
  const { app } = await build({}, { plugins: [health({ livePath: false, readyPath: '/-/ready' })] });
  const responses = await Promise.all(['/healthz', '/readyz', '/-/ready'].map((url) => app.inject(url)));
  expect(responses.map(({ statusCode }) => statusCode)).toEqual([404, 404, 200]);
});

test.each<[string, string, any]>([
  ['INVALID_OPTION', "'checks'", { check: {} }],
  ['INVALID_OPTION', "'checks' cannot be", { checks: [() => true] }],
  ['INVALID_OPTION', "'timeout' cannot be", { timeout: Infinity }],
  ['INVALID_OPTION', 'are the same', { livePath: '/readyz' }],
  ['ROUTE_CONFLICT', "also serves '/up'", { livePath: '/up' }],
])('%s: %s', async (code, text, options) => {
  const problems = await problemsOf({ routes: [get('/up', () => 'up')] }, { plugins: [health(options)] });
  expect(problems).toEqual([{ code, message: expect.stringContaining(text) }]);
});
