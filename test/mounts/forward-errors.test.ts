import { once } from 'node:events';
import { connect } from 'node:http2';
import { Readable } from 'node:stream';
import {
  bearerAuth,
  ConflictError,
  Controller,
  Get,
  HttpError,
  Injectable,
  Query,
  TransactionFactory,
  ValidationError,
  type App,
  type AppOptions,
  type Context,
  type InterceptorFunction,
  type ModuleOptions,
  type Plugin,
  type RouteSettings,
} from 'holdfast';
import { compression, cors, fetchHandler, nodeHandler, staticFiles } from 'holdfast/web';
import { build, gate, problemsOf, rawRequest, start } from '../support/app';
import { until } from '../support/process';
import { Scripted } from '../transactions/support';

const [express, Koa, morgan] = ['express', 'koa', 'morgan'].map((name) => jest.requireActual<any>(name));

class OutOfStock extends Error {}

const throwing = (error: unknown) => (): never => {
  throw error;
};
const route = (handler: (ctx: Context) => unknown, settings: RouteSettings = {}): ModuleOptions => ({
  routes: [{ method: 'GET', path: '/a', handler, ...settings }],
});
const boom = route(throwing(new Error('secret')));
const requests = (logs: any[]) => logs.filter(({ msg }) => msg === 'request');
const errorLines = (...apps: { logs: any[] }[]) => apps.flatMap(({ logs }) => logs).filter(({ level }) => level >= 50);

/** An app that mounts `handler` at /in, and answers errors in a shape of its own. */
async function around(handler: App | ((ctx: Context) => unknown), module: ModuleOptions = {}, options?: AppOptions) {
  const seen: HttpError[] = [];
  const onError = (error: HttpError) => (seen.push(error), { outer: error.code ?? error.status });
  const mounts = [{ path: '/in', handler, forwardErrors: true }];
  return { ...(await start({ mounts, onError, ...module }, options)), seen };
}

/** A plugin that keeps each response's event. */
function events() {
  const list: { status: number; aborted: boolean; failed: boolean; responseSize: number | undefined }[] = [];
  const plugin: Plugin = { name: 'events', setup: (host) => host.on('response', (event) => list.push(event)) };
  return { list, options: { plugins: [plugin] } };
}

