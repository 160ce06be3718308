import { once } from 'node:events';
import { connect as connectHttp2 } from 'node:http2';
import { connect } from 'node:net';
import type { Plugin } from 'holdfast';
import { securityHeaders } from 'holdfast/web';
import { build, gate, rawRequest, start } from '../support/app';
import { socketPath } from '../support/unix';

const CONNECT = 'CONNECT tunnel.test:443 HTTP/1.1\r\nHost: tunnel.test:443\r\n\r\n';
const REFUSAL = {
  status: 405,
  code: 'METHOD_NOT_ALLOWED',
  detail: 'CONNECT asks for a tunnel, which this server cannot hold.',
};
const routes = [{ method: 'GET', path: '/', handler: () => 'ok' }];

test.each(['', 'early bytes'.repeat(20_000)])('CONNECT gets a 405, a log line and an event (%#)', async (early) => {
  const events: unknown[] = [];
  const watch: Plugin = { name: 'watch', setup: (host) => host.on('response', (event) => events.push(event)) };
  const { url, logs } = await start({ routes }, { requestId: true, plugins: [watch, securityHeaders()] });
  const [head = '', body = ''] = (await rawRequest(url, CONNECT + early)).split('\r\n\r\n');
  const { requestId, ...document } = JSON.parse(body);
  expect(document).toMatchObject(REFUSAL);
  expect(head.toLowerCase().split('\r\n')).toEqual(
    expect.arrayContaining(['http/1.1 405 method not allowed', 'allow: ', 'x-content-type-options: nosniff']),
  );
  expect(head).toContain(`x-request-id: ${requestId}`);
  expect(logs.filter(({ msg }) => msg === 'request')).toMatchObject([{ requestId, method: 'CONNECT', status: 405 }]);
  expect(events).toMatchObject([{ method: 'CONNECT', status: 405, failed: false }]);
});

test('over HTTP/2 it ends only its own stream', async () => {
  const { url, logs } = await start({ routes }, { fastify: { http2: true } });
  const session = connectHttp2(url);
  const stream = session.request({ ':method': 'CONNECT', ':authority': 'tunnel.test:443' });
  let body = '';
  stream.on('data', (chunk) => (body += chunk));
  const [[head]] = await Promise.all([once(stream, 'response'), once(stream, 'close')]);
  expect([head[':status'], JSON.parse(body)]).toMatchObject([405, REFUSAL]);
  expect(logs.find(({ msg }) => msg === 'request')).toMatchObject({ url: 'tunnel.test:443', ip: '127.0.0.1' });
  expect((await session.request().toArray()).join('')).toBe('ok');
  session.destroy();
});

test('a client that resets the connection does no harm', async () => {
  const { url } = await start({ routes });
  const socket = connect({ port: Number(new URL(url).port), host: '127.0.0.1', allowHalfOpen: true });
  socket.write(CONNECT);
  await once(socket, 'data');
  socket.resetAndDestroy();
  expect(await (await fetch(url)).text()).toBe('ok');
});

test('its refusal is not taken for the answer to an earlier request', async () => {
  const release = gate();
  const { url } = await start({ routes: [{ method: 'GET', path: '/', handler: () => release.opened }] });
  expect(await rawRequest(url, `GET / HTTP/1.1\r\nHost: a\r\n\r\n${CONNECT}`)).toBe('');
  release.open();
});

test("a listener of the app's own answers in its place", async () => {
  const own = 'HTTP/1.1 200 OK\r\n\r\n';
  const { url } = await start(
    { routes },
    { configure: ({ server }) => void server.on('connect', (_request, socket) => setImmediate(() => socket.end(own))) },
  );
  expect(await rawRequest(url, CONNECT)).toBe(own);
});

test.each([
  ['tunnel.test:443', 'tunnel.test:443'],
  ['ann:hunter2@tunnel.test:443', '[redacted]@tunnel.test:443'],
])('the line of a CONNECT to %s has its target, and the client that a proxy names', async (target, url) => {
  const { app, logs } = await build({ routes }, { clientIp: { trustedProxies: ['unix'] } });
  const socket = connect(await app.listen({ path: socketPath() }));
  socket.write(`CONNECT ${target} HTTP/1.1\r\nHost: a\r\nX-Forwarded-For: 203.0.113.7\r\n\r\n`);
  await socket.toArray();
  const line = { method: 'CONNECT', url, status: 405, duration: 0, ip: '203.0.113.7' };
  expect(logs.filter(({ msg }) => msg === 'request')).toMatchObject([line]);
});

test('a plain Fastify route for CONNECT is reached only by inject', async () => {
  const { app, url } = await start(
    { routes },
    { configure: (f) => void f.addHttpMethod('CONNECT').route({ method: 'CONNECT', url: '/a', handler: () => 'own' }) },
  );
  const injected = (path: string) => app.inject({ method: 'CONNECT' as 'GET', url: path });
  expect([(await injected('/a')).body, (await injected('/b')).statusCode]).toEqual(['own', 404]);
  expect(await rawRequest(url, 'CONNECT /a HTTP/1.1\r\nHost: a\r\n\r\n')).toMatch(/^HTTP\/1.1 405/);
});
