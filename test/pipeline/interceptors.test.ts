import { setTimeout as sleep } from 'node:timers/promises';
import {
  ConflictError,
  Context,
  CurrentContext,
  defineInterceptor,
  Injectable,
  token,
  type Interceptor,
  type InterceptorFunction,
  type InterceptorLike,
  type Next,
} from 'holdfast';
import { runInterceptor } from 'holdfast/testing';
import { build, problemsOf } from '../support/app';

const conflict = () => {
  throw new ConflictError('taken');
};
const slowConflict = () => sleep(5).then(conflict);
const route = (interceptors: InterceptorLike[], handler: (ctx: Context) => unknown = () => 'ok') => ({
  method: 'GET',
  path: '/',
  interceptors,
  handler,
});

test('functions, objects and injectable classes wrap the handler in order, and share values of the request', async () => {
  const TRAIL = token<string>('TRAIL');
  const mark =
    (name: string): InterceptorFunction =>
    async (ctx, next) => {
      ctx.set(TRAIL, (ctx.get(TRAIL) ?? '') + name);
      await next();
      ctx.response.body = `${ctx.response.body}${name}`;
    };
  @Injectable()
  class Injected implements Interceptor {
    constructor(private readonly current: CurrentContext) {}
    intercept(_ctx: Context, next: Next) {
      return mark('c')(this.current.get()!, next);
    }
  }
  @Injectable({ scope: 'request' })
  class PerRequest implements Interceptor {
    constructor(private readonly ctx: Context) {}
    intercept(_ctx: Context, next: Next) {
      return mark('d')(this.ctx, next);
    }
  }
  const { app } = await build({
    routes: [route([mark('a'), { intercept: mark('b') }, Injected, PerRequest], (ctx) => `${ctx.get(TRAIL)}|`)],
  });
  expect((await app.inject('/')).body).toBe('abcd|dcba');
});

test('one may answer without calling next', async () => {
  const response = await runInterceptor((ctx) => ctx.response.text('early'), '/', conflict);
  expect([response.statusCode, response.body]).toEqual([200, 'early']);
});

describe.each([
  ['at once', conflict],
  ['later', slowConflict],
])('when the handler throws %s', (_when, handler) => {
  test.each<[string, InterceptorFunction]>([
    [
      'try and await',
      async (ctx, next) => {
        try {
          await next();
        } catch {
          ctx.response.text('caught');
        }
      },
    ],
    ['catch()', (ctx, next) => next().catch(() => ctx.response.text('caught'))],
    [
      'a chain',
      (ctx, next) =>
        next()
          .then(() => undefined)
          .finally(() => undefined)
          .catch(() => ctx.response.text('caught')),
    ],
  ])('%s catches it', async (_how, interceptor) => {
    expect((await runInterceptor(interceptor, '/', handler)).body).toBe('caught');
  });

  test.each<[string, InterceptorFunction]>([
    ['returns next()', (_ctx, next) => next()],
    ['forgets to return', (_ctx, next) => void next()],
    ['forgets to await', async (_ctx, next) => void next()],
    [
      'forgets to await, and then waits',
      async (_ctx, next) => {
        void next();
        await sleep(20);
      },
    ],
    [
      'forgets to return a chain',
      (_ctx, next) =>
        void next()
          .then(() => undefined)
          .finally(() => undefined),
    ],
  ])('one that %s does not lose the error', async (_how, interceptor) => {
    expect((await runInterceptor(interceptor, '/', handler)).json()).toMatchObject({ status: 409, detail: 'taken' });
  });
});

test('one that forgets await does not release the response early', async () => {
  expect(
    (
      await runInterceptor(
        (_ctx, next) => void next(),
        '/',
        () => sleep(10, 'slow'),
      )
    ).body,
  ).toBe('slow');
});

test('next runs again after a failure, on a response without the failed attempt', async () => {
  let attempts = 0;
  const response = await runInterceptor(
    (_ctx, next) => next().catch(() => next()),
    '/',
    (ctx) => {
      ctx.response.appendHeader('x-attempt', ++attempts).write(`try ${attempts}`);
      if (attempts === 1) conflict();
    },
  );
  expect([response.body, response.headers['x-attempt']]).toEqual(['try 2', '2']);
});

