import {
  Auth,
  Controller,
  defineInterceptor,
  Get,
  HttpCode,
  HttpError,
  Injectable,
  Module,
  Redirect,
  Signed,
  Timeout,
  type Context,
} from 'holdfast';
import { fetchHandler, fromConnect, nodeHandler, staticFiles } from 'holdfast/web';
import { build, problemsOf, start } from '../support/app';

const route = { method: 'GET', path: '/', handler: () => 'ok' };
const wrong = (value: unknown): any => value;
const serve = async (handler: (ctx: Context) => unknown, settings = {}) =>
  fetch((await start({ routes: [{ ...route, handler, ...settings }] })).url);

describe('start-up refuses', () => {
  @Auth()
  @Module({ routes: [route] })
  class Guarded {}
  @Injectable()
  class Service {
    @Auth() remove() {}
  }
  @Timeout(5)
  @Injectable()
  class Slow {}
  @Controller()
  class Forgetful {
    @Signed() download() {}
  }
  @Controller()
  class Moved {
    @Get() @Redirect('/new') @HttpCode(301) old() {}
  }

  const using = (interceptor: unknown) => ({ routes: [route], interceptors: [wrong(interceptor)] });
  const defining = (keys: object) => using(defineInterceptor({ name: 'a', before() {}, ...keys }));
  const mounting = (handler: unknown, keys = {}) => ({ mounts: [{ path: '/', handler: wrong(handler), ...keys }] });

  test.each<any[]>(
    [
      ['a setting on a module class', Guarded, 'INVALID_SETTING', "Guarded: the setting 'auth' has no effect"],
      ["a setting on a provider's method", { providers: [Service] }, 'INVALID_SETTING', 'Service.remove'],
      ['a setting on a provider', { providers: [{ provide: 'a', useClass: Slow }] }, 'INVALID_SETTING', "'timeout'"],
      ['a decorator on a method that is no route', { controllers: [Forgetful] }, 'INVALID_SETTING', '@Signed()'],
      ['a controller listed only as a provider', { providers: [Moved] }, 'INVALID_CONTROLLER', 'none is served'],
      ['two statuses for a redirect', { controllers: [Moved] }, 'INVALID_ROUTE', 'contradicts'],
      ['a class as onError', { onError: class {} }, 'INVALID_SETTING', "'onError'"],
      ['a predicate as an error class', { errors: [[() => true, 404]] }, 'INVALID_SETTING', "'errors'"],
      [
        'an appliesTo that throws',
        defining({ appliesTo: (one: any) => one.name.length }),
        'INVALID_INTERCEPTOR',
        'threw',
      ],
      ['an async appliesTo', defining({ appliesTo: async () => false }), 'INVALID_INTERCEPTOR', 'a promise'],
      ['a hook that is no function', defining({ before: 'x' }), 'INVALID_INTERCEPTOR', 'not a function'],
      ['a misspelt openapi key', defining({ openapi: { securty: {} } }), 'INVALID_INTERCEPTOR', 'securty'],
      ['no definition', using(defineInterceptor(wrong(undefined))), 'INVALID_INTERCEPTOR', 'given undefined'],
      ['bare middleware', using((_a: 0, _b: 0, _c: 0) => {}), 'INVALID_INTERCEPTOR', 'fromConnect'],
      ['missing middleware', using(fromConnect(wrong(undefined))), 'INVALID_INTERCEPTOR', 'not given a function'],
      [
        'error middleware',
        using(fromConnect(wrong((_a: 0, _b: 0, _c: 0, _d: 0) => {}))),
        'INVALID_INTERCEPTOR',
        'onError',
      ],
      [
        'a listener as a route',
        { routes: [{ ...route, handler: (_a: 0, _b: 0) => {} }] },
        'INVALID_ROUTE',
        'more than',
      ],
      ['a class as a mount', mounting(Slow), 'INVALID_ROUTE', 'is a class'],
      ['text as buffer', mounting(() => 1, { buffer: 'false' }), 'INVALID_ROUTE', "'buffer'"],
      ['an object in nodeHandler', mounting(nodeHandler(wrong({}))), 'INVALID_ROUTE', 'callback()'],
      ['an object in fetchHandler', mounting(fetchHandler(wrong({}))), 'INVALID_ROUTE', 'app.fetch'],
      ['a bare path in staticFiles', mounting(staticFiles(wrong(__dirname))), 'INVALID_OPTION', '{ root }'],
      ['a root below a file', mounting(staticFiles({ root: `${__filename}/a` })), 'INVALID_OPTION', 'no folder'],
      ['text as maxAge', mounting(staticFiles({ root: __dirname, maxAge: wrong('1d') })), 'INVALID_OPTION', "'maxAge'"],
      [
        "a plugin's lone interceptor",
        {},
        'INVALID_OPTION',
        'not a list',
        { plugins: [{ name: 'a', interceptors() {} }] },
      ],
      [
        'a router option that would be dropped',
        {},
        'INVALID_OPTION',
        'not passed on',
        { fastify: { routerOptions: { ignoreTrailingSlash: true } } },
      ],
    ].map(([title, root, code, text, options = {}]) => [title, root, code, text, options]),
  )('%s', async (_title, root, code, text, options) => {
    expect((await problemsOf(root, options))[0]).toEqual({ code, message: expect.stringContaining(text) });
  });

  test.each([null, { port: 0, hostname: '127.0.0.1' }])('to listen on %j', async (address) => {
    await expect((await build({})).app.listen(wrong(address))).rejects.toThrow('LISTEN_FAILED');
  });
});

