import { once } from 'node:events';
import { connect as connectHttp2, constants } from 'node:http2';
import { connect } from 'node:net';
import { PassThrough } from 'node:stream';
import websocket from '@fastify/websocket';
import { TransactionFactory, type AppOptions, type ModuleOptions } from 'holdfast';
import { metrics, prometheusRegistry } from 'holdfast/ops';
import { recordingTransactions } from 'holdfast/testing';
import { nodeHandler } from 'holdfast/web';
import { build, gate, rawRequest, start } from '../support/app';
import { until } from '../support/process';
import { get, only, samplesOf } from './support';

interface Expected {
  status: number;
  level: 'debug' | 'warn' | 'error';
  route?: string;
  method?: string;
  aborted?: true;
  times?: number;
}

const LEVELS = { debug: 20, warn: 40, error: 50 };
const head = (line: string, ...headers: string[]) => [`${line} HTTP/1.1`, 'Host: a', ...headers, '', ''].join('\r\n');
const never = () => new Promise(() => {});
const untilAborted = (ctx: any) => once(ctx.signal, 'abort');
const socketTo = (url: string) => connect(Number(new URL(url).port), '127.0.0.1').on('error', () => {});

async function watch(root: ModuleOptions, options: AppOptions = {}) {
  const registry = prometheusRegistry();
  const { app, url, logs } = await start(root, { requestId: true, plugins: [metrics({ registry })], ...options });
  const samples = async () => samplesOf(await registry.text());
  const lines = () => logs.filter(({ msg }) => msg === 'request');
  /** Closes the app, so that a second report would have come, and checks that the log and the metrics agree. */
  async function recorded({ status, level, route, method = 'GET', aborted, times = 1 }: Expected) {
    await until(() => lines().length >= times, 5000);
    await app.close();
    expect(lines().map((line) => [line.status, line.level, line.route, line.aborted])).toEqual(
      Array(times).fill([status, LEVELS[level], route, aborted]),
    );
    const all = await samples();
    const counted = { [`method="${method}",route="${route ?? 'unmatched'}",status="${status}"`]: times };
    expect(only(all, 'http_requests_total')).toEqual(counted);
    expect(only(all, 'http_request_errors_total')).toEqual(level === 'error' ? counted : {});
    expect(only(all, 'http_requests_in_flight')).toEqual({ [`method="${method}"`]: 0 });
    return lines()[0];
  }
  return { app, url, logs, recorded, samples };
}

describe('a whole response has one id, one line and one count', () => {
  const root: ModuleOptions = {
    providers: [{ provide: TransactionFactory, useValue: recordingTransactions({ failOn: 'commit' }) }],
    routes: [
      get('/users/:id', () => 'ok'),
      get('/slow', never, { timeout: 10 }),
      get('/commit', () => 'saved', { transaction: {} }),
      get('/stream', () => new PassThrough().end('ok')),
    ],
    mounts: [{ path: '/old', handler: nodeHandler((_request, response) => response.writeHead(418).end()) }],
  };
  const configure: AppOptions['configure'] = (fastify) => {
    fastify.addHook('onRequest', async (request, reply) => {
      if (request.url.endsWith('?hook')) return reply.code(402).send();
    });
    fastify.get('/plain/:id', async () => 'ok');
    fastify.get('/plain-error', () => Promise.reject(new Error('plain')));
  };

  test.each<[string, Expected]>([
    ['/users/1', { status: 200, level: 'debug', route: '/users/:id' }],
    ['/users/1', { status: 200, level: 'debug', route: '/users/:id', method: 'HEAD' }],
    ['/users/1', { status: 405, level: 'warn', method: 'DELETE' }],
    ['/users/1/', { status: 301, level: 'debug' }],
    ['/users/1?hook', { status: 402, level: 'warn', route: '/users/:id' }],
    ['/users/%E0%A4%A', { status: 400, level: 'warn' }],
    ['/nowhere', { status: 404, level: 'warn' }],
    ['/slow', { status: 503, level: 'error', route: '/slow' }],
    ['/commit', { status: 500, level: 'error', route: '/commit' }],
    ['/stream', { status: 200, level: 'debug', route: '/stream' }],
    ['/old/any/thing', { status: 418, level: 'warn', route: '/old' }],
    ['/plain/1', { status: 200, level: 'debug', route: '/plain/:id' }],
    ['/plain-error', { status: 500, level: 'error', route: '/plain-error' }],
  ])('%s %j', async (path, expected) => {
    const { url, recorded } = await watch(root, { configure });
    const response = await fetch(url + path, { method: expected.method, redirect: 'manual' });
    await response.text();
    expect(response.status).toBe(expected.status);
    const line = await recorded(expected);
    expect(line).toMatchObject({ requestId: response.headers.get('x-request-id'), ip: '127.0.0.1', url: path });
    expect('err' in line).toBe(expected.level === 'error');
  });

  test('also when the connection closes with it', async () => {
    const { url, recorded } = await watch({ routes: [get('/', () => 'x'.repeat(4_000_000))] });
    expect((await rawRequest(url, head('GET /', 'Connection: close'))).length).toBeGreaterThan(4_000_000);
    await recorded({ status: 200, level: 'debug', route: '/' });
  });

  test('and a mounted app uses the same id', async () => {
    const inner = await build({ routes: [get('/id', (ctx) => ctx.id)] }, { requestId: true });
    const { url, recorded } = await watch({ mounts: [{ path: '/in', handler: inner.app }] });
    const response = await fetch(`${url}/in/id`);
    const id = await response.text();
    expect(response.headers.get('x-request-id')).toBe(id);
    expect((await recorded({ status: 200, level: 'debug', route: '/in' })).requestId).toBe(id);
    expect(inner.logs).toMatchObject([{ requestId: id, status: 200, level: 20 }]);
    expect(inner.logs[0].aborted).toBeUndefined();
  });

  test("and a WebSocket's is 101", async () => {
    const { url, recorded } = await watch(
      {},
      {
        async configure(fastify) {
          await fastify.register(websocket);
          fastify.get('/ws', { websocket: true }, () => {});
        },
      },
    );
    const socket = socketTo(url);
    const key = `Sec-WebSocket-Key: ${Buffer.alloc(16).toString('base64')}`;
    socket.write(head('GET /ws', 'Connection: Upgrade', 'Upgrade: websocket', 'Sec-WebSocket-Version: 13', key));
    expect(String(await once(socket, 'data'))).toContain('HTTP/1.1 101');
    socket.destroy();
    await recorded({ status: 101, level: 'debug', route: '/ws' });
  });
});

