import { defineInterceptor, ForbiddenError, TransactionFactory, type Context, type InterceptorLike } from 'holdfast';
import { recordingTransactions, runInterceptor } from 'holdfast/testing';
import { build, start } from '../support/app';

type Hook = (ctx: Context) => unknown;

async function run(before: Hook) {
  const calls: string[] = [];
  const transactions = recordingTransactions();
  const outer = defineInterceptor({ name: 'outer', after: () => calls.push('outer after') });
  const gate = defineInterceptor({ name: 'gate', before, after: () => calls.push('after') });
  const handler = () => (calls.push('handler'), 'secret');
  const { app, logs } = await build({
    providers: [{ provide: TransactionFactory, useValue: transactions }],
    routes: [{ method: 'POST', path: '/', handler, transaction: {}, interceptors: [outer, gate] }],
  });
  const post = () => app.inject({ method: 'POST', url: '/' });
  return { response: await post(), post, calls, transactions, logs };
}

describe.each<[string, (hook: Hook) => Hook]>([
  ['a before hook', (hook) => hook],
  ['an async before hook', (hook) => (ctx) => new Promise(setImmediate).then(() => hook(ctx))],
])('%s', (_kind, timed) => {
  test.each<[string, Hook, number, string]>([
    ['sets 403', ({ response }) => (response.status = 403), 403, ''],
    ['sets 304', ({ response }) => (response.status = 304), 304, ''],
    ['redirects', ({ response }) => response.redirect('/login'), 302, ''],
    ['sets a body', ({ response }) => response.json({ kept: true }), 201, '{"kept":true}'],
    ['writes a refusal', ({ response }) => ((response.status = 401), response.write('no')), 401, 'no'],
    ['returns a Response', () => new Response('no', { status: 402 }), 402, 'no'],
  ])('that %s ends the request', async (_name, hook, status, body) => {
    const { response, calls, transactions } = await run(timed(hook));
    expect([response.statusCode, response.body, calls]).toEqual([status, body, ['outer after']]);
    expect(transactions.events).toEqual([]);
  });

  test('that returns an HttpError fails the request', async () => {
    const { response, calls } = await run(timed(() => new ForbiddenError()));
    expect([response.statusCode, calls]).toEqual([403, []]);
  });

  test.each<[string, Hook, number]>([
    ['a header and a cookie', ({ response }) => response.header('x-a', '1').cookie('b', '2'), 201],
    ['a success status', ({ response }) => (response.status = 202), 202],
  ])('that sets %s lets the handler answer', async (_name, hook, status) => {
    const { response, calls, transactions } = await run(timed(hook));
    expect([response.statusCode, response.body, calls]).toEqual([
      status,
      'secret',
      ['handler', 'after', 'outer after'],
    ]);
    expect(transactions.events).toEqual(['begin', 'commit']);
  });
});

test('a before hook that returns false goes on, and is warned of once', async () => {
  const { response, post, logs } = await run((ctx) => ctx.query.debug === '1' && ctx.response.header('x-debug', '1'));
  await post();
  expect(response.body).toBe('secret');
  expect(logs.filter(({ code }) => code === 'FOREIGN_HOOK')).toMatchObject([{ level: 40 }]);
});

test('what a before hook has fetched is not the answer', async () => {
  const { url } = await start({ routes: [{ method: 'GET', path: '/', handler: () => undefined }] });
  expect((await run(() => fetch(url))).response.body).toBe('secret');
});

test('a before hook may write the start of the body', async () => {
  const prefix = defineInterceptor({ name: 'prefix', before: ({ response }) => response.write('a') });
  expect((await runInterceptor(prefix, '/', ({ response }) => response.write('b'))).body).toBe('ab');
});

test('a status or a body from further out is not the answer of a before hook', async () => {
  const fallback: InterceptorLike = ({ response }, next) => ((response.status = 404), response.text('none'), next());
  const idle = defineInterceptor({ name: 'idle', before() {} });
  const { app } = await build({
    routes: [{ method: 'GET', path: '/', handler: () => 'found', interceptors: [fallback, idle] }],
  });
  expect((await app.inject('/')).body).toBe('found');
});

test.each([
  ['a Response', () => new Response('no', { status: 403 })],
  ['an HttpError', async () => new ForbiddenError()],
])('an interceptor that returns %s in place of calling next answers with it', async (_name, intercept) => {
  expect((await runInterceptor(intercept as never)).statusCode).toBe(403);
});
