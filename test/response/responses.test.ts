import { once } from 'node:events';
import { createReadStream } from 'node:fs';
import { connect } from 'node:net';
import { PassThrough, Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  AlreadyFlushedError,
  BufferFullError,
  BufferLimit,
  Controller,
  Ctx,
  Get,
  Header,
  HttpCode,
  type Context,
  type FunctionRoute,
} from 'holdfast';
import { build, gate, rawRequest, start } from '../support/app';
import { until } from '../support/process';

const serve = (handler: (ctx: Context) => unknown, settings: Partial<FunctionRoute> = {}) =>
  start({ routes: [{ method: ['GET', 'POST'], path: '/', handler, ...settings }] });

describe('returned values', () => {
  const json = 'application/json; charset=utf-8';
  const bytes = 'application/octet-stream';
  test.each<[string, () => unknown, string | null, string]>([
    ['an object', () => ({ a: 1 }), json, '{"a":1}'],
    ['zero', () => 0, json, '0'],
    ['false', () => false, json, 'false'],
    ['null', () => null, json, 'null'],
    ['a string', () => '<b>', 'text/plain; charset=utf-8', '<b>'],
    ['an empty string', () => '', 'text/plain; charset=utf-8', ''],
    ['a view of bytes', () => new TextEncoder().encode('abc').subarray(1), bytes, 'bc'],
    ['a Node stream', () => Readable.from(['a', Buffer.from('b')]), bytes, 'ab'],
    ['an empty stream', () => Readable.from([]), bytes, ''],
    ['a web stream', () => new Blob(['web']).stream(), bytes, 'web'],
    ['a thenable', () => ({ then: (resolve) => resolve([1]) }), json, '[1]'],
  ])('%s', async (_what, handler, type, body) => {
    const response = await fetch((await serve(handler)).url);
    expect([response.status, response.headers.get('content-type'), await response.text()]).toEqual([200, type, body]);
  });

  test('a web Response is sent as it is', async () => {
    const headers = [
      ['set-cookie', 'a=1'],
      ['set-cookie', 'b=2'],
      ['content-type', 'text/csv'],
    ] as [string, string][];
    const response = await fetch((await serve(() => new Response('x,y', { status: 418, headers }))).url, {
      method: 'POST',
    });
    expect([
      response.status,
      response.headers.getSetCookie(),
      response.headers.get('content-type'),
      await response.text(),
    ]).toEqual([418, ['a=1', 'b=2'], 'text/csv', 'x,y']);
  });

  test('the status is 201 for POST, 204 for nothing, and whatever was set, even after writes', async () => {
    const status = async (handler: (ctx: Context) => unknown) =>
      (await fetch((await serve(handler)).url, { method: 'POST' })).status;
    expect(await status(() => 1)).toBe(201);
    expect(await status(() => undefined)).toBe(204);
    expect(await status(({ response }) => response.header('a', 'b'))).toBe(204);
    expect(await status(({ response }) => void (response.write('x'), (response.status = 202)))).toBe(202);
  });

  test('a value that JSON cannot hold is a clean 500', async () => {
    const loop: any = {};
    loop.self = loop;
    const response = await fetch((await serve(({ response }) => (response.header('x-a', '1'), loop))).url);
    expect([response.status, response.headers.get('x-a')]).toEqual([500, null]);
  });

  test('json, html, headers and cookies', async () => {
    const { url } = await serve(({ response, query }) => {
      response.cookie('a', 'x y', { maxAge: 60_000 }).clearCookie('b').header('x-gone', '1').removeHeader('X-Gone');
      response.appendHeader('link', 'one').appendHeader('Link', 'two');
      if (query.html) response.html('<p>');
      else response.json('text');
    });
    const response = await fetch(url);
    expect([await response.text(), response.headers.get('link'), response.headers.has('x-gone')]).toEqual([
      '"text"',
      'one, two',
      false,
    ]);
    expect(response.headers.getSetCookie()).toEqual([
      'a=x%20y; Max-Age=60; Path=/; HttpOnly; SameSite=Lax',
      'b=; Max-Age=0; Path=/; Expires=Thu, 01 Jan 1970 00:00:00 GMT; HttpOnly; SameSite=Lax',
    ]);
    expect((await fetch(`${url}?html=1`)).headers.get('content-type')).toBe('text/html; charset=utf-8');
  });
});

