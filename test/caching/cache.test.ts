import { hash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { Exclude } from 'class-transformer';
import {
  bearerAuth,
  Cache,
  CacheStore,
  Controller,
  Get,
  Header,
  MemoryCacheStore,
  NotFoundError,
  Post,
  TransactionFactory,
  type Codec,
  type Context,
  type InterceptorFunction,
  type RouteSettings,
} from 'holdfast';
import { gate, problemsOf, start } from '../support/app';
import { until } from '../support/process';

const ttl = 3_600_000;
type Handler = (ctx: Context, run: number) => unknown;

/** An app with one cached route, which by default answers with the number of its run. */
async function cached(handler: Handler = (_, run) => ({ run }), settings: RouteSettings = {}, providers: any[] = []) {
  const state = { runs: 0, arrived: 0 };
  const count: InterceptorFunction = (_, next) => (state.arrived++, next());
  const route = {
    method: ['GET', 'POST'],
    path: '/*',
    handler: (ctx: Context) => handler(ctx, ++state.runs),
    ...settings,
  };
  const started = await start({ cache: { ttl }, interceptors: [count], routes: [route], providers });
  const get = (url = '/a', headers = {}) => started.app.inject({ url, headers });
  return { ...started, state, get };
}

const envelope: InterceptorFunction = async (ctx, next) => {
  await next();
  ctx.response.body = { data: ctx.response.body, for: ctx.headers['x-for'] };
};
const json: Codec = { mediaTypes: ['application/json'], encode: (value) => JSON.stringify(value) };
const keys: Codec = { mediaTypes: ['text/csv'], encode: (value) => Object.keys(value as object).join() };

afterEach(() => jest.restoreAllMocks());

describe('a cached route', () => {
  it('answers again from the cache, by URL and host, until its time is up', async () => {
    const { app, get } = await cached();
    const bodies = [
      await get(),
      await get(),
      await get('/a?page=2'),
      await get('/b'),
      await get('/a', { host: 'other.test' }),
    ];
    expect(bodies.map((response) => response.json().run)).toEqual([1, 1, 2, 3, 4]);
    expect((await app.inject({ method: 'POST', url: '/a' })).json().run).toBe(5);
    expect((await app.inject({ method: 'HEAD', url: '/a' })).headers.etag).toBe(bodies[0].headers.etag);
    jest.spyOn(Date, 'now').mockReturnValue(Date.now() + ttl);
    expect((await get()).json().run).toBe(6);
  });

  it.each<[string, Handler]>([
    ['JSON', () => ({ name: 'José' })],
    ['null', () => null],
    ['a date', () => new Date(0)],
    ['text', () => 'José'],
    ['bytes', () => Buffer.from([0, 10, 255])],
    ['a page', (ctx) => ctx.response.html('<p>José</p>')],
    ['writes', (ctx) => ['a', 'b'].forEach((chunk) => ctx.response.write(chunk))],
  ])('gives %s the same on a hit, even if an interceptor looks at it', async (_, handler) => {
    const look: InterceptorFunction = async (ctx, next) => void (await next(), ctx.response.body);
    for (const interceptors of [[], [look]]) {
      const { get, state } = await cached(handler, { interceptors });
      const [miss, hit] = [await get(), await get()].map(({ statusCode, headers, rawPayload }) => [
        statusCode,
        headers['content-type'],
        headers.etag,
        rawPayload,
      ]);
      expect(hit).toEqual(miss);
      expect(state.runs).toBe(1);
    }
  });

  it('keeps @Header, and never an excluded field', async () => {
    class Account {
      name = 'ann';
      @Exclude() password = 'secret';
    }
    let runs = 0;
    @Controller()
    class Accounts {
      @Get('/a') @Cache({ ttl }) @Header('x-kind', 'account') get() {
        return (runs++, { user: new Account() });
      }
    }
    const { app } = await start({ controllers: [Accounts], interceptors: [envelope] });
    for (const response of [await app.inject('/a'), await app.inject('/a')]) {
      expect([response.json(), response.headers['x-kind']]).toEqual([{ data: { user: { name: 'ann' } } }, 'account']);
    }
    expect(runs).toBe(1);
  });

  it('runs the interceptors on a hit, and replays none of their headers', async () => {
    const stamp: InterceptorFunction = (ctx, next) => (
      ctx.response.header('x-trail', String(ctx.headers['x-for'])),
      next()
    );
    const handler: Handler = (ctx, run) => (ctx.response.appendHeader('x-trail', 'handler'), { run });
    const { get } = await cached(handler, { interceptors: [stamp, envelope] });
    const ann = await get('/a', { 'x-for': 'ann' });
    const bob = await get('/a', { 'x-for': 'bob', 'if-none-match': ann.headers.etag });
    expect([bob.json(), bob.headers['x-trail']]).toEqual([{ data: { run: 1 }, for: 'bob' }, ['bob', 'handler']]);
  });

  it('answers 304 to a matching tag, on a hit and on a miss', async () => {
    const { app, url, get } = await cached(() => 'same');
    const etag = String((await get()).headers.etag);
    for (const tags of [etag, `"other", ${etag.slice(2)}`, '*']) {
      const response = await fetch(`${url}/a`, { headers: { 'if-none-match': tags } });
      expect([response.status, response.headers.get('etag'), await response.text()]).toEqual([304, etag, '']);
      await app.get(CacheStore).delete('');
    }
    expect((await get('/a', { 'if-none-match': '"other"' })).body).toBe('same');
  });

  it("prefers the handler's own tag", async () => {
    const { get } = await cached((ctx) => (ctx.response.header('etag', '"v7"'), 'a'));
    expect((await get()).headers.etag).toBe('"v7"');
    expect((await get('/a', { 'if-none-match': '"v7"' })).statusCode).toBe(304);
  });

  it('keeps each negotiated type apart', async () => {
    const { get, state } = await cached(undefined, { codecs: [json, keys] });
    for (let i = 0; i < 2; i++) {
      expect((await get('/a', { accept: 'application/json' })).body).toBe('{"run":1}');
      const csv = await get('/a', { accept: 'text/csv' });
      expect([csv.body, csv.headers['content-type'], csv.headers.vary]).toEqual([
        'run',
        expect.stringMatching(/^text\/csv/),
        expect.stringMatching(/^accept$/i),
      ]);
    }
    expect(state.runs).toBe(2);
  });

  it('is emptied by prefix, or by prefix and path', async () => {
    const { app, get } = await cached(undefined, { cache: { ttl, prefix: 'pages' } });
    const runs = async () => [(await get('/a')).json().run, (await get('/b')).json().run];
    await runs();
    await app.get(CacheStore).delete('pages:/b');
    expect(await runs()).toEqual([1, 3]);
    await app.get(CacheStore).delete('pages');
    expect(await runs()).toEqual([4, 5]);
  });
});

describe('the cache does not keep', () => {
  const header =
    (name: string, value: string): Handler =>
    (ctx) => (ctx.response.header(name, value), 'a');
  const after =
    (change: (ctx: Context) => unknown): InterceptorFunction =>
    async (ctx, next) =>
      void (await next(), change(ctx));
  const swallow: InterceptorFunction = (ctx, next) => next().catch(() => ctx.response.text('fallback'));

  it.each<[string, Handler | undefined, RouteSettings?]>([
    ['an error', () => Promise.reject(new NotFoundError())],
    ['another status', (ctx) => ((ctx.response.status = 202), 'a')],
    ['a cookie', (ctx) => (ctx.response.cookie('a', '1'), 'a')],
    ['no-store', header('cache-control', 'no-store')],
    ['private', header('cache-control', 'max-age=5, private')],
    ['what varies by cookie', header('vary', 'Accept, Cookie')],
    ['a stream', () => Readable.from(['a'])],
    ['a flushed response', (ctx) => (ctx.response.write('a'), ctx.response.flush())],
    ['a body over 8 MiB', () => Buffer.alloc(8 * 2 ** 20 + 1)],
    ["an interceptor's cookie", undefined, { interceptors: [after((ctx) => ctx.response.cookie('a', '1'))] }],
    [
      "an interceptor's Vary",
      undefined,
      { interceptors: [after((ctx) => ctx.response.header('vary', 'Accept-Language'))] },
    ],
    ['what an interceptor failed', undefined, { interceptors: [after(() => JSON.parse('{'))] }],
    ['a failure that became a 200', undefined, { interceptors: [swallow, after(() => JSON.parse('{'))] }],
    [
      "the answer to an interceptor's user",
      undefined,
      { interceptors: [(ctx: Context, next: any) => ((ctx.user = 'ann'), next())] },
    ],
    ["a codec's bytes whose value an interceptor changes", undefined, { codecs: [keys], interceptors: [envelope] }],
    ['what has no key', undefined, { cache: { ttl, key: () => undefined } }],
  ])('%s', async (...[, handler, settings]) => {
    const { get, state } = await cached(handler, settings);
    await get();
    await get();
    expect(state.runs).toBe(2);
  });

  it('the answer to a GET with a body', async () => {
    const { app, get } = await cached();
    await app.inject({ method: 'GET', url: '/a', payload: { q: 1 } });
    expect((await get()).json().run).toBe(2);
  });

  it('a response whose transaction did not commit', async () => {
    const commit = jest.fn().mockRejectedValueOnce(new Error('deferred constraint')).mockResolvedValue(undefined);
    const begin = jest.fn(async () => ({ db: {}, commit, rollback: async () => undefined }));
    const { get } = await cached(undefined, { transaction: true }, [
      { provide: TransactionFactory, useValue: { db: {}, begin } },
    ]);
    expect((await get()).statusCode).toBe(500);
    expect([(await get()).json().run, (await get()).json().run]).toEqual([2, 2]);
    expect(begin).toHaveBeenCalledTimes(2);
  });

  it('what was being computed during an invalidation, nor hand it to a later request', async () => {
    const slow = gate();
    const { app, get, state } = await cached(async (_, run) => (run === 1 && (await slow.opened), { run }));
    const old = get().then((response) => response.json().run);
    await until(() => state.runs === 1);
    await app.get(CacheStore).delete('/a');
    expect((await get()).json().run).toBe(2);
    slow.open();
    expect([await old, (await get()).json().run]).toEqual([1, 2]);
  });
});

describe('with authentication', () => {
  const secured = { auth: 'required', authenticator: bearerAuth({ verify: (name) => name }) } as const;
  const as = (name: string) => ({ authorization: `Bearer ${name}` });

  it('each key and URL has its own entry, and a hit still needs a user', async () => {
    const { get } = await cached(undefined, { ...secured, cache: { ttl, key: async (ctx) => ctx.user as string } });
    const responses = [
      await get('/a', as('ann')),
      await get('/a', as('bob')),
      await get('/b', as('ann')),
      await get('/a', as('ann')),
    ];
    expect(responses.map((response) => response.json().run)).toEqual([1, 2, 3, 1]);
    expect(responses[3].headers['cache-control']).toBe('private');
    expect((await get()).statusCode).toBe(401);
  });

  it('a key that is an object is an error', async () => {
    const { get } = await cached(undefined, {
      ...secured,
      cache: { ttl, key: (ctx) => ({ user: ctx.user }) as never },
    });
    expect((await get('/a', as('ann'))).statusCode).toBe(500);
  });

  it.each(['required', 'optional'] as const)('that is %s, no key stops start-up', async (auth) => {
    const routes = [{ method: 'GET', path: '/', handler: () => 'a' }];
    expect(await problemsOf({ ...secured, auth, cache: { ttl }, routes })).toMatchObject([{ code: 'UNSAFE_CACHE' }]);
  });
});

describe('concurrent misses', () => {
  const down = () => Promise.reject(new Error('down'));

  async function crowd(handler: Handler, providers: unknown[] = []) {
    const slow = gate();
    const { get, state } = await cached(async (ctx, run) => (await slow.opened, handler(ctx, run)), {}, providers);
    const all = Promise.all(Array.from({ length: 20 }, () => get()));
    await until(() => state.arrived === 20);
    slow.open();
    return { responses: await all, state, get };
  }

  it('run the handler once', async () => {
    const { responses, state } = await crowd((_, run) => `run ${run}`);
    expect([new Set(responses.map(({ body }) => body)), state.runs]).toEqual([new Set(['run 1']), 1]);
  });

  it('run it once while the store is down, which is a miss', async () => {
    const { responses, get } = await crowd(
      (_, run) => `run ${run}`,
      [{ provide: CacheStore, useValue: { get: down, set: down } }],
    );
    expect(new Set(responses.map(({ body }) => body))).toEqual(new Set(['run 1']));
    expect((await get()).body).toBe('run 2');
  });

  it('share no cookie', async () => {
    const { responses } = await crowd((ctx, run) => (ctx.response.cookie('run', String(run)), 'a'));
    expect(new Set(responses.map(({ cookies }) => cookies[0].value)).size).toBe(20);
  });

  it('share no failure', async () => {
    const { responses } = await crowd((_, run) => (run === 1 ? down() : 'a'));
    expect(responses.filter(({ statusCode }) => statusCode === 200)).toHaveLength(19);
  });

  it('find a new leader when the first client leaves', async () => {
    const slow = gate();
    const { url, state } = await cached(async (_, run) => (run === 1 && (await slow.opened), `run ${run}`));
    const leaving = new AbortController();
    const first = fetch(`${url}/a`, { signal: leaving.signal }).catch(() => undefined);
    await until(() => state.runs === 1);
    const others = Promise.all([1, 2, 3].map(async () => (await fetch(`${url}/a`)).text()));
    await until(() => state.arrived === 4);
    leaving.abort();
    expect(await others).toEqual(['run 2', 'run 2', 'run 2']);
    slow.open();
    await first;
  });

  it('do not wait for a leader that streams', async () => {
    const slow = gate();
    const { get, state } = await cached(async (ctx, run) =>
      run === 1 ? void (await ctx.response.flush(), await slow.opened) : 'second',
    );
    const first = Promise.resolve(get());
    await until(() => state.runs === 1);
    expect((await get()).body).toBe('second');
    slow.open();
    await first;
  });
});

describe('a stored entry', () => {
  const fixture = readFileSync(join(__dirname, 'entry-v1.bin'));
  const second = readFileSync(join(__dirname, 'entry-v2.bin'));
  const storedAt = 1_800_000_000_000;
  const holding = (bytes: Uint8Array) => [
    { provide: CacheStore, useValue: { get: () => bytes, set: () => undefined } },
  ];

  it('of format 1 is read', async () => {
    const response = await (await cached(undefined, {}, holding(fixture))).get();
    expect([response.json(), response.headers['x-kind']]).toEqual([{ name: 'José' }, 'account']);
  });

  it('of format 2 is read', async () => {
    jest.spyOn(Date, 'now').mockReturnValue(storedAt + 7500);
    const response = await (await cached(undefined, {}, holding(second))).get();
    expect([response.json(), response.headers]).toMatchObject([{ name: 'José' }, { 'x-kind': 'account', age: '7' }]);
  });

  it('is written in format 2', async () => {
    jest.spyOn(Date, 'now').mockReturnValue(storedAt);
    const set = jest.spyOn(MemoryCacheStore.prototype, 'set');
    await (await cached((ctx) => (ctx.response.header('x-kind', 'account'), { name: 'José' }))).get();
    expect(Buffer.from(set.mock.calls[0][1]).toString()).toBe(second.toString());
  });

  it('under a key of release 0.1.0 is not found', async () => {
    const { app, get } = await cached();
    const digest = hash('sha256', JSON.stringify(['shop.test', '/a', null, null]), 'base64url');
    await app.get(CacheStore).set(`/a#${digest}`, fixture, ttl);
    expect((await get('/a', { host: 'shop.test' })).json()).toEqual({ run: 1 });
  });

  it.each(['', 'null\n', '{"v":1', fixture.toString().replace('"v":1', '"v":2')])(
    'that reads %j is a miss',
    async (text) => {
      expect((await (await cached(undefined, {}, holding(Buffer.from(text)))).get()).json()).toEqual({ run: 1 });
    },
  );
});

it('a store that fails to save leaves the response as it was', async () => {
  const store = { get: () => undefined, set: () => Promise.reject(new Error('full')) };
  const { get, logs } = await cached(undefined, {}, [{ provide: CacheStore, useValue: store }]);
  expect((await get()).json()).toEqual({ run: 1 });
  expect(JSON.stringify(logs)).toContain('the cache store is down');
});

it.each([{ ttl: 0 }, { ttl: '1m' }, { prefix: 1 }, { key: 'user' }, { tll: 1 }])(
  'the cache %j stops start-up',
  async (options) => {
    const routes = [{ method: 'GET', path: '/', handler: () => 'a', cache: { ttl, ...options } as never }];
    expect(await problemsOf({ routes })).toEqual([
      { code: 'INVALID_SETTING', message: expect.stringContaining(Object.keys(options)[0]) },
    ]);
  },
);

it('@Cache on a POST method stops start-up', async () => {
  @Controller()
  class Orders {
    @Post() @Cache({ ttl }) add() {}
  }
  expect(await problemsOf({ controllers: [Orders] })).toEqual([
    { code: 'INVALID_SETTING', message: expect.stringContaining('Orders.add') },
  ]);
});