describe('a mounted App', () => {
  test.each([undefined, false])('answers its own errors when the option is %s', async (forwardErrors) => {
    const inner = await build(boom);
    const { app, seen } = await around(inner.app, { mounts: [{ path: '/in', handler: inner.app, forwardErrors }] });
    expect([(await app.inject('/in/a')).json().title, seen]).toEqual(['Internal Server Error', []]);
    expect(errorLines(inner).map(({ err }) => err.message)).toEqual(['secret']);
  });

  test("throws the original error, for the outer app's interceptors, mappings and onError", async () => {
    const error = new OutOfStock('none left');
    const caught: unknown[] = [];
    const watch: InterceptorFunction = (_ctx, next) => next().catch((e) => (caught.push(e), throwing(e)()));
    const metrics = events();
    const inner = await build(route(throwing(error)), metrics.options);
    const outer = await around(inner.app, { interceptors: [watch], errors: [[OutOfStock, 409]] });
    const response = await fetch(`${outer.url}/in/a`);
    expect([response.status, response.headers.get('content-type'), await response.text()]).toEqual([
      409,
      'application/json; charset=utf-8',
      '{"outer":409}',
    ]);
    expect(caught[0]).toBe(error);
    expect(outer.seen[0]!.cause).toBe(error);
    await until(() => metrics.list.length);
    expect(metrics.list).toMatchObject([{ status: 409, aborted: false, failed: false, responseSize: 13 }]);
    expect([requests(inner.logs), errorLines(inner, outer)]).toMatchObject([[{ status: 409, route: '/a' }], []]);
  });

  test('passes on what is no error, whatever its status', async () => {
    const inner = await build(route(({ response }) => ((response.status = 404), 'own page')));
    const { app, seen } = await around(inner.app);
    expect([await app.inject('/in/a'), seen]).toMatchObject([{ statusCode: 404, body: 'own page' }, []]);
  });

  test('keeps a ValidationError with its issues', async () => {
    @Controller()
    class Pages {
      @Get('/a') list(@Query('page') page: number) {
        return page;
      }
    }
    const { app, seen } = await around((await build({ controllers: [Pages] })).app);
    expect((await app.inject('/in/a?page=x')).statusCode).toBe(400);
    expect(seen[0]).toBeInstanceOf(ValidationError);
    expect(seen[0]).toMatchObject({ errors: [{ in: 'query', path: 'page' }] });
  });

  const ok = () => 'ok';
  const authenticator = bearerAuth({ verify: () => false });
  test.each<[string, number, ModuleOptions, object]>([
    ['ROUTE_NOT_FOUND', 404, {}, {}],
    ['METHOD_NOT_ALLOWED', 405, { routes: [{ method: 'PUT', path: '/a', handler: ok }] }, { allow: 'PUT, OPTIONS' }],
    ['UNAUTHENTICATED', 401, route(ok, { auth: 'required', authenticator }), { 'www-authenticate': 'Bearer' }],
    [
      'RATE_LIMITED',
      429,
      route(ok, { rateLimit: { limit: 1, window: 60_000 } }),
      { 'retry-after': expect.any(String) },
    ],
    ['TIMEOUT', 503, route(({ signal }) => once(signal, 'abort'), { timeout: 5 }), {}],
  ])('forwards %s with its headers', async (code, statusCode, module, headers) => {
    const { app } = await around((await build(module)).app);
    await app.inject('/in/a');
    expect(await app.inject('/in/a')).toMatchObject({ statusCode, headers, body: `{"outer":"${code}"}` });
    expect(await app.inject({ method: 'HEAD', url: '/in/a' })).toMatchObject({ statusCode, headers });
  });

  test.each(['onRequest', 'preHandler', 'onSend'])('forwards the error of a Fastify %s hook', async (name) => {
    const error = new ConflictError('refused');
    const inner = await build(route(ok), {
      configure: (f) => f.addHook(name as 'onRequest', async () => throwing(error)()),
    });
    const { app, seen } = await around(inner.app);
    expect([await app.inject('/in/a'), seen]).toMatchObject([{ statusCode: 409, body: '{"outer":409}' }, [error]]);
  });

  test('forwards the error of a plain Fastify route, but not one that a hook has given another status', async () => {
    const inner = await build(
      {},
      {
        configure(fastify) {
          fastify.addHook('onSend', async (request, reply, body) =>
            request.is404 ? (void reply.code(200), 'app') : body,
          );
          fastify.get('/plain', async () => throwing(new ConflictError())());
        },
      },
    );
    const { app } = await around(inner.app);
    expect((await app.inject('/in/plain')).body).toBe('{"outer":409}');
    expect(await app.inject('/in/none')).toMatchObject({ statusCode: 200, body: 'app' });
  });

  test("the nearest onError and the nearest mapping win, and an onError's own failure is forwarded", async () => {
    const [error, failure] = [new OutOfStock(), new ConflictError()];
    const handler = throwing(error);
    const inner = await build({
      onError: () => 'inner',
      routes: [
        { method: 'GET', path: '/own', handler },
        { method: 'GET', path: '/mapped', handler, onError: false, errors: [[OutOfStock, 410]] },
        { method: 'GET', path: '/broken', handler, onError: throwing(failure) },
      ],
    });
    const { app, seen } = await around(inner.app, { errors: [[OutOfStock, 409]] });
    const bodies: string[] = [];
    for (const path of ['own', 'mapped', 'broken']) bodies.push((await app.inject(`/in/${path}`)).body);
    expect(bodies).toEqual(['inner', '{"outer":410}', '{"outer":500}']);
    expect(seen.map(({ cause }) => cause)).toEqual([error, failure]);
  });

  test("rolls back, drops the handler's headers, and keeps those of interceptors and hooks", async () => {
    const factory = new Scripted();
    const before: InterceptorFunction = (ctx, next) => (ctx.response.header('x-kept', '1').cookie('kept', '1'), next());
    const handler = ({ response }: Context) => {
      response.header('x-lost', '1').cookie('lost', '1').write('half');
      throw new ConflictError('x'.repeat(5000), { headers: { 'x-error': '1' } });
    };
    const inner = await build(
      {
        providers: [{ provide: TransactionFactory, useValue: factory }],
        ...route(handler, { transaction: true, interceptors: [before] }),
      },
      { plugins: [cors({ origins: ['https://a.test'] }), compression()] },
    );
    const outerCookie: InterceptorFunction = (ctx, next) => (ctx.response.cookie('outer', '1'), next());
    const { app } = await around(inner.app, { interceptors: [outerCookie] });
    const headers = { origin: 'https://a.test', 'accept-encoding': 'gzip' };
    const response = await app.inject({ url: '/in/a', headers });
    expect([response.body, response.cookies.map(({ name }) => name), factory.events]).toEqual([
      '{"outer":409}',
      ['outer', 'kept'],
      ['begin', 'rollback'],
    ]);
    expect(response.headers).toMatchObject({
      'x-kept': '1',
      'x-error': '1',
      'access-control-allow-origin': headers.origin,
    });
    expect([response.headers['x-lost'], response.headers['content-encoding']]).toEqual([undefined, undefined]);
  });

  test("an interceptor that catches the error answers without the error's headers", async () => {
    const fallback: InterceptorFunction = (ctx, next) => next().catch(() => void (ctx.response.body = 'fallback'));
    const { app } = await around((await build(boom)).app, { interceptors: [fallback] });
    const { statusCode, body, headers } = await app.inject({ method: 'PUT', url: '/in/a' });
    expect([statusCode, body, headers.allow]).toEqual([200, 'fallback', undefined]);
  });

  test.each([
    [false, true, undefined],
    [true, false, 'secret'],
  ])('logs a 5xx once through two levels, and exposes it as the outer app says (%s)', async (mine, theirs, detail) => {
    const metrics = events();
    const inner = await build(boom, {
      exposeErrors: theirs,
      requestId: { header: 'x-request-id' },
      ...metrics.options,
    });
    const middle = await around(inner.app, { onError: false }, { exposeErrors: theirs });
    const outer = await around(middle.app, { onError: false }, { exposeErrors: mine, requestId: true });
    const response = await outer.app.inject('/in/in/a');
    const requestId = response.headers['x-request-id'];
    expect(response.json()).toEqual({ title: 'Internal Server Error', status: 500, detail, requestId });
    await until(() => metrics.list.length);
    expect(metrics.list).toMatchObject([{ status: 500, failed: true, aborted: false }]);
    expect(errorLines(outer)).toMatchObject([{ requestId, err: { message: expect.stringContaining('secret') } }]);
    expect([...inner.logs, ...middle.logs].filter(({ status, level }) => status ?? level > 30)).toMatchObject([
      { level: 40, status: 500 },
      { level: 40, status: 500 },
    ]);
    expect(JSON.stringify([inner.logs, middle.logs])).not.toContain('secret');
  });

  test('an error stops at the first mount that does not forward, and an app may be mounted both ways', async () => {
    const inner = await build(boom);
    const middle = await around(inner.app, { onError: false });
    const mounts = [
      { path: '/stops', handler: middle.app },
      { path: '/goes', handler: middle.app, forwardErrors: true },
    ];
    const { app } = await around(middle.app, { mounts });
    expect((await app.inject('/stops/in/a')).json().status).toBe(500);
    expect((await app.inject('/goes/in/a')).json()).toEqual({ outer: 500 });
    expect((await inner.app.inject('/a')).json().status).toBe(500);
  });

  test("Fastify's onError hooks of both apps see a failure, and neither sees a missing route", async () => {
    const heard: string[] = [];
    const hooked = (name: string): AppOptions => ({
      configure: (f) =>
        f.addHook('onError', async (_request, _reply, error) => void heard.push(`${name} ${error.message}`)),
    });
    const { app } = await around((await build(boom, hooked('inner'))).app, {}, hooked('outer'));
    for (const url of ['/in/none', '/in/a']) await app.inject(url);
    expect(heard).toEqual(['inner secret', 'outer secret']);
  });

  describe('cuts the connection through two levels, and logs once', () => {
    const late = new ConflictError('late');
    const failOnSend: AppOptions = { configure: (f) => f.addHook('onSend', async () => throwing(late)()) };
    async function* failing() {
      yield 'half';
      throw late;
    }
    test.each<[string, (ctx: Context) => unknown, RouteSettings, AppOptions]>([
      ['after a commit', ok, { transaction: true }, failOnSend],
      ['when a stream fails after a commit', () => Readable.from(failing()), { transaction: true }, {}],
      ['right after a flush', ({ response }) => (void response.flush(), throwing(late)()), {}, {}],
    ])('%s', async (_name, handler, settings, options) => {
      const providers = [{ provide: TransactionFactory, useValue: new Scripted() }];
      const inner = await build({ providers, ...route(handler, settings) }, options);
      const middle = await around(inner.app);
      const outer = await around(middle.app);
      await expect(fetch(`${outer.url}/in/in/a`).then((response) => response.text())).rejects.toThrow();
      await outer.app.close();
      expect([middle.seen, outer.seen, errorLines(inner, middle)]).toEqual([[], [], []]);
      expect(errorLines(outer)).toMatchObject([{ aborted: true, err: { message: 'late' } }]);
    });

    test('when the client has the head', async () => {
      const { open, opened } = gate();
      const inner = await build(
        route(async ({ response }) => (await response.flush(), await opened, throwing(late)())),
      );
      const middle = await around(inner.app);
      const outer = await around(middle.app);
      const response = await fetch(`${outer.url}/in/in/a`);
      open();
      await expect(response.text()).rejects.toThrow();
      await outer.app.close();
      expect([outer.seen, errorLines(inner, middle, outer)]).toMatchObject([[], [{ err: { message: 'late' } }]]);
    });
  });

  describe('ends its request', () => {
    async function scoped() {
      const steps: string[] = [];
      @Injectable({ scope: 'request' })
      class Lock {
        dispose() {
          steps.push('lock');
        }
      }
      @Injectable()
      class Pool {
        dispose() {
          steps.push('pool');
        }
      }
      @Controller()
      class Failing {
        constructor(readonly lock: Lock) {}
        @Get('/a') get() {
          throw new ConflictError();
        }
      }
      const metrics = events();
      const inner = await build({ controllers: [Failing], providers: [Lock, Pool] }, metrics.options);
      return { ...inner, steps, ended: metrics.list };
    }
    function slowOnError() {
      const [entered, leave] = [gate(), gate()];
      return { entered, leave, onError: async () => (entered.open(), await leave.opened, 'late') };
    }

    test.each(['outer', 'inner'])('before its singletons, when the %s app closes during onError', async (which) => {
      const inner = await scoped();
      const { entered, leave, onError } = slowOnError();
      const outer = await around(inner.app, { onError });
      const response = rawRequest(outer.url, 'GET /in/a HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n');
      await entered.opened;
      const closed = (which === 'outer' ? outer : inner).app.close();
      await new Promise(setImmediate);
      leave.open();
      expect(await response).toMatch(/^HTTP\/1.1 409 [^]*late$/);
      await closed;
      expect([inner.steps, inner.ended]).toMatchObject([['lock', 'pool'], [{ status: 409, aborted: false }]]);
    });

    test('when the client leaves during onError, two levels up', async () => {
      const inner = await scoped();
      const { entered, leave, onError } = slowOnError();
      const outer = await around((await around(inner.app, { onError: false })).app, { onError });
      const client = new AbortController();
      const response = fetch(`${outer.url}/in/in/a`, { signal: client.signal });
      await entered.opened;
      client.abort();
      await expect(response).rejects.toThrow();
      await until(() => inner.steps.length);
      leave.open();
      expect([inner.steps, inner.ended]).toMatchObject([['lock'], [{ status: 499, aborted: true }]]);
    });

    test('when an interceptor tries again', async () => {
      const inner = await scoped();
      const retry: InterceptorFunction = (_ctx, next) => next().catch(() => next());
      const { app } = await around(inner.app, {
        interceptors: [retry],
        onError: (_error, ctx) => void (ctx.response.status = 400),
      });
      expect((await app.inject('/in/a')).statusCode).toBe(400);
      await until(() => inner.steps.length === 2);
      expect(inner.ended.map(({ status }) => status)).toEqual([409, 400]);
    });

    test('over HTTP/2', async () => {
      const inner = await scoped();
      const { url } = await around(inner.app, {}, { fastify: { http2: true } as AppOptions['fastify'] });
      const session = connect(url);
      const body = Buffer.concat(await session.request({ ':path': '/in/a' }).toArray()).toString();
      session.close();
      await until(() => inner.steps.length);
      expect([body, inner.ended]).toMatchObject(['{"outer":409}', [{ status: 409, aborted: false }]]);
    });

    test('and the connection serves the next request after a body that was too large', async () => {
      const inner = await build({
        routes: [{ method: 'POST', path: '/a', handler: (ctx) => ctx.body(), bodyLimit: 9 }],
      });
      const { url } = await around(inner.app);
      const body = JSON.stringify('x'.repeat(200_000));
      const post = `POST /in/a HTTP/1.1\r\nHost: a\r\nContent-Type: application/json\r\nContent-Length: ${body.length}\r\n\r\n`;
      const received = await rawRequest(
        url,
        `${post}${body}GET /in/b HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n`,
      );
      expect(received.match(/"outer":"\w+"/g)).toEqual(['"outer":"BODY_TOO_LARGE"', '"outer":"ROUTE_NOT_FOUND"']);
    });
  });
});