describe('a throw', () => {
  test("takes back the handler's status, body, headers and cookies, and keeps the interceptors'", async () => {
    const { url } = await serve(
      async ({ response }) => {
        response.status = 202;
        response
          .cookie('handler', '1')
          .header('cache-control', 'max-age=60')
          .header('x-in', 'overwritten')
          .write('<html>half');
        throw new Error('secret');
      },
      {
        interceptors: [
          async ({ response }, next) => {
            response.header('x-in', '1').cookie('in', '1');
            try {
              await next();
            } finally {
              response.header('x-out', String(response.getHeader('cache-control')));
            }
          },
        ],
      },
    );
    const response = await fetch(url);
    expect(Object.fromEntries(response.headers)).toMatchObject({
      'x-in': '1',
      'x-out': 'undefined',
      'set-cookie': expect.stringMatching(/^in=1/),
      'content-type': expect.stringContaining('application/problem+json'),
    });
    expect([response.headers.getSetCookie().length, response.headers.has('cache-control')]).toEqual([1, false]);
    expect(await response.json()).toEqual({
      title: 'Internal Server Error',
      status: 500,
      requestId: expect.any(String),
    });
  });

  test('takes back @Header and @HttpCode, also when an interceptor throws after the handler', async () => {
    @Controller()
    class Things {
      @Get() @Header('cache-control', 'max-age=60') @HttpCode(202) get() {
        return 'ok';
      }
    }
    const { app } = await build({
      controllers: [Things],
      interceptors: [
        async (ctx, next) => {
          await next();
          if (ctx.query.fail) throw new Error();
        },
      ],
    });
    expect(await app.inject('/')).toMatchObject({ statusCode: 202, headers: { 'cache-control': 'max-age=60' } });
    const failed = await app.inject('/?fail=1');
    expect([failed.statusCode, failed.headers['cache-control']]).toEqual([500, undefined]);
  });

  test.each<[string, (ctx: Context) => unknown]>([
    ['a header', ({ response, query }) => response.header('x-name', query.v!)],
    ["a header's name", ({ response, query }) => response.header(String(query.v), '1')],
    ['a redirect', ({ response, query }) => response.redirect(String(query.v))],
    ["a cookie's path", ({ response, query }) => response.cookie('a', 'b', { path: String(query.v) })],
  ])('a line break in %s never splits the response', async (_what, handler) => {
    const text = await rawRequest(
      (await serve(handler)).url,
      'GET /?v=a%0D%0Ax-evil:1 HTTP/1.1\r\nHost: x\r\nConnection: close\r\n\r\n',
    );
    expect(text).toMatch(/^HTTP\/1.1 500/);
    expect(text).not.toContain('x-evil');
  });

  test('reset() does the same on request', async () => {
    const { url } = await serve(({ response }) => {
      response.header('x-a', '1').write('draft');
      response.reset();
      response.write('final');
    });
    const response = await fetch(url);
    expect([await response.text(), response.headers.has('x-a')]).toEqual(['final', false]);
  });

  test('write() past the limit throws BufferFullError', async () => {
    let thrown: unknown;
    const { url } = await serve(({ response }) => (response.write('1234'), response.write('é')), {
      bufferLimit: 5,
      onError: (error) => void (thrown = error),
    });
    expect((await fetch(url)).status).toBe(500);
    expect(thrown).toBeInstanceOf(BufferFullError);
  });

  test.each([
    ['/usual', 16 * 1024 * 1024],
    ['/small', 5],
  ])('the buffer of %s holds %i bytes and no more', async (path, limit) => {
    @Controller()
    class Pages {
      @Get('/usual') usual(@Ctx() { query, response }: Context) {
        response.write(Buffer.alloc(Number(query.size)));
      }
      @Get('/small') @BufferLimit(5) small(@Ctx() ctx: Context) {
        this.usual(ctx);
      }
    }
    const { app } = await build({ controllers: [Pages] });
    const full = await app.inject(`${path}?size=${limit}`);
    expect([full.statusCode, full.rawPayload.length]).toEqual([200, limit]);
    expect((await app.inject(`${path}?size=${limit + 1}`)).statusCode).toBe(500);
  });
});

