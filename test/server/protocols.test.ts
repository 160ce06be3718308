import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import * as http from 'node:http';
import * as http2 from 'node:http2';
import * as https from 'node:https';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { Controller, Sse, TransactionFactory, type AppOptions, type Context, type ModuleOptions } from 'holdfast';
import { recordingTransactions } from 'holdfast/testing';
import { nodeHandler } from 'holdfast/web';
import { gate, rawRequest, start } from '../support/app';
import { until } from '../support/process';

const [key, cert] = ['key', 'crt'].map((kind) => readFileSync(join(__dirname, `fixtures/test-only.${kind}`)));

interface Call {
  head: Promise<Record<string, any>>;
  /** Rejects unless the response ended properly. */
  text(): Promise<string>;
  cancel(): void;
}

function overHttp1(url: string) {
  const { request, Agent } = url.startsWith('https') ? https : http;
  const agent = new Agent({ keepAlive: true, ca: cert });
  return (path: string, body?: string): Call => {
    const sent = request(url + path, {
      agent,
      method: body ? 'POST' : 'GET',
      headers: { 'content-type': 'application/json' },
    }).end(body);
    const response = once(sent, 'response').then(([message]) =>
      (message as http.IncomingMessage).on('error', () => undefined),
    );
    const head = response.then(({ headers, statusCode }) => ({ ...headers, status: statusCode }));
    head.catch(() => undefined);
    return {
      head,
      text: async () => (await (await response).toArray()).join(''),
      cancel: () => sent.on('error', () => undefined).destroy(),
    };
  };
}

function overHttp2(url: string) {
  const session = http2.connect(url, { ca: cert }).on('error', () => undefined);
  return (path: string, body?: string): Call => {
    const stream = session
      .request({ ':path': path, ':method': body ? 'POST' : 'GET', 'content-type': 'application/json' })
      .on('error', () => undefined)
      .end(body);
    const head = once(stream, 'response').then(([headers]) => ({ ...headers, status: headers[':status'] }));
    head.catch(() => undefined);
    return {
      head,
      text: async () => (await stream.toArray()).join(''),
      cancel: () => stream.close(http2.constants.NGHTTP2_CANCEL),
    };
  };
}

describe.each<[string, AppOptions['fastify']]>([
  ['HTTP/1.1', {}],
  ['HTTPS', { https: { key, cert } }],
  ['HTTP/2', { http2: true }],
  ['HTTP/2 over TLS', { http2: true, https: { key, cert, allowHTTP1: true } }],
])('over %s', (_name, fastify) => {
  async function serve(handler: (ctx: Context) => unknown, module: ModuleOptions = {}, timeout = 60_000) {
    const started = await start(
      { routes: [{ method: ['GET', 'POST'], path: '/', handler }], ...module },
      { fastify, shutdown: { timeout } },
    );
    return { ...started, call: (fastify!.http2 ? overHttp2 : overHttp1)(started.url) };
  }

  test('a body is read, a cookie is secure as the connection is, and a throw takes everything back', async () => {
    const { call } = await serve(async (ctx) => {
      ctx.response
        .cookie('a', '1')
        .header('connection', 'keep-alive')
        .write(JSON.stringify(await ctx.body()));
      if (ctx.query.fail) throw new Error();
    });
    const good = call('/', '{"a":1}');
    expect([/Secure/.test((await good.head)['set-cookie']), await good.text()]).toEqual([
      fastify!.https !== undefined,
      '{"a":1}',
    ]);
    const bad = call('/?fail=1', '{"a":1}');
    expect([(await bad.head)['set-cookie'], JSON.parse(await bad.text()).status]).toEqual([undefined, 500]);
  });

  test('a mounted listener gets the body', async () => {
    const { call } = await serve(() => undefined, {
      mounts: [{ path: '/old', handler: nodeHandler((req, res) => req.pipe(res)) }],
    });
    expect(await call('/old', 'sent').text()).toBe('sent');
  });

  test('a stream arrives whole, and one that fails cannot be taken for whole', async () => {
    const received = gate();
    const { call } = await serve(({ query }) =>
      Readable.from(
        (async function* () {
          yield 'x'.repeat(300_000);
          if (query.fail) throw (await received.opened, new Error('disk'));
          yield 'end';
        })(),
      ),
    );
    expect((await call('/').text()).length).toBe(300_003);
    const failing = call('/?fail=1');
    await failing.head;
    received.open();
    await expect(failing.text()).rejects.toThrow();
  });

  test('a disconnect aborts the signal and rolls back', async () => {
    const factory = recordingTransactions();
    const entered = gate<AbortSignal>();
    const { call } = await serve(({ signal }) => (entered.open(signal), once(signal, 'abort')), {
      transaction: true,
      providers: [{ provide: TransactionFactory, useValue: factory }],
    });
    const request = call('/');
    const signal = await entered.opened;
    request.cancel();
    await until(() => factory.events.length === 2);
    expect([signal.reason.code, factory.events]).toEqual(['CLIENT_DISCONNECTED', ['begin', 'rollback']]);
  });

  test('close lets a request finish, disposes only then, and waits for no idle connection or event stream', async () => {
    @Controller()
    class Events {
      @Sse('/events') async *events() {
        yield { data: 'hi' };
        await new Promise(() => undefined);
      }
    }
    const order: string[] = [];
    const [entered, finish] = [gate(), gate()];
    const { app, call } = await serve(
      async ({ query }) => (query.slow && (entered.open(), await finish.opened, order.push('handled')), 'done'),
      {
        controllers: [Events],
        providers: [{ provide: 'pool', useFactory: () => 1, dispose: () => order.push('disposed') }],
      },
    );
    const [slow, events] = [call('/?slow=1'), call('/events')];
    await Promise.all([entered.opened, events.head, call('/').text()]);
    // The deadline is beyond the test's own, so nothing here can be waiting for it.
    const closed = Promise.all([app.close(), app.close()]);
    expect(await events.text()).toContain('data: hi');
    finish.open();
    expect(await slow.text()).toBe('done');
    await closed;
    expect(order).toEqual(['handled', 'disposed']);
  });

  test('close lets a slow reader have all of a response that is already complete', async () => {
    const { app, call } = await serve(() => 'x'.repeat(12_000_000));
    const request = call('/');
    await request.head;
    const closed = app.close();
    await sleep(200);
    expect((await request.text()).length).toBe(12_000_000);
    await closed;
  });

  test('at the deadline a stuck handler is aborted, rolled back and answered, before providers are disposed', async () => {
    const factory = recordingTransactions();
    const entered = gate<AbortSignal>();
    const providers = [
      { provide: TransactionFactory, useFactory: () => factory, dispose: () => factory.events.push('disposed') },
    ];
    const { app, call } = await serve(
      ({ signal }) => (entered.open(signal), new Promise(() => undefined)),
      { transaction: true, providers },
      30,
    );
    const request = call('/');
    const signal = await entered.opened;
    const [text] = await Promise.all([request.text(), app.close()]);
    expect(JSON.parse(text)).toMatchObject({ status: 503, code: 'SHUTTING_DOWN' });
    expect([signal.aborted, factory.events]).toEqual([true, ['begin', 'rollback', 'disposed']]);
  });
});

test('close does not wait for a connection that never sent a request', async () => {
  const { app, url } = await start({}, { shutdown: { timeout: 60_000 } });
  const silent = rawRequest(url, '');
  await once(app.fastify.server, 'connection');
  await app.close();
  expect(await silent).toBe('');
});