describe('what is not valid HTTP', () => {
  test.each([
    [400, '_OTHER', 'not http\r\n\r\n'],
    [400, 'GET', 'GET / HTTP/1.1\r\nConnection: close\r\n\r\n'],
    [417, 'GET', head('GET /', 'Expect: more', 'Connection: close')],
    [431, '_OTHER', head('GET /', `X-Large: ${'x'.repeat(20_000)}`)],
  ])('is a recorded %i of %s, with an id', async (status, method, bytes) => {
    const { url, recorded } = await watch({});
    const answer = await rawRequest(url, bytes);
    const { requestId } = await recorded({ status, level: 'warn', method });
    expect(answer).toContain(`HTTP/1.1 ${status}`);
    expect(answer).toContain(`x-request-id: ${requestId}\r\n`);
  });

  test('in a body is the one answer of its request', async () => {
    const { url, recorded } = await watch({ routes: [{ method: 'POST', path: '/', handler: (ctx) => ctx.body() }] });
    const start = head('POST /', 'Content-Type: application/json', 'Transfer-Encoding: chunked');
    const answer = await rawRequest(url, `${start}1\r\n{\r\nnot a size\r\n`);
    const { requestId, code } = await recorded({ status: 400, level: 'warn', route: '/', method: 'POST' });
    expect(code).toBe('MALFORMED_REQUEST');
    expect(answer).toContain(`"requestId":"${requestId}"`);
  });
});

