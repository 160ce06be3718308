import { once } from 'node:events';
import { request, type IncomingHttpHeaders, type IncomingMessage } from 'node:http';
import { connect } from 'node:http2';
import { Readable } from 'node:stream';
import { setImmediate as tick } from 'node:timers/promises';
import { gunzipSync } from 'node:zlib';
import express from 'express';
import { defineInterceptor, ForbiddenError, TransactionFactory } from 'holdfast';
import type { AppOptions, Context, ModuleOptions, RouteSettings } from 'holdfast';
import { metrics, prometheusRegistry } from 'holdfast/ops';
import { compression, nodeHandler, staticFiles } from 'holdfast/web';
import { only, scrape } from '../ops/support';
import { build, gate, rawRequest, start } from '../support/app';
import { conflict, Scripted } from '../transactions/support';

type Handler = (ctx: Context) => unknown;
type Ask = { method?: string; path?: string; headers?: Record<string, string> };

const routeOf = (handler: Handler, settings: RouteSettings = {}): ModuleOptions => ({
  routes: [{ method: 'GET', path: '/', handler, ...settings }],
});

function answer(status: unknown, headers: IncomingHttpHeaders, chunks: Buffer[], trailers: object) {
  const bytes = Buffer.concat(chunks);
  const body = String(headers['content-encoding'] === 'gzip' && bytes.length > 0 ? gunzipSync(bytes) : bytes);
  return { status, headers, body, named: headers.trailer, trailers: Object.fromEntries(Object.entries(trailers)) };
}

async function overHttp1(url: string, ask: Ask) {
  const [response] = (await once(request(url, { ...ask, agent: false }).end(), 'response')) as [IncomingMessage];
  return answer(response.statusCode, response.headers, await response.toArray(), response.trailers);
}

async function overHttp2(url: string, { method = 'GET', path = '/', headers }: Ask) {
  const session = connect(url);
  try {
    let trailers = {};
    const stream = session.request({ ':method': method, ':path': path, ...headers });
    stream.on('trailers', (fields) => (trailers = fields));
    const [head] = await once(stream, 'response');
    const chunks = await stream.toArray();
    return answer(head[':status'], head, chunks, trailers);
  } finally {
    session.close();
  }
}

const SUM = { 'x-sum': '7' };
const sum = ({ response }: Context) => response.trailer('X-Sum', 7);
const TEXT = 'abc'.repeat(50_000);

async function* late(ctx: Context, text = TEXT) {
  yield text;
  await tick();
  sum(ctx);
}

/** A handler, the body that it sends, and whether the head can name its trailer. */
const BODIES: [string, Handler, string, boolean][] = [
  ['a value', (ctx) => (sum(ctx), { a: 1 }), '{"a":1}', true],
  ['long text', (ctx) => (sum(ctx), TEXT), TEXT, true],
  ['no body', (ctx) => void (sum(ctx).status = 200), '', true],
  ['a length of its own', (ctx) => sum(ctx).header('content-length', 2).write('ab'), 'ab', true],
  ['a web Response', (ctx) => (sum(ctx), new Response('ab', { headers: { 'content-length': '2' } })), 'ab', true],
  ['an empty stream', (ctx) => (sum(ctx), Readable.from([])), '', true],
  ['a stream that sets it last', (ctx) => (ctx.response.header('content-type', 'text/csv'), late(ctx)), TEXT, false],
  [
    'a stream of known length that names it first',
    (ctx) => (ctx.response.header('trailer', 'X-Sum').header('content-length', 2), late(ctx, 'ab')),
    'ab',
    true,
  ],
  [
    'a flush',
    async (ctx) => {
      ctx.response.write(TEXT);
      await ctx.response.flush();
      sum(ctx).write('!');
    },
    `${TEXT}!`,
    false,
  ],
  [
    'a flush of nothing',
    (ctx) =>
      ctx.response
        .flush()
        .then(() => tick())
        .then(() => tick())
        .then(() => sum(ctx)),
    '',
    false,
  ],
];