describe('fromConnect', () => {
  test.each(['route', 'router'])("next('%s') skips the handler and gives a 404", async (word) => {
    const handler = jest.fn();
    const response = await serve(handler, { interceptors: [fromConnect((_req, _res, next) => next(word))] });
    expect(await response.json()).toMatchObject({ status: 404, code: 'ROUTE_NOT_FOUND' });
    expect(handler).not.toHaveBeenCalled();
  });

  test('a factory that was not called gives a 500 instead of hanging', async () => {
    const factory = () => (_req: 0, _res: 0, _next: 0) => {};
    expect((await serve(route.handler, { interceptors: [fromConnect(factory)] })).status).toBe(500);
  });

  test('a header set from a timer after a flush cuts the connection and crashes nothing', async () => {
    const flush = (ctx: Context, next: () => Promise<void>) => ctx.response.flush().then(next);
    const late = fromConnect((_req, res, next) => setImmediate(() => (res.setHeader('a', 'b'), next())));
    await expect(serve(route.handler, { interceptors: [flush, late] }).then((one) => one.text())).rejects.toThrow();
  });
});

describe('a response', () => {
  test.each([
    ['a Blob', () => new Blob(['hi'])],
    ['a File', () => new File(['hi'], 'a.txt')],
    [
      'a plain async iterable',
      () => ({
        async *[Symbol.asyncIterator]() {
          yield 'hi';
        },
      }),
    ],
    [
      'a Response that announces a trailer',
      () => new Response('hi', { headers: { trailer: 'a', 'content-length': '2' } }),
    ],
  ])('sends the content of %s', async (_title, handler) => {
    expect(await (await serve(handler)).text()).toBe('hi');
  });

  test.each<[string, (ctx: Context) => unknown]>([
    ['Response.error()', () => Response.error()],
    ['a promise as its body', (ctx) => void (ctx.response.body = Promise.reject(new Error('late')))],
    ['a promise as its JSON', (ctx) => ctx.response.json(Promise.resolve(1))],
  ])('is a 500 for %s', async (_title, handler) => {
    expect((await serve(handler)).status).toBe(500);
  });

  test.each([
    ['onError throws', {}, { onError: () => Promise.reject(new Error('broken')) }],
    ['another of them is not valid', { b: '\n' }, {}],
  ])("is a plain 500 without the error's headers when %s", async (_title, more, settings) => {
    const response = await serve(
      () => Promise.reject(new HttpError(429, 'Slow down', { headers: { 'retry-after': 5, ...more } })),
      settings,
    );
    expect([response.status, response.headers.get('retry-after')]).toEqual([500, null]);
  });
});