describe('a client that leaves', () => {
  test.each([1, 15])('before any answer is a 499 for each of its %i requests', async (times) => {
    let entered = 0;
    const { url, recorded } = await watch({ routes: [get('/', (ctx) => (entered++, untilAborted(ctx)))] });
    const socket = socketTo(url);
    socket.write(head('GET /').repeat(times));
    await until(() => entered === times);
    socket.destroy();
    expect((await recorded({ status: 499, level: 'warn', route: '/', aborted: true, times })).ip).toBe('127.0.0.1');
  });

  test('can have pipelined any number of requests without adding a listener for each', async () => {
    const listeners: number[] = [];
    const handler = (ctx: any) => {
      const aborted = untilAborted(ctx);
      listeners.push(ctx.request.socket.listenerCount('close'));
      return aborted;
    };
    const { url } = await watch({ routes: [get('/', handler)] });
    const socket = socketTo(url);
    socket.write(head('GET /').repeat(15));
    await until(() => listeners.length === 15);
    socket.destroy();
    expect(listeners[14]).toBe(listeners[1]);
  });

  test('never got an answer that was waiting behind another', async () => {
    let entered = 0;
    const { url, recorded } = await watch({
      routes: [get('/', (ctx) => (entered++ === 0 ? untilAborted(ctx) : 'ok'))],
    });
    const socket = socketTo(url);
    socket.write(head('GET /').repeat(2));
    await until(() => entered === 2);
    socket.destroy();
    await recorded({ status: 499, level: 'warn', route: '/', aborted: true, times: 2 });
  });

  test('during an upload adds nothing to the sizes', async () => {
    const entered = gate();
    const handler = (ctx: any) => (entered.open(), ctx.body());
    const { url, recorded, samples } = await watch({ routes: [{ method: 'POST', path: '/', handler }] });
    const socket = socketTo(url);
    socket.write(`${head('POST /', 'Content-Type: application/json', 'Content-Length: 5000')}{`);
    await entered.opened;
    socket.resetAndDestroy();
    await recorded({ status: 499, level: 'warn', route: '/', method: 'POST', aborted: true });
    expect(Object.values(only(await samples(), 'http_request_size_bytes_count'))).toEqual([0]);
  });

  const endless = () => {
    const stream = new PassThrough();
    stream.write('first');
    return stream;
  };
  test.each([
    ['a stream', endless],
    ['a large body', () => Buffer.alloc(15_000_000)],
  ])("during %s keeps its status, and is not the server's error", async (_name, handler) => {
    const { url, recorded } = await watch({ routes: [get('/', handler)] });
    const socket = socketTo(url);
    socket.write(head('GET /'));
    await once(socket, 'readable');
    socket.destroy();
    await recorded({ status: 200, level: 'debug', route: '/', aborted: true });
  });
});

test.each(['/ours', '/plain'])('a stream of %s that fails keeps its status, and is an error', async (route) => {
  const stream = new PassThrough();
  stream.write('first');
  const { url, recorded } = await watch(
    { routes: [get('/ours', () => stream)] },
    { configure: (fastify) => void fastify.get('/plain', (_request, reply) => reply.send(stream)) },
  );
  const response = await fetch(url + route);
  stream.destroy(new Error('disk failed'));
  await expect(response.text()).rejects.toThrow();
  expect((await recorded({ status: 200, level: 'error', route, aborted: true })).err.message).toBe('disk failed');
});

describe('over HTTP/2', () => {
  async function send(handler: (ctx: any) => unknown, method = 'GET', body?: string) {
    const watched = await watch(
      { routes: [{ method: ['GET', 'POST'], path: '/', handler }] },
      { fastify: { http2: true } },
    );
    const session = connectHttp2(watched.url.replace('localhost', '127.0.0.1')).on('error', () => {});
    const about = body && { 'content-type': 'text/plain', 'content-length': body.length };
    const stream = session.request({ ':path': '/', ':method': method, ...about }, { endStream: !body });
    if (body) stream.end(body);
    stream.on('error', () => {}).on('close', () => session.close());
    return { ...watched, stream: stream.resume() };
  }

  test('a response is recorded with its id and sizes', async () => {
    const { stream, recorded, samples } = await send((ctx) => ctx.body(), 'POST', 'hello');
    const [headers] = await once(stream, 'response');
    const line = await recorded({ status: 201, level: 'debug', route: '/', method: 'POST' });
    expect(line).toMatchObject({ requestId: headers['x-request-id'], ip: '127.0.0.1' });
    for (const side of ['request', 'response'])
      expect(Object.values(only(await samples(), `http_${side}_size_bytes_sum`))).toEqual([5]);
  });

  test('a HEAD response is whole', async () => {
    await (await send(() => 'ok', 'HEAD')).recorded({ status: 200, level: 'debug', route: '/', method: 'HEAD' });
  });

  test('a method that the client made up is not a label', async () => {
    const { recorded, logs } = await send(() => 'ok', 'MADE-UP');
    await recorded({ status: 404, level: 'warn', method: '_OTHER' });
    expect(logs.filter(({ level }) => level >= LEVELS.warn)).toHaveLength(1);
  });

  test.each([constants.NGHTTP2_CANCEL, constants.NGHTTP2_NO_ERROR])('a reset with code %i is a 499', async (code) => {
    const entered = gate();
    const { stream, recorded } = await send((ctx) => (entered.open(), untilAborted(ctx)));
    await entered.opened;
    stream.close(code);
    await recorded({ status: 499, level: 'warn', route: '/', aborted: true });
  });

  test('a stream that fails is an error', async () => {
    const source = new PassThrough();
    source.write('first');
    const { stream, recorded } = await send(() => source);
    await once(stream, 'response');
    source.destroy(new Error('disk failed'));
    await recorded({ status: 200, level: 'error', route: '/', aborted: true });
  });
});
