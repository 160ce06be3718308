import { once } from 'node:events';
import { createServer } from 'node:http';
import { connect } from 'node:http2';
import type { AddressInfo } from 'node:net';
import { PassThrough, Readable } from 'node:stream';
import { buffer, text } from 'node:stream/consumers';
import { brotliCompressSync, createGunzip, deflateSync, gzipSync } from 'node:zlib';
import compress from '@fastify/compress';
import multipart from '@fastify/multipart';
import express from 'express';
import type { FastifyInstance } from 'fastify';
import { UnauthorizedError, type Context, type ModuleOptions } from 'holdfast';
import { nodeHandler } from 'holdfast/web';
import { build, start } from '../../support/app';
import { runOk, until } from '../../support/process';
import { dial } from './support';

const refuse = () => {
  throw new UnauthorizedError();
};
const root: ModuleOptions = {
  bodyLimit: 1000,
  routes: [
    { method: ['POST', 'GET'], path: '/echo', handler: async (ctx: Context) => ({ body: await ctx.body() }) },
    { method: 'POST', path: '/raw', handler: (ctx: Context) => ctx.rawBody() },
    { method: 'POST', path: '/closed', handler: refuse },
    { method: 'POST', path: '/file', handler: (ctx: Context) => ctx.request.file() },
    {
      method: 'POST',
      path: '/late',
      handler: (ctx: Context) => new Promise((resolve) => setTimeout(resolve, 30)).then(() => ctx.body()),
    },
    {
      method: 'POST',
      path: '/duplex',
      async handler(ctx: Context) {
        await ctx.response.flush();
        return ctx.rawBody();
      },
    },
  ],
  mounts: [{ path: '/mount', handler: nodeHandler((request, response) => request.pipe(response)) }],
};
const JSON_TYPE = { 'content-type': 'application/json' };
const BODY = '{"a":1}';
const ENCODERS = [
  ['gzip', gzipSync],
  ['deflate', deflateSync],
  ['br', brotliCompressSync],
] as const;

const post = (url: string, body: string | Buffer, encoding?: string) =>
  fetch(url, {
    method: 'POST',
    body: new Uint8Array(Buffer.from(body)),
    headers: { ...JSON_TYPE, ...(encoding && { 'content-encoding': encoding }) },
  });
const answer = async (...args: Parameters<typeof post>): Promise<any> => (await post(...args)).json();
const hooked = (hook: (payload: Readable, request: any) => unknown) =>
  start(root, {
    configure: (fastify) => fastify.addHook('preParsing', async (request, _reply, payload) => hook(payload, request)),
  });

describe('a preParsing hook', () => {
  it('replaces the body, for any method', async () => {
    const { app, url } = await hooked(async (payload) => Readable.from([`[${await text(payload)}`, ']']));
    expect(await answer(`${url}/echo`, BODY)).toEqual({ body: [{ a: 1 }] });
    expect(await answer(`${url}/raw`, BODY)).toEqual([{ a: 1 }]);
    expect(await answer(`${url}/mount`, BODY)).toEqual([{ a: 1 }]);
    const got = await app.inject({ method: 'GET', url: '/echo', headers: JSON_TYPE, payload: BODY });
    expect(got.json()).toEqual({ body: [{ a: 1 }] });
  });

  it('is held to the limit', async () => {
    const { url } = await hooked(() => Readable.from([' '.repeat(1001)]));
    expect((await answer(`${url}/echo`, BODY)).code).toBe('BODY_TOO_LARGE');
  });

  it.each(ENCODERS)('may pass %s on as it came', async (encoding, encode) => {
    const { url } = await hooked((payload) => payload.pipe(new PassThrough()));
    expect(await answer(`${url}/echo`, encode(BODY), encoding)).toEqual({ body: { a: 1 } });
  });

  it('gives a 400 when its stream fails, even before the route reads', async () => {
    const { url } = await hooked((payload) => payload.pipe(createGunzip()));
    expect((await answer(`${url}/echo`, BODY)).code).toBe('MALFORMED_BODY');
    expect((await answer(`${url}/late`, BODY)).code).toBe('MALFORMED_BODY');
  });

  it('may read the body alongside, and keep it as rawBody', async () => {
    const { url } = await hooked((payload, request) => {
      const chunks: Buffer[] = [];
      payload.on('data', (chunk: Buffer) => chunks.push(chunk));
      return payload.on('end', () => (request.rawBody = Buffer.concat(chunks).toString()));
    });
    expect(await answer(`${url}/echo`, BODY)).toEqual({ body: { a: 1 } });
    expect(await answer(`${url}/late`, BODY)).toEqual({ a: 1 });
  });

  it('leaves the connection usable when the route does not read', async () => {
    const { url } = await hooked((payload) => payload.pipe(new PassThrough()));
    const client = await open(url);
    client.head('/closed', { ...JSON_TYPE, 'content-length': 500_000 });
    client.socket.write(' '.repeat(500_000));
    client.head('/echo', { ...JSON_TYPE, 'content-length': BODY.length });
    client.socket.write(BODY);
    expect(await client.sees('{"body":{"a":1}}')).toMatch(/^HTTP\/1.1 401/);
  });
});

describe('@fastify/compress', () => {
  const configure = (fastify: FastifyInstance) => fastify.register(compress);

  it.each(ENCODERS)('decompresses %s, once', async (encoding, encode) => {
    const { url } = await start(root, { configure });
    expect(await answer(`${url}/echo`, encode(BODY), encoding)).toEqual({ body: { a: 1 } });
    expect(await answer(`${url}/late`, encode(BODY), encoding)).toEqual({ a: 1 });
    const raw = await post(`${url}/raw`, encode(gzipSync(BODY)), encoding);
    expect(Buffer.from(await raw.arrayBuffer())).toEqual(gzipSync(BODY));
    expect((await answer(`${url}/echo`, encode(' '.repeat(100_000)), encoding)).code).toBe('BODY_TOO_LARGE');
    expect((await answer(`${url}/echo`, 'not compressed at all', encoding)).code).toBe('MALFORMED_BODY');
  });
});