describe('flush', () => {
  test('sends the head and what is there at once, and the rest later', async () => {
    const [first, second] = [gate(), gate()];
    const { url } = await serve(async ({ response }) => {
      await response.header('x-a', '1').flush();
      await first.opened;
      response.write('one');
      await second.opened;
      expect(() => response.header('x-b', '1')).toThrow(AlreadyFlushedError);
      expect(() => response.reset()).toThrow(AlreadyFlushedError);
      return 'two';
    });
    const response = await fetch(url);
    const reader = response.body!.pipeThrough(new TextDecoderStream()).getReader();
    expect([response.status, response.headers.get('x-a')]).toEqual([200, '1']);
    first.open();
    expect((await reader.read()).value).toBe('one');
    second.open();
    expect([(await reader.read()).value, (await reader.read()).done]).toEqual(['two', true]);
  });

  test('an error afterwards is logged and cuts the connection', async () => {
    const received = gate();
    const { url, logs } = await serve(async ({ response }) => {
      response.write('part');
      await response.flush();
      await received.opened;
      throw new Error('late');
    });
    const response = await fetch(url);
    received.open();
    await expect(response.text()).rejects.toThrow();
    await until(() => logs.some((line) => line.level === 50 && line.err?.message === 'late'));
  });

  test('waits for a slow reader, and rejects when it leaves', async () => {
    let written = 0;
    const stopped = gate<any>();
    const { url } = await serve(async ({ response }) => {
      try {
        for (; written < 1000; written++) {
          response.write(Buffer.alloc(1 << 20));
          await response.flush();
        }
      } catch (error) {
        stopped.open(error);
      }
    });
    const response = await fetch(url);
    await sleep(200);
    await response.body!.cancel();
    expect((await stopped.opened).code).toBe('CLIENT_DISCONNECTED');
    expect(written).toBeLessThan(50);
  });
});

describe('streams', () => {
  test.each<[string, () => unknown]>([
    ['a missing file', () => createReadStream('/no/such/file')],
    ['a stream of objects', () => Readable.from([{ a: 1 }])],
    ['a web stream that fails', () => new ReadableStream({ pull: (controller) => controller.error(new Error('no')) })],
  ])('%s gives an ordinary error response, even behind a slow interceptor', async (_what, stream) => {
    const { url } = await serve(({ response }) => (response.header('content-disposition', 'attachment'), stream()), {
      interceptors: [
        async (_ctx, next) => {
          await next();
          await sleep(20);
        },
      ],
    });
    const response = await fetch(url);
    expect([
      response.status,
      response.headers.has('content-disposition'),
      ((await response.json()) as any).title,
    ]).toEqual([500, false, 'Internal Server Error']);
  });

  test('one that fails after a chunk cuts the connection, and resets it for HTTP/1.0', async () => {
    let received = gate();
    const { url } = await serve(() =>
      Readable.from(
        (async function* () {
          yield 'part';
          await received.opened;
          throw new Error('disk');
        })(),
      ),
    );
    const response = await fetch(url);
    received.open();
    await expect(response.text()).rejects.toThrow();

    // Node's client can report a reset that arrives with unread data as a plain end, so the chunk is read first.
    received = gate();
    const socket = connect(Number(new URL(url).port), '127.0.0.1');
    socket.write('GET / HTTP/1.0\r\n\r\n');
    socket.on('data', (chunk) => String(chunk).endsWith('part') && received.open());
    await expect(once(socket, 'close')).rejects.toMatchObject({ code: 'ECONNRESET' });
  });

  test.each([2, 9])('one that does not have its declared length of %d cuts the connection', async (length) => {
    const { url } = await serve(({ response }) => (response.header('content-length', length), Readable.from(['abcd'])));
    await expect(fetch(url).then((response) => response.text())).rejects.toThrow();
  });

  test.each([true, false])('one is destroyed on a disconnect (it has started: %s)', async (started) => {
    const stream = new PassThrough();
    const called = gate();
    if (started) stream.write('x');
    const { url } = await serve(() => (called.open(), stream));
    const controller = new AbortController();
    const request = fetch(url, { signal: controller.signal }).catch(() => undefined);
    await (started ? request : called.opened);
    controller.abort();
    await until(() => stream.destroyed);
  });

  test('one that is never sent is destroyed: for HEAD, and after a throw', async () => {
    const streams: Readable[] = [];
    const { url } = await serve(
      () =>
        streams[
          streams.push(
            new Readable({
              read() {
                this.push('x');
              },
            }),
          ) - 1
        ],
      {
        interceptors: [
          async (ctx, next) => {
            await next();
            if (ctx.method === 'POST') throw new Error();
          },
        ],
      },
    );
    expect([(await fetch(url, { method: 'HEAD' })).status, (await fetch(url, { method: 'POST' })).status]).toEqual([
      200, 500,
    ]);
    expect(streams.map((stream) => stream.destroyed)).toEqual([true, true]);
  });
});