describe.each([
  ['HTTP/1.1', {}, overHttp1],
  ['HTTP/2', { http2: true }, overHttp2],
])('trailers over %s', (protocol, fastify, call) => {
  async function serve(root: ModuleOptions, options: AppOptions = {}) {
    const { url, logs } = await start(root, { fastify, exposeErrors: true, ...options } as AppOptions);
    return { logs, get: (ask: Ask = {}) => call(url, ask) };
  }

  it.each(BODIES)(
    'follow %s: plain, compressed and from a mounted App, but not for HEAD',
    async (_, handler, body, named) => {
      const { app: inner } = await build(routeOf(handler));
      const root = { ...routeOf(handler), mounts: [{ path: '/inner', handler: inner }] };
      const { get, logs } = await serve(root, { plugins: [compression()] });
      for (const path of ['/', '/inner']) {
        const expected = { status: 200, body, trailers: SUM, named: named ? 'x-sum' : undefined };
        expect(await get({ path })).toMatchObject(expected);
        const packed = await get({ path, headers: { 'accept-encoding': 'gzip' } });
        expect(packed).toMatchObject(expected);
        if (body.length > 1024) expect(packed.headers['content-encoding']).toBe('gzip');
        const head = await get({ path, method: 'HEAD' });
        expect([head.status, head.body, head.named, head.trailers]).toEqual([200, '', undefined, {}]);
      }
      expect(logs.filter(({ level }) => level >= 40)).toEqual([]);
    },
  );

  it.each([204, 205, 304])('are left out of a %d', async (status) => {
    const { get } = await serve(
      routeOf((ctx) => {
        sum(ctx).status = status;
        return ctx.query.flush ? ctx.response.flush() : 'text';
      }),
    );
    for (const sent of [await get(), await get({ path: '/?flush=1' })])
      expect([sent.status, sent.body, sent.named, sent.trailers]).toEqual([status, '', undefined, {}]);
  });

  it('keep the last value, join a list, and lose the white space around a value', async () => {
    const { get } = await serve(
      routeOf(({ response }) => response.trailer('a', 1).trailer('A', ' é \t').trailer('etag', ['x', 'y']).text('é')),
    );
    expect(await get()).toMatchObject({ body: 'é', named: 'a, etag', trailers: { a: 'é', etag: 'x, y' } });
  });

  it('follow a range of a file', async () => {
    const { get } = await serve({
      interceptors: [defineInterceptor({ name: 'sum', after: sum })],
      mounts: [{ path: '/files', handler: staticFiles({ root: __dirname }) }],
    });
    const part = await get({ path: '/files/trailers.test.ts', headers: { range: 'bytes=0-5' } });
    expect(part).toMatchObject({ status: 206, body: 'import', trailers: SUM });
    expect(part.headers['content-range']).toMatch(/^bytes 0-5\//);
  });

  it('that come unannounced after a Content-Length need HTTP/2, and their loss is logged', async () => {
    const { get, logs } = await serve(routeOf((ctx) => (ctx.response.header('content-length', 2), late(ctx, 'ab'))));
    const { body, trailers } = await get();
    const lost = logs.filter(({ level }) => level === 40).map((line) => line.trailers);
    expect([body, trailers, lost]).toEqual(protocol === 'HTTP/2' ? ['ab', SUM, []] : ['ab', {}, [['x-sum']]]);
  });

  it("yield to a Fastify hook that fails or answers 304, and join a hook's own", async () => {
    const configure: AppOptions['configure'] = (server) =>
      void server.addHook('onSend', async (request, reply, payload) => {
        if (request.url === '/?own') reply.trailer('x-hook', async () => '1');
        if (request.url === '/?fail' && reply.statusCode === 200) throw new Error('no');
        return request.url === '/?same' ? (reply.code(304), null) : payload;
      });
    const { get } = await serve(
      routeOf((ctx) => (sum(ctx), 'text')),
      { configure },
    );
    const [failed, same] = [await get({ path: '/?fail' }), await get({ path: '/?same' })];
    expect([JSON.parse(failed.body).status, failed.named, failed.trailers]).toEqual([500, undefined, {}]);
    expect([same.status, same.named]).toEqual([304, undefined]);
    expect(await get({ path: '/?own' })).toMatchObject({ named: 'x-hook, x-sum', trailers: { ...SUM, 'x-hook': '1' } });
  });

  it.each([true, false])('come from an Express app, with buffer: %s', async (buffer) => {
    const legacy = express().get('/', (_request, response) => {
      response.set('Trailer', 'X-Sum').write('a');
      setTimeout(() => {
        response.addTrailers({ 'X-Sum': 7, 'Content-Length': 1 });
        response.end('b');
      }, 1);
    });
    const { get, logs } = await serve({ mounts: [{ path: '/old', handler: nodeHandler(legacy), buffer }] });
    const { body, named, trailers } = await get({ path: '/old' });
    expect([body, named, trailers]).toEqual(['ab', 'x-sum', SUM]);
    expect(logs.filter(({ level }) => level === 40)).toMatchObject([{ msg: expect.stringContaining('not sent') }]);
  });
});

describe('trailers', () => {
  it.each(BODIES)('after %s reach app.inject, and leave HTTP/1.0 unchunked', async (_, handler, body) => {
    const { app, url } = await start(routeOf(handler));
    expect(await app.inject('/')).toMatchObject({ body, trailers: SUM });
    const [head, ...rest] = (await rawRequest(url, 'GET / HTTP/1.0\r\n\r\n')).split('\r\n\r\n');
    expect(head).toMatch(/^HTTP\/1.1 200/);
    expect(head).not.toMatch(/trailer|chunked/i);
    expect(rest).toEqual([body]);
  });

  it('leave a connection fit for the next request', async () => {
    const { url } = await start(routeOf((ctx) => (ctx.query.sum && sum(ctx), 'ab')));
    const ask = (path: string, more = '') => `GET ${path} HTTP/1.1\r\nHost: a\r\n${more}\r\n`;
    const text = await rawRequest(url, ask('/?sum=1') + ask('/', 'Connection: close\r\n'));
    const [, first, second] = text.split('HTTP/1.1 200 OK');
    expect(first).toMatch(/\r\n\r\n2\r\nab\r\n0\r\nx-sum: 7\r\n\r\n$/);
    expect(first).not.toMatch(/content-length/i);
    expect(second).toMatch(/content-length: 2\r\n[^]*\r\nab$/);
    expect(second).not.toMatch(/trailer|chunked/i);
  });

  it.each<[string, Handler, RouteSettings, number]>([
    ['a throw', () => Promise.reject(new ForbiddenError()), {}, 403],
    ['a timeout', (ctx) => once(ctx.signal, 'abort').then(() => sum(ctx)), { timeout: 5 }, 503],
    ['reset()', ({ response }) => (response.reset(), 'text'), {}, 200],
    [
      'a throw that is caught after a flush',
      ({ response }) => response.flush().then(() => Promise.reject(new Error('no'))),
      { interceptors: [(_ctx, next) => next().catch(() => undefined)] },
      200,
    ],
  ])("of the handler are dropped by %s, and an interceptor's stay", async (_, then, settings, statusCode) => {
    const interceptors = [defineInterceptor({ name: 'a', before: ({ response }) => response.trailer('x-a', 'outer') })];
    const handler: Handler = (ctx) => (sum(ctx).trailer('x-a', 'inner'), then(ctx));
    const { app } = await build({ ...routeOf(handler, settings), interceptors });
    const sent = await app.inject('/');
    expect([sent.statusCode, sent.trailers]).toEqual([statusCode, { 'x-a': 'outer' }]);
  });

  it('leave the size of the body in the metrics', async () => {
    const { app } = await build(
      routeOf((ctx) => (sum(ctx), 'abc')),
      { plugins: [metrics({ registry: prometheusRegistry() })] },
    );
    await app.inject('/');
    expect(Object.values(only(await scrape(app), 'http_response_size_bytes_sum'))).toEqual([3]);
  });

  it('of an attempt that is retried are dropped', async () => {
    const factory = new Scripted();
    factory.on.commit = () => factory.calls.length === 1 && Promise.reject(conflict());
    const handler: Handler = ({ response }) => response.trailer(`x-${factory.calls.length}`, 'a').text('done');
    const { app } = await build({
      ...routeOf(handler, { transaction: { retries: 1 } }),
      providers: [{ provide: TransactionFactory, useValue: factory }],
    });
    expect((await app.inject('/')).trailers).toEqual({ 'x-2': 'a' });
  });

  it("of a handler keep its answer out of the cache, and an interceptor's follow each hit", async () => {
    const runs = { handler: 0, interceptor: 0 };
    const cache = { ttl: 60_000 };
    const own = await build(routeOf((ctx) => (sum(ctx), ++runs.handler), { cache }));
    const interceptors = [defineInterceptor({ name: 'sum', before: sum })];
    const around = await build(routeOf(() => ++runs.interceptor, { cache, interceptors }));
    for (const { app } of [own, own, around, around]) expect((await app.inject('/')).trailers).toEqual(SUM);
    expect(runs).toEqual({ handler: 2, interceptor: 1 });
  });

  it.each([{}, { http2: true }])('harm nothing when the client has left, with %p', async (fastify) => {
    const [started, over] = [gate(), gate()];
    const handler: Handler = async (ctx) => {
      started.open();
      await once(ctx.signal, 'abort');
      setImmediate(over.open);
      return sum(ctx).text('late');
    };
    const { url, logs } = await start(routeOf(handler), { fastify } as AppOptions);
    const client = 'http2' in fastify ? connect(url) : request(url).end();
    client.on('error', () => undefined);
    if ('request' in client) client.request().on('error', () => undefined);
    await started.opened;
    client.destroy();
    await over.opened;
    expect(logs.filter(({ level }) => level >= 50)).toEqual([]);
  });

  it.each<[string, unknown]>([
    ...['Content-Length', 'transfer-encoding', 'trailer', 'set-cookie', 'content-type', 'connection', 'http2-settings']
      .concat('', 'a b', ':status')
      .map((name): [string, unknown] => [name, '1']),
    ...['a\r\nb: c', '\0', '€', undefined, null, NaN, {}, [{}], () => 'a'].map((value): [string, unknown] => [
      'a',
      value,
    ]),
  ])('refuse %p: %p at the call', async (name, value) => {
    const { app } = await build(
      routeOf(({ response }) => {
        expect(() => response.trailer(name, value as string)).toThrow(/trailer|header/i);
        return 'text';
      }),
    );
    const sent = await app.inject('/');
    expect([sent.body, sent.trailers]).toEqual(['text', {}]);
  });
});