describe('a mounted Express app', () => {
  const failingWith = (error: unknown) => nodeHandler(express().get('/a', throwing(error)));

  test("forwards an unhandled error without the handler's headers, and its log has the status that was sent", async () => {
    const error = new OutOfStock();
    const lines: string[] = [];
    const legacy = express()
      .use(morgan(':status', { stream: { write: (line: string) => lines.push(line) } }))
      .get('/a', async (_req, res) => {
        res.cookie('lost', '1').set('x-lost', '1');
        throw error;
      });
    const { app, seen } = await around(nodeHandler(legacy), { errors: [[OutOfStock, 409]] });
    const { body, headers, cookies } = await app.inject('/in/a');
    expect([body, headers['x-lost'], cookies, seen[0]!.cause]).toEqual(['{"outer":409}', undefined, [], error]);
    await until(() => lines.length);
    expect(lines).toEqual(['409\n']);
  });

  test('forwards its 404, and keeps what it or its error middleware answers', async () => {
    const legacy = express()
      .get('/ok', (_req, res) => res.status(404).send('own page'))
      .get('/handled', throwing(new Error()))
      .use((_error, _req, res, _next) => res.status(502).send('own error'));
    const { app } = await around(nodeHandler(legacy));
    const bodies = await Promise.all(
      ['none', 'ok', 'handled'].map(async (path) => (await app.inject(`/in/${path}`)).body),
    );
    expect(bodies).toEqual(['{"outer":"ROUTE_NOT_FOUND"}', 'own page', 'own error']);
    expect((await app.inject({ method: 'OPTIONS', url: '/in/ok' })).headers.allow).toBe('GET, HEAD');
  });

  test.each<[object, number, string | undefined]>([
    [{}, 500, undefined],
    [{ status: 403 }, 403, undefined],
    [{ statusCode: 502 }, 502, undefined],
    [{ status: 200 }, 500, undefined],
    [{ status: 422, statusCode: 422, expose: true }, 422, 'message'],
  ])('an error with %j keeps the status that Express gives it', async (fields, status, detail) => {
    const outer = await around(failingWith(Object.assign(new Error('message'), fields)), { onError: false });
    const document = (await outer.app.inject('/in/a')).json();
    expect([document.status, document.detail, errorLines(outer).length]).toEqual([
      status,
      detail,
      Number(status >= 500),
    ]);
  });

  test('keeps the header that belongs to the status, and the errors of its body parser', async () => {
    const legacy = express()
      .use(express.json())
      .get('/a', (_req, res, next) => (res.status(401).set('www-authenticate', 'Basic'), next(new Error())))
      .get('/b', throwing(Object.assign(new Error(), { status: 429, headers: { 'Retry-After': '7' } })));
    const { app } = await around(nodeHandler(legacy));
    expect(await app.inject('/in/a')).toMatchObject({ statusCode: 401, headers: { 'www-authenticate': 'Basic' } });
    expect(await app.inject('/in/b')).toMatchObject({ statusCode: 429, headers: { 'retry-after': '7' } });
    const malformed = {
      method: 'POST',
      url: '/in/a',
      headers: { 'content-type': 'application/json' },
      body: '{',
    } as const;
    expect((await app.inject(malformed)).body).toBe('{"outer":400}');
  });

  test('an error after some output is clean while that is held, and cuts the connection once it has left', async () => {
    const { open, opened } = gate();
    const handler = nodeHandler(
      express().get('/a', async (_req, res) => (res.write('half'), await opened, throwing(new Error())())),
    );
    const mounts = [true, false].map((buffer) => ({ path: `/${buffer}`, handler, buffer, forwardErrors: true }));
    const { url } = await around(handler, { mounts });
    const streamed = await fetch(`${url}/false/a`);
    open();
    await expect(streamed.text()).rejects.toThrow();
    expect(await (await fetch(`${url}/true/a`)).text()).toBe('{"outer":500}');
  });

  test('logs an error that follows a whole answer, and drops an answer that follows an error', async () => {
    const legacy = express().get('/a', (_req, res) => (res.send('whole'), throwing(new Error('after'))()));
    const outer = await around(nodeHandler(legacy));
    expect((await outer.app.inject('/in/a')).body).toBe('whole');
    expect(await until(() => errorLines(outer)[0])).toMatchObject({ err: { message: 'after' } });
    const { app } = await around(
      nodeHandler((_req, res, next) => (next!(new Error()), res.setHeader('x-lost', '1').end('late'))),
    );
    const { body, headers } = await app.inject('/in');
    expect([body, headers['x-lost']]).toEqual(['{"outer":500}', undefined]);
  });
});