describe('timeouts and the signal', () => {
  test('a timeout answers 503 at once and aborts the signal; later writes go nowhere', async () => {
    const [answered, finished] = [gate(), gate<any>()];
    const { url } = await serve(
      async ({ response, signal }) => {
        response.cookie('early', '1');
        await new Promise((resolve) => signal.addEventListener('abort', resolve));
        response.header('x-late', '1').write('late');
        await answered.opened;
        response.status = 200;
        response.json({});
        finished.open(signal.reason);
        throw new Error('later still');
      },
      {
        timeout: 20,
        onError: async (error) => (await sleep(10), { code: error.code }),
        interceptors: [(ctx, next) => (ctx.response.header('x-in', '1'), next())],
      },
    );
    const response = await fetch(url);
    answered.open();
    expect([response.status, await response.json()]).toEqual([503, { code: 'TIMEOUT' }]);
    expect(['set-cookie', 'x-late', 'x-in'].map((name) => response.headers.has(name))).toEqual([false, false, true]);
    expect((await finished.opened).code).toBe('TIMEOUT');
  });

  test('a handler does not start once its deadline has passed', async () => {
    const handler = jest.fn();
    const [answered, passed] = [gate(), gate()];
    const { url } = await serve(handler, {
      timeout: 10,
      interceptors: [
        async (_ctx, next) => {
          await answered.opened;
          await next().finally(passed.open);
        },
      ],
    });
    expect((await fetch(url)).status).toBe(503);
    answered.open();
    await passed.opened;
    expect(handler).not.toHaveBeenCalled();
  });

  test('the signal aborts on a disconnect, but not after a body was read or a response was sent', async () => {
    const signals: AbortSignal[] = [];
    const { app, url } = await serve(async (ctx) => {
      await ctx.body();
      signals.push(ctx.signal);
      if (ctx.method === 'GET') await new Promise((resolve) => ctx.signal.addEventListener('abort', resolve));
    });
    await fetch(url, { method: 'POST', body: '{}', headers: { 'content-type': 'application/json' } });
    const controller = new AbortController();
    void fetch(url, { signal: controller.signal }).catch(() => undefined);
    await until(() => signals.length === 2);
    controller.abort();
    await app.close();
    expect(signals.map((signal) => signal.reason?.code)).toEqual([undefined, 'CLIENT_DISCONNECTED']);
  });
});

describe('cookie prefixes', () => {
  it.each(['__Host-a', '__host-a', '__SECURE-a'])('marks %s secure, as browsers require', async (name) => {
    const { url } = await serve((ctx) => void ctx.response.cookie(name, '1'));
    expect((await fetch(url)).headers.get('set-cookie')).toContain('; Secure');
  });
});

describe('the body from onError', () => {
  it.each([{}, Object.create(null)])('is JSON on a route with another codec: %p', async (base) => {
    const { url } = await serve(() => Promise.reject(new Error('no')), {
      codecs: [{ mediaTypes: ['application/x-own'], decode: () => ({}), encode: () => Buffer.from('own') }],
      onError: () => Object.assign(base, { failed: true }),
    });
    const response = await fetch(url);
    expect([response.status, await response.text()]).toEqual([500, '{"failed":true}']);
  });
});