test('next never runs the handler twice after a success, or after the interceptor has returned', async () => {
  const handler = jest.fn(() => 'ok');
  expect(
    (
      await runInterceptor(
        async (_ctx, next) => {
          await next();
          await next();
        },
        '/',
        handler,
      )
    ).json().detail,
  ).toContain('next() may be called once');
  let late!: Next;
  await runInterceptor((_ctx, next) => void (late = next), '/', handler);
  await expect(late()).rejects.toThrow('next() may be called once');
  expect(handler).toHaveBeenCalledTimes(1);
});

test('runInterceptor supplies a user, meta and providers, and leaves dependencies aside', async () => {
  const show = defineInterceptor({
    name: 'show',
    dependsOn: ['tenant'],
    after: (ctx) => ctx.response.json([ctx.method, ctx.path, ctx.user, ctx.route.meta.role]),
  });
  expect(
    (await runInterceptor(show, { method: 'PUT', url: '/a/b', user: 'u', meta: { role: 'admin' } })).json(),
  ).toEqual(['PUT', '/a/b', 'u', 'admin']);
});

describe('defineInterceptor', () => {
  const pass = (name: string, more = {}) => defineInterceptor({ name, before: () => undefined, ...more });

  test('hooks stand in for intercept, and onError ends the error only by answering', async () => {
    const calls: string[] = [];
    const hooks = defineInterceptor({
      name: 'hooks',
      before: () => calls.push('before'),
      after: () => calls.push('after'),
      onError: (error, ctx) => (calls.push(`error ${error.status}`), ctx.query.recover && ctx.response.text('fine')),
    });
    const statuses = [
      await runInterceptor(hooks),
      await runInterceptor(hooks, '/', conflict),
      await runInterceptor(hooks, '/?recover=1', conflict),
    ];
    expect(statuses.map(({ statusCode }) => statusCode)).toEqual([204, 409, 200]);
    expect(calls).toEqual(['before', 'after', 'before', 'error 409', 'before', 'error 409']);
  });

  test('a missing, later or conflicting name is refused', async () => {
    const chain = [pass('a', { dependsOn: ['auth', 'b'] }), pass('b', { conflictsWith: ['timeout'] })];
    expect(await problemsOf({ routes: [{ ...route(chain), timeout: 5 }] })).toEqual([
      { code: 'INTERCEPTOR_DEPENDENCY', message: expect.stringContaining("'auth', which is not in its chain") },
      { code: 'INTERCEPTOR_DEPENDENCY', message: expect.stringContaining("'b', which runs after it") },
      { code: 'INTERCEPTOR_CONFLICT', message: expect.stringContaining("'b' conflicts with 'timeout'") },
    ]);
  });

  test('appliesTo is decided at start-up, and one that needs authentication leaves a 404 alone', async () => {
    const appliesTo = jest.fn(({ path }) => path !== '/open');
    const before = jest.fn();
    const routes = [
      { ...route([]), auth: 'required' as const },
      { ...route([]), path: '/open' },
    ];
    const { app } = await build({
      routes,
      authenticator: { authenticate: () => 'u' },
      interceptors: [pass('audit', { appliesTo, before, dependsOn: ['auth'] })],
    });
    expect(app.routes.map(({ chain }) => chain)).toEqual([
      ['buffering', 'errors', 'auth', 'audit'],
      ['buffering', 'errors'],
    ]);
    appliesTo.mockClear();
    for (const url of ['/', '/open', '/none']) await app.inject(url);
    expect([before.mock.calls.length, appliesTo.mock.calls.length]).toEqual([1, 0]);
  });

  test.each([
    [class Empty {}],
    [{}],
    [defineInterceptor({ name: 'idle' })],
    [pass('both', { intercept: () => undefined })],
    [pass('slip', { dependOn: [] })],
  ])('%p is refused', async (wrong) => {
    expect(await problemsOf({ routes: [route([wrong as any])] })).toMatchObject([{ code: 'INVALID_INTERCEPTOR' }]);
  });
});
