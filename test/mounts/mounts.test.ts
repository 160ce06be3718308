import { once } from 'node:events';
import { mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import {
  Body,
  Controller,
  Ctx,
  Get,
  Mount,
  Name,
  Param,
  Post,
  Urls,
  type Context,
  type InterceptorFunction,
} from 'holdfast';
import { fetchHandler, fromConnect, nodeHandler, staticFiles } from 'holdfast/web';
import { Hono } from 'hono';
import { build, gate, problemsOf, rawRequest, start } from '../support/app';
import { until } from '../support/process';

const [express, Koa, cors, cookieParser] = ['express', 'koa', 'cors', 'cookie-parser'].map((name) =>
  jest.requireActual<any>(name),
);
const postJson = (url: string, body: unknown) =>
  fetch(url, { method: 'POST', body: JSON.stringify(body), headers: { 'content-type': 'application/json' } });

test('@Mount takes every method at its prefix and below, yields to routes, and sees the path stripped', async () => {
  @Controller('/api')
  class Legacy {
    @Mount('/:tenant/old') old(@Ctx() ctx: Context, @Param('tenant') tenant: string) {
      return [ctx.method, tenant, ctx.url];
    }
    @Get('/:tenant/old/moved') moved() {
      return 'route';
    }
  }
  const seen: string[] = [];
  const watch: InterceptorFunction = async (ctx, next) => {
    seen.push(ctx.path);
    await next();
    seen.push(ctx.path);
  };
  const { app } = await build({ controllers: [Legacy], interceptors: [watch] });
  expect((await app.inject({ method: 'DELETE', url: '/api/t/old/a/b?q=1' })).json()).toEqual([
    'DELETE',
    't',
    '/a/b?q=1',
  ]);
  expect(seen).toEqual(['/api/t/old/a/b', '/api/t/old/a/b']);
  expect((await app.inject('/api/t/old?q=1')).json()).toEqual(['GET', 't', '/?q=1']);
  expect((await app.inject('/api/t/old/moved')).body).toBe('route');
  expect((await app.inject('/api/t/older')).statusCode).toBe(404);
});

describe.each<[string, () => (ctx: Context) => unknown]>([
  [
    'Express',
    () =>
      nodeHandler(
        express()
          .use(express.json())
          .post('/echo', (req, res) =>
            res.status(202).cookie('a', '1').cookie('b', '2').json({ url: req.url, body: req.body }),
          )
          .get('/boom', () => {
            throw new Error('boom');
          })
          .use((_error, _req, res, _next) => res.status(502).send('own error')),
      ),
  ],
  [
    'Koa',
    () =>
      nodeHandler(
        new Koa()
          .use(async (ctx) => {
            if (ctx.path === '/boom') return Object.assign(ctx, { status: 502, body: 'own error' });
            ctx.cookies.set('a', '1').set('b', '2');
            return Object.assign(ctx, {
              status: 202,
              body: { url: ctx.url, body: JSON.parse(Buffer.concat(await ctx.req.toArray()).toString()) },
            });
          })
          .callback(),
      ),
  ],
  [
    'Hono',
    () =>
      fetchHandler(
        new Hono()
          .post('/echo', async (c) => {
            for (const cookie of ['a=1', 'b=2']) c.header('set-cookie', cookie, { append: true });
            return c.json({ url: c.req.url.replace(/^http:..[^/]+/, ''), body: await c.req.json() }, 202);
          })
          .get('/boom', () => {
            throw new Error('boom');
          })
          .onError((_error, c) => c.text('own error', 502)).fetch,
      ),
  ],
])('a mounted %s app', (_name, handler) => {
  test('gets the stripped URL and the unread body, and owns its errors', async () => {
    const { app, url } = await start({ mounts: [{ path: '/old', handler: handler() }] });
    const big = { text: 'é'.repeat(40_000) };
    const response = await postJson(`${url}/old/echo?x=1`, big);
    expect([response.status, response.headers.getSetCookie().length, await response.json()]).toEqual([
      202,
      2,
      { url: '/echo?x=1', body: big },
    ]);
    expect(await app.inject('/old/boom')).toMatchObject({ statusCode: 502, body: 'own error' });
  });

  test('still gets a body that an interceptor has read, and its answer can be replaced', async () => {
    const wrap: InterceptorFunction = async (ctx, next) => {
      const sent = await ctx.body();
      await next();
      const { status, body } = ctx.response;
      ctx.response.reset();
      ctx.response.json({ sent, status, echoed: JSON.parse(String(body)).body });
    };
    const { url } = await start({ mounts: [{ path: '/old', handler: handler(), interceptors: [wrap] }] });
    const response = await postJson(`${url}/old/echo`, { a: 1 });
    expect([response.headers.getSetCookie(), await response.json()]).toEqual([
      [],
      { sent: { a: 1 }, status: 202, echoed: { a: 1 } },
    ]);
  });
});

describe('a Node listener', () => {
  test.each<[string, Parameters<typeof nodeHandler>[0]]>([
    [
      'throws',
      (_req, res) => {
        res.writeHead(200, { 'x-half': '1' }).write('half');
        throw new Error();
      },
    ],
    [
      'rejects',
      async (_req, res) => {
        res.writeHead(200, { 'x-half': '1' }).write('half');
        throw new Error();
      },
    ],
    [
      'destroys its response',
      (_req, res) => {
        res.writeHead(200, { 'x-half': '1' }).write('half');
        res.destroy();
      },
    ],
    ['writes past bufferLimit', (_req, res) => void res.writeHead(200, { 'x-half': '1' }).end('x'.repeat(101))],
  ])('that %s leaves a clean 500', async (_what, listener) => {
    const { url } = await start({ mounts: [{ path: '/', handler: nodeHandler(listener), bufferLimit: 100 }] });
    const response = await fetch(url);
    expect([response.status, response.headers.has('x-half'), ((await response.json()) as any).status]).toEqual([
      500,
      false,
      500,
    ]);
  });

  test('streams with buffer: false, and hears of a disconnect', async () => {
    const closed = gate();
    const handler = nodeHandler((req, res) => {
      if (req.url === '/big') return void Readable.from(Array(200).fill('x'.repeat(65_536))).pipe(res);
      res.on('close', closed.open).writeHead(200, { 'content-type': 'text/event-stream' }).flushHeaders();
    });
    const { url } = await start({ mounts: [{ path: '/', handler, buffer: false, bufferLimit: 100 }] });
    expect((await (await fetch(`${url}/big`)).text()).length).toBe(200 * 65_536);
    const response = await fetch(url);
    expect(response.headers.get('content-type')).toBe('text/event-stream');
    await response.body!.cancel();
    await closed.opened;
  });

  test('that is mounted bare is refused, with the fix', async () => {
    expect(await problemsOf({ mounts: [{ path: '/', handler: express() }] })).toEqual([
      { code: 'INVALID_ROUTE', message: expect.stringContaining('nodeHandler()') },
    ]);
  });
});

test('a fetch handler streams with buffer: false', async () => {
  const handler = fetchHandler(
    () => new Response(new ReadableStream({ start: (controller) => controller.enqueue(Buffer.from('first')) })),
  );
  const reader = (
    await fetch((await start({ mounts: [{ path: '/', handler, buffer: false }] })).url)
  ).body!.getReader();
  expect(Buffer.from((await reader.read()).value).toString()).toBe('first');
  await reader.cancel();
});

describe('an App', () => {
  @Controller('/users')
  class Users {
    constructor(private readonly urls: Urls) {}
    @Post('/:id') @Name('user') save(@Param('id') id: number, @Body('name') name: string) {
      return { name, link: this.urls.reverse('user', { id }) };
    }
  }

  test('mounted in another reads its body, reverses and redirects with the prefix, and closes with it', async () => {
    const dispose = jest.fn();
    const { app: inner } = await build({
      controllers: [Users],
      providers: [{ provide: 'x', useFactory: () => 1, dispose }],
    });
    const { app, url } = await start({ prefix: '/api', mounts: [{ path: '/v1', handler: inner }] });
    expect(await (await postJson(`${url}/api/v1/users/7/`, { name: 'é' })).json()).toEqual({
      name: 'é',
      link: '/api/v1/users/7',
    });
    expect((await app.inject('/api/v1/none')).json().code).toBe('ROUTE_NOT_FOUND');
    await app.close();
    expect(dispose).toHaveBeenCalledTimes(1);
  });

  test.each<[string, (handler: any) => any, string]>([
    ['node:http', (handler) => handler, ''],
    ['Express', (handler) => express().use('/new', handler), '/new'],
  ])('is served by %s through app.handler', async (_name, wrap, prefix) => {
    const { app } = await build({ controllers: [Users] });
    const server = createServer(wrap(app.handler)).listen(0, '127.0.0.1');
    await once(server, 'listening');
    const response = await postJson(`http://127.0.0.1:${(server.address() as AddressInfo).port}${prefix}/users/7`, {
      name: 'a',
    });
    expect([response.status, ((await response.json()) as any).name]).toEqual([201, 'a']);
    server.close().closeAllConnections();
  });
});

describe('fromConnect', () => {
  const routes = [
    { method: ['GET', 'OPTIONS'], path: '/', handler: (ctx: Context) => (ctx.request.raw as any).cookies },
  ];

  test('real middleware sets headers, adds to the request, and may answer by itself', async () => {
    const { url } = await start({
      routes,
      interceptors: [fromConnect(cors({ origin: 'https://a.example' })), fromConnect(cookieParser())],
    });
    const response = await fetch(url, { headers: { cookie: 'a=1' } });
    expect([response.headers.get('access-control-allow-origin'), await response.json()]).toEqual([
      'https://a.example',
      { a: '1' },
    ]);
    const preflight = await fetch(url, { method: 'OPTIONS' });
    expect([preflight.status, preflight.headers.get('access-control-allow-methods')]).toEqual([
      204,
      expect.stringContaining('PUT'),
    ]);
  });

  test('next(error) is thrown, and a logger sees the final status', async () => {
    const statuses: number[] = [];
    const logger = fromConnect((_req, res, next) => (res.on('finish', () => statuses.push(res.statusCode)), next()));
    const { url } = await start({
      routes: [{ ...routes[0]!, method: 'POST' }],
      interceptors: [logger, fromConnect(express.json())],
    });
    const response = await fetch(url, { method: 'POST', body: '{', headers: { 'content-type': 'application/json' } });
    expect([response.status, response.headers.get('content-type')]).toEqual([
      400,
      expect.stringContaining('problem+json'),
    ]);
    await until(() => statuses.length > 0);
    expect(statuses).toEqual([400]);
  });
});

describe('staticFiles', () => {
  const folder = mkdtempSync(join(tmpdir(), 'static '));
  const root = join(folder, 'public');
  mkdirSync(join(root, 'docs'), { recursive: true });
  const files = {
    'index.html': 'home',
    'ü 1.txt': '0123456789',
    'empty.txt': '',
    'docs/index.html': 'docs',
    '.env': 'SECRET',
    '../secret.txt': 'SECRET',
  };
  for (const [name, text] of Object.entries(files)) writeFileSync(join(root, name), text);
  symlinkSync(join(folder, 'secret.txt'), join(root, 'link.txt'));
  afterAll(() => rmSync(folder, { recursive: true }));
  const site = async (spa = false, router = {}) =>
    `${(await start({ mounts: [{ path: '/site', handler: staticFiles({ root, spa }) }] }, { router })).url}/site`;

  test('serves files with ranges, ETags and HEAD', async () => {
    const base = await site();
    const file = `${base}/ü 1.txt`;
    const whole = await fetch(file);
    expect([await whole.text(), whole.headers.get('content-type')]).toEqual([
      '0123456789',
      'text/plain; charset=utf-8',
    ]);
    const part = await fetch(file, { headers: { range: 'bytes=2-4' } });
    expect([part.status, await part.text()]).toEqual([206, '234']);
    const beyond = await fetch(file, { headers: { range: 'bytes=20-' } });
    expect([beyond.status, beyond.headers.get('content-range')]).toEqual([416, 'bytes */10']);
    expect(
      (await fetch(file, { headers: { 'if-none-match': whole.headers.get('etag')!, 'cache-control': 'max-age=0' } }))
        .status,
    ).toBe(304);
    expect((await fetch(file, { method: 'HEAD' })).headers.get('content-length')).toBe('10');
    expect((await fetch(file, { method: 'PUT' })).status).toBe(405);
    expect([
      await (await fetch(base)).text(),
      await (await fetch(`${base}/docs`)).text(),
      await (await fetch(`${base}/empty.txt`)).text(),
    ]).toEqual(['home', 'docs', '']);
  });

  test.each([{}, { trailingSlash: 'ignore' }])('redirects every folder to its slash form, with %j', async (router) => {
    const base = await site(false, router);
    for (const path of ['', '/docs']) {
      expect((await fetch(`${base}${path}?a=1`)).url).toBe(`${base}${path}/?a=1`);
      expect((await fetch(`${base}${path}/`)).redirected).toBe(false);
    }
  });

  test('a 304 names no content type, which a cache would take for the file', async () => {
    const file = `${await site()}/index.html`;
    const headers = { 'if-none-match': (await fetch(file)).headers.get('etag')!, 'cache-control': 'max-age=0' };
    const response = await fetch(file, { headers });
    expect([response.status, response.headers.get('content-type')]).toEqual([304, null]);
  });

  test('a mounted Express app knows its prefix, also inside a mounted App', async () => {
    const legacy = express()
      .use('/files', express.static(root))
      .use((request: any, response: any) => response.json([request.originalUrl, request.baseUrl, request.url]));
    const { app: inner } = await build({ mounts: [{ path: '/old', handler: nodeHandler(legacy) }] });
    const { url } = await start({ mounts: [{ path: '/v1', handler: inner }] });
    for (const [rest, seen] of [
      ['/a/old?q=1', '/a/old?q=1'],
      ['', '/'],
      ['/', '/'],
    ]) {
      expect(await (await fetch(`${url}/v1/old${rest}`)).json()).toEqual([`/v1/old${rest}`, '/v1/old', seen]);
    }
    const page = await fetch(`${url}/v1/old/files/docs`);
    expect([page.url, await page.text()]).toEqual([`${url}/v1/old/files/docs/`, 'docs']);
  });

  test('the single-page fallback answers for pages, not for missing assets or data', async () => {
    const base = await site(true);
    expect(await (await fetch(`${base}/users/7`, { headers: { accept: 'text/html' } })).text()).toBe('home');
    expect((await fetch(`${base}/app.js`)).status).toBe(404);
    expect((await fetch(`${base}/users/7`, { headers: { accept: 'application/json' } })).status).toBe(404);
    expect((await fetch(`${await site()}/users/7`)).status).toBe(404);
  });

  test('never leaves its root, and hides dot files', async () => {
    const base = await site(true, { cleanPath: false });
    for (const path of [
      '../secret.txt',
      '%2e%2e/secret.txt',
      '..%2fsecret.txt',
      '..%5csecret.txt',
      'link.txt',
      '.env',
      'a%00.txt',
    ]) {
      expect(await rawRequest(base, `GET /site/${path} HTTP/1.1\r\nHost: x\r\nConnection: close\r\n\r\n`)).toMatch(
        /^HTTP\/1.1 404/,
      );
    }
  });

  test('a missing folder stops start-up', async () => {
    expect(
      await problemsOf({ mounts: [{ path: '/', handler: staticFiles({ root: join(root, 'none') }) }] }),
    ).toMatchObject([{ code: 'INVALID_OPTION' }]);
  });
});

test('a listener may have a third parameter of its own, as that of Next.js does, and is given none', async () => {
  const listener = (_request: IncomingMessage, response: ServerResponse, parsedUrl?: { pathname: string }) =>
    response.end(typeof parsedUrl);
  const { app } = await build({ mounts: [{ path: '/site', handler: nodeHandler(listener) }] });
  expect((await app.inject('/site')).body).toBe('undefined');
});
