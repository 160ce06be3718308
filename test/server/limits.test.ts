import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect, type ClientHttp2Session, type ClientHttp2Stream } from 'node:http2';
import { join } from 'node:path';
import { connect as connectTls } from 'node:tls';
import { TransactionFactory, type AppOptions, type Context, type ModuleOptions, type Plugin } from 'holdfast';
import { recordingTransactions } from 'holdfast/testing';
import { cors } from 'holdfast/web';
import { gate, start } from '../support/app';
import { until } from '../support/process';

const [key, cert] = ['key', 'crt'].map((kind) => readFileSync(join(__dirname, `fixtures/test-only.${kind}`)));
const sessions: ClientHttp2Session[] = [];
const POST = { ':method': 'POST', 'content-type': 'application/json' };
const routeOf = (handler: (ctx: Context) => unknown) => [{ method: ['GET', 'POST'], path: '/', handler }];

async function answerOf(stream: ClientHttp2Stream) {
  const [head] = await once(stream, 'response');
  let text = '';
  await once(
    stream.on('data', (chunk) => (text += chunk)),
    'end',
  );
  return [head[':status'], text && JSON.parse(text).code];
}

describe.each(['h2c', 'TLS'])('HTTP/2 over %s', (kind) => {
  afterEach(() => sessions.splice(0).forEach((session) => session.destroy()));

  async function serve(module: ModuleOptions, own: AppOptions['fastify'] = {}, node = {}) {
    const statuses: number[] = [];
    const watch: Plugin = {
      name: 'watch',
      setup: (host) => host.on('response', ({ status }) => statuses.push(status)),
    };
    const fastify = { ...own, http2: true, ...(kind === 'TLS' ? { https: { key, cert, ...node } } : { http: node }) };
    const { url, logs } = await start(module, { fastify, plugins: [watch, cors({ origins: ['https://a.test'] })] });
    const session = connect(url, { ca: cert }).on('error', () => undefined);
    sessions.push(session);
    const lines = () => logs.filter(({ msg }) => msg === 'request').map(({ status, code }) => [status, code]);
    return { session, statuses, lines, logs };
  }

  test.each([{ 'x-big': 'a'.repeat(40_000) }, { ':path': `/?${'a'.repeat(20_000)}`, ...POST, expect: '100-continue' }])(
    'refuses large headers, reports that, and goes on serving',
    async (headers) => {
      const handler = jest.fn();
      const { session, statuses, lines } = await serve({ routes: routeOf(handler) });
      expect(await answerOf(session.request(headers))).toEqual([431, 'HEADERS_TOO_LARGE']);
      expect([statuses, lines(), handler.mock.calls]).toEqual([[431], [[431, 'HEADERS_TOO_LARGE']], []]);
      expect(await answerOf(session.request())).toEqual([204, '']);
      expect(session.remoteSettings.maxConcurrentStreams).toBe(1000);
    },
  );

  test("a refusal has the plugins' headers", async () => {
    const { session } = await serve({ routes: routeOf(() => undefined) });
    const stream = session.request({ origin: 'https://a.test', 'x-big': 'a'.repeat(40_000) });
    const [head] = await once(stream.resume(), 'response');
    expect([head[':status'], head['access-control-allow-origin']]).toEqual([431, 'https://a.test']);
  });

  test('goes by maxHeaderSize', async () => {
    const { session } = await serve({ routes: routeOf(() => undefined) }, {}, { maxHeaderSize: 50_000 });
    expect(await answerOf(session.request({ 'x-big': 'a'.repeat(40_000) }))).toEqual([204, '']);
  });

  test.each(['reads', 'ignores'])('refuses a late body, and a handler that %s it commits nothing', async (use) => {
    const [refused, finished] = [gate(), gate()];
    const transactions = recordingTransactions();
    const handler = async (ctx: Context) => {
      try {
        return await (use === 'reads' ? ctx.body() : refused.opened);
      } finally {
        finished.open();
      }
    };
    const { session, statuses, lines, logs } = await serve(
      {
        routes: routeOf(handler),
        transaction: true,
        providers: [{ provide: TransactionFactory, useValue: transactions }],
      },
      { requestTimeout: 200 },
    );
    const stream = session.request(POST).on('error', () => undefined);
    stream.write('{"a":');
    const answer = await answerOf(stream);
    stream.end('1}');
    refused.open();
    await finished.opened;
    await until(() => statuses.length > 0 && transactions.events.length > 1);
    expect([answer, statuses, lines()]).toEqual([[408, 'REQUEST_TIMEOUT'], [408], [[408, 'REQUEST_TIMEOUT']]]);
    expect(transactions.events).toEqual(['begin', 'rollback']);
    expect(logs.filter(({ level }) => level >= 50)).toEqual([]);
  });

  test('a handler may outlast requestTimeout once its body has arrived, read or not', async () => {
    const { open, opened } = gate();
    const handler = async (ctx: Context) => (await opened, ctx.body());
    const { session } = await serve({ routes: routeOf(handler) }, { requestTimeout: 200 });
    const whole = answerOf(session.request(POST).end('{"code":"read"}'));
    expect(await answerOf(session.request(POST))).toEqual([408, 'REQUEST_TIMEOUT']);
    open();
    expect(await whole).toEqual([201, 'read']);
  });

  test('ends a connection that sends no request', async () => {
    const { session, lines } = await serve({}, {}, { headersTimeout: 20 });
    await new Promise((resolve) => session.on('close', resolve));
    expect(lines()).toEqual([[408, 'REQUEST_TIMEOUT']]);
  });

  test('ends a connection that only pings', async () => {
    const { session } = await serve({}, { http2SessionTimeout: 200 });
    await answerOf(session.request());
    const pings = setInterval(() => session.destroyed || session.ping(() => undefined), 20);
    await new Promise((resolve) => session.on('close', resolve));
    clearInterval(pings);
  });
});

test.each([true, false])('an HTTP/1 client is held to a short requestTimeout, with http2: %s', async (http2) => {
  const https = { key, cert, allowHTTP1: true, connectionsCheckingInterval: 20 };
  const { url } = await start(
    { routes: routeOf((ctx) => ctx.body()) },
    { fastify: { http2, requestTimeout: 100, https } },
  );
  const socket = connectTls({ host: '127.0.0.1', port: Number(new URL(url).port), ca: cert });
  socket.write('POST / HTTP/1.1\r\nhost: a\r\ncontent-type: application/json\r\ncontent-length: 9\r\n\r\n{');
  expect(String((await once(socket, 'data'))[0])).toMatch(/^HTTP\/1.1 408/);
  socket.destroy();
});
