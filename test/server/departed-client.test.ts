import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import * as http from 'node:http';
import * as http2 from 'node:http2';
import * as https from 'node:https';
import { connect, type AddressInfo, type Server, type Socket } from 'node:net';
import { join } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { connect as connectTls } from 'node:tls';
import type { AppOptions, Context } from 'holdfast';
import { build, gate } from '../support/app';
import { socketPath } from '../support/unix';

const [key, cert] = ['key', 'crt'].map((kind) => readFileSync(join(__dirname, `fixtures/test-only.${kind}`)));
const tls = { key, cert };
const FORWARDED = { 'x-forwarded-for': '203.0.113.7', 'x-forwarded-proto': 'https' };
const NAMED = ['203.0.113.7', true, true];
const clientIp = { trustedProxies: ['loopback', 'unix'] };

/** An app whose route first asks who the client is once that has left. */
async function waiting(options: AppOptions) {
  const [entered, seen] = [gate(), gate<unknown[]>()];
  async function handler(ctx: Context) {
    entered.open();
    await once(ctx.signal, 'abort');
    await nextTurn();
    seen.open([ctx.ip, ctx.secure, ctx.viaTrustedProxy]);
  }
  const { app } = await build({ routes: [{ method: 'GET', path: '/', handler }] }, { logger: false, ...options });
  async function visit(socket: Socket, version: number) {
    socket.on('error', () => undefined);
    if (version === 1) http.get({ createConnection: () => socket, headers: FORWARDED }).on('error', () => undefined);
    else {
      const session = http2.connect('http://localhost', { createConnection: () => socket });
      session
        .on('error', () => undefined)
        .request(FORWARDED)
        .on('error', () => undefined);
    }
    await entered.opened;
    socket.destroy();
    return seen.opened;
  }
  return { app, visit };
}

describe.each<[string, number, boolean, (listener: any) => Server]>([
  ['HTTP/1', 1, false, (listener) => http.createServer(listener)],
  ['HTTP/1 with TLS', 1, true, (listener) => https.createServer(tls, listener)],
  ['HTTP/2', 2, false, (listener) => http2.createServer(listener)],
  ['HTTP/2 with TLS', 2, true, (listener) => http2.createSecureServer(tls, listener)],
])('a client that has left over %s', (_name, version, secure, serverOf) => {
  const fastify = { ...(version === 2 && { http2: true }), ...(secure && { https: tls }) } as AppOptions['fastify'];
  const ALPNProtocols = [version === 2 ? 'h2' : 'http/1.1'];
  const dial = (to: { path: string } | { port: number; host: string }) =>
    secure ? connectTls({ ...to, ALPNProtocols, ca: cert, checkServerIdentity: () => undefined }) : connect(to);
  const dialPort = (server: Server) => dial({ port: (server.address() as AddressInfo).port, host: '127.0.0.1' });

  test.each<[string, AppOptions, unknown[]]>([
    ['directly', {}, ['127.0.0.1', secure, false]],
    ['through a proxy', { clientIp }, NAMED],
  ])('is still known if it came %s', async (_how, options, expected) => {
    const { app, visit } = await waiting({ fastify, ...options });
    await app.listen(0);
    expect(await visit(dialPort(app.fastify.server), version)).toEqual(expected);
  });

  test('is still known on a Unix socket', async () => {
    const { app, visit } = await waiting({ fastify, clientIp });
    expect(await visit(dial({ path: await app.listen({ path: socketPath() }) }), version)).toEqual(NAMED);
  });

  test('is still known to app.handler in another server', async () => {
    const { app, visit } = await waiting({ clientIp });
    const server = serverOf(app.handler).listen(0, '127.0.0.1');
    await once(server, 'listening');
    expect(await visit(dialPort(server), version).finally(() => server.close())).toEqual(NAMED);
  });

  test('is still known to a mounted app that has its own clientIp', async () => {
    const inner = await waiting({ clientIp });
    const { app } = await build({ mounts: [{ path: '/', handler: inner.app }] }, { logger: false, fastify });
    await app.listen(0);
    expect(await inner.visit(dialPort(app.fastify.server), version)).toEqual(NAMED);
  });
});