describe('@fastify/multipart', () => {
  it.each([false, true])('leaves forms to the route (attachFieldsToBody: %s)', async (attachFieldsToBody) => {
    const { app, logs } = await build(root, {
      configure: (fastify) => fastify.register(multipart, attachFieldsToBody ? { attachFieldsToBody } : {}),
    });
    const payload = new FormData();
    payload.append('photo', new Blob(['abc']), 'a.png');
    const send = (url: string) => app.inject({ method: 'POST', url, payload });
    expect((await send('/echo')).json().body.photo).toMatchObject({ filename: 'a.png', size: 3 });
    expect((await send('/file')).statusCode).toBe(500);
    expect(JSON.stringify(logs)).toContain('request.file() of @fastify/multipart does not work in a Holdfast route');
  });
});

describe('a host that has parsed the body', () => {
  async function hosted(parser: unknown) {
    const { app, logs } = await build(root);
    const server = createServer(express().use(parser, app.handler)).listen(0, '127.0.0.1');
    await once(server, 'listening');
    const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
    return { url, logs, close: () => server.close().closeAllConnections() };
  }
  const keeping = express.json({
    verify: (request: any, _response: unknown, bytes: Buffer) => (request.rawBody = bytes),
  });
  const asSent = async (request: any, _response: unknown, next: () => void) => {
    request.rawBody = await buffer(request);
    next();
  };

  it.each([
    ['decompressed', keeping],
    ['as sent', asSent],
  ])('is read from rawBody, kept %s', async (_name, parser) => {
    const { url, close } = await hosted(parser);
    try {
      expect(await answer(`${url}/echo`, BODY)).toEqual({ body: { a: 1 } });
      expect(await answer(`${url}/mount`, BODY)).toEqual({ a: 1 });
      for (const [encoding, encode] of ENCODERS) {
        expect(await answer(`${url}/echo`, encode(BODY), encoding)).toEqual({ body: { a: 1 } });
      }
      expect((await answer(`${url}/echo`, gzipSync(`["${'a'.repeat(2000)}"]`), 'gzip')).code).toBe('BODY_TOO_LARGE');
    } finally {
      close();
    }
  });

  it('is named as the cause when it kept no bytes', async () => {
    const { url, logs, close } = await hosted(express.json());
    const { status } = await post(`${url}/echo`, BODY).finally(close);
    expect(status).toBe(500);
    expect(JSON.stringify(logs)).toContain('keep it as a Buffer in request.rawBody');
  });
});

async function open(url: string) {
  const { socket, head, closed } = await dial(Number(new URL(url).port));
  let received = '';
  socket.on('data', (chunk) => (received += String(chunk)));
  const sees = async (wanted: string) => {
    await until(() => received.includes(wanted));
    socket.unref();
    return received;
  };
  return { socket, head, closed, sees };
}

describe('Expect: 100-continue', () => {
  const expecting = { ...JSON_TYPE, expect: '100-continue', 'content-length': BODY.length };
  const configure = (fastify: FastifyInstance) => fastify.post('/plain', (request) => request.body);

  it.each([
    ['/closed', {}, 401],
    ['/nowhere', {}, 404],
    ['/echo', { 'content-length': 1001 }, 413],
    ['/echo', { 'content-type': 'image/png' }, 415],
  ])('is refused first at %s with %j, and the connection closes', async (path, headers, status) => {
    const client = await open((await start(root)).url);
    client.head(path, { ...expecting, ...headers });
    await client.closed;
    expect(await client.sees('}')).toMatch(new RegExp(`^HTTP/1.1 ${status} `));
  });

  it.each(['/echo', '/late', '/plain', '/mount', '/duplex'])('is met for %s, twice on a connection', async (path) => {
    const client = await open((await start(root, { configure })).url);
    client.head(path, expecting);
    expect(await client.sees('\r\n\r\n')).toMatch(/^HTTP\/1.1 100 Continue/);
    client.socket.write(BODY);
    await client.sees(BODY);
    client.head(path, expecting);
    client.socket.write('{"b":2}');
    await client.sees('{"b":2}');
  });

  it('is met for a hook that reads the stream, as curl sees it', async () => {
    const { url } = await hooked(async (payload) => Readable.from([await buffer(payload)]));
    const headers = ['-H', 'expect: 100-continue', '-H', 'content-type: application/json'];
    const { stdout } = await runOk('curl', ['-si', '--noproxy', '*', ...headers, '-d', BODY, `${url}/echo`]);
    expect(stdout).toMatch(/^HTTP\/1.1 100 Continue[^]*\{"body":\{"a":1\}\}$/);
  });

  it('works alike over HTTP/2', async () => {
    const session = connect((await start(root, { fastify: { http2: true } as object })).url);
    const send = async (path: string, headers = {}) => {
      const seen: unknown[] = [];
      const stream = session.request({ ':method': 'POST', ':path': path, ...expecting, ...headers });
      stream.on('continue', () => seen.push(100, void stream.end(BODY)));
      const [head] = await once(stream, 'response');
      stream.on('error', () => undefined).close();
      return [...seen.filter(Boolean), head[':status']];
    };
    try {
      expect(await send('/closed')).toEqual([401]);
      expect(await send('/echo', { 'content-length': 1001 })).toEqual([413]);
      expect(await send('/echo')).toEqual([100, 201]);
    } finally {
      session.destroy();
    }
  });
});