describe('start-up refuses', () => {
  test.each<[string, () => (ctx: Context) => unknown, unknown, string]>([
    ['Koa', () => nodeHandler(new Koa().callback()), true, 'cannot pass an error on'],
    ['a fetchHandler', () => fetchHandler(() => new Response()), true, 'have the function throw'],
    ['staticFiles', () => staticFiles({ root: __dirname }), true, 'reaches this app without it'],
    ['a function', () => () => 'own', true, 'reaches this app without it'],
    ['a value that is no boolean', () => nodeHandler(express()), 'yes', "its 'forwardErrors' is not a boolean"],
  ])('%s', async (_name, handler, given, text) => {
    const mounted = (forwardErrors: any) =>
      problemsOf({ mounts: [{ path: '/in', handler: handler(), forwardErrors }] });
    const problems = await mounted(given);
    expect([problems.map(({ code }) => code), JSON.stringify(problems)]).toEqual([
      ['INVALID_ROUTE'],
      expect.stringContaining(text),
    ]);
    expect(await mounted(false)).toEqual([]);
  });
});

test('a forwarded 404 or 405 names the path that the client sent', async () => {
  const mounts = [
    { path: '/shop', handler: (await build(boom)).app, forwardErrors: true },
    { path: '/old', handler: nodeHandler(express()), forwardErrors: true },
  ];
  const { app, seen } = await around((await build({ mounts })).app);
  for (const url of ['/in/shop/x$&?q=1', '/in/shop', '/in/old/x', '/in/x']) await app.inject(url);
  await app.inject({ method: 'PUT', url: '/in/shop/a' });
  expect(seen.map(({ message }) => message)).toEqual([
    'No route matches GET /in/shop/x$&.',
    'No route matches GET /in/shop.',
    'No route matches GET /in/old/x.',
    'No route matches GET /in/x.',
    '/in/shop/a does not take PUT.',
  ]);
});
