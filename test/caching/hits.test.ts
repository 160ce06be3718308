import { connect } from 'node:net';
import type { Context } from 'holdfast';
import { build, gate, start } from '../support/app';

const cache = { ttl: 3_600_000 };
type Handler = (ctx: Context) => unknown;

afterEach(() => jest.restoreAllMocks());

/** The answer with one character for each byte, and without the lines that tell the time. */
async function bytesOf(url: string, method = 'GET', extra = ''): Promise<string> {
  const socket = connect(Number(new URL(url).port), '127.0.0.1');
  socket.write(`${method} / HTTP/1.1\r\nHost: shop.test\r\nConnection: close\r\n${extra}\r\n`);
  return Buffer.concat(await socket.toArray())
    .toString('latin1')
    .replace(/^(?:date|age): .*\r\n/gim, '');
}

const named =
  (body: Handler): Handler =>
  (ctx) => {
    ctx.response.header('x-name', 'José').header('link', ['<a>', '<é>']).appendHeader('link', '<c>');
    return body(ctx);
  };

it.each<[string, Handler]>([
  ['text', () => 'José'],
  ['empty text', () => ''],
  ['JSON', () => ({ name: 'José' })],
  ['JSON of its own type', (ctx) => (ctx.response.header('content-type', 'application/vnd.api+json'), { a: 1 })],
  ['a download', (ctx) => (ctx.response.header('content-disposition', 'attachment; filename="é.txt"'), 'a')],
  ['bytes', () => Buffer.from([0, 233])],
  ['writes', (ctx) => ctx.response.write('é')],
])('a hit has the bytes of the miss for %s', async (_, body) => {
  const handler = jest.fn(named(body));
  const { url } = await start({ routes: [{ method: 'GET', path: '/', handler, cache }] });
  const [headMiss, miss] = [await bytesOf(url, 'HEAD'), await bytesOf(url)];
  expect(miss).toContain('x-name: José\r\nlink: <a>\r\nlink: <é>\r\nlink: <c>\r\n');
  expect([await bytesOf(url, 'HEAD'), await bytesOf(url)]).toEqual([headMiss, miss]);
  expect(await bytesOf(url, 'GET', 'If-None-Match: *\r\n')).toMatch(/^HTTP\/1.1 304 [^]*x-name: José\r\n/);
  expect(handler).toHaveBeenCalledTimes(2);
});

it.each<[string, Handler]>([
  ['text', () => 'José'],
  ['no body', () => undefined],
  ['a stream', () => new Blob(['a'])],
])('an uncached route sends its headers in Latin-1 before %s', async (_, body) => {
  const { url } = await start({ routes: [{ method: 'GET', path: '/', handler: named(body) }] });
  expect(await bytesOf(url)).toContain('x-name: José\r\n');
});

it('such headers leave at an early flush, before any body', async () => {
  const seen = gate();
  const handler = named(async (ctx) => (await ctx.response.flush(), await seen.opened, ctx.response.write('a')));
  const response = await fetch((await start({ routes: [{ method: 'GET', path: '/', handler }] })).url);
  seen.open();
  expect([response.headers.get('x-name'), await response.text()]).toEqual(['José', 'a']);
});

it('a Fastify hook gets text on a hit as on the miss', async () => {
  const { app } = await build(
    { routes: [{ method: 'GET', path: '/', handler: () => 'a', cache }] },
    { configure: (fastify) => void fastify.addHook('onSend', async (_request, _reply, payload) => typeof payload) },
  );
  expect([(await app.inject('/')).body, (await app.inject('/')).body]).toEqual(['string', 'string']);
});

describe('Age', () => {
  async function ages(handler: Handler, ...offsets: number[]) {
    const { app } = await build({ routes: [{ method: 'GET', path: '/', handler, cache }] });
    const start = Date.now();
    const all: unknown[] = [];
    for (const offset of offsets) {
      jest.spyOn(Date, 'now').mockReturnValue(start + offset);
      all.push((await app.inject({ url: '/', headers: offset > 60_000 ? { 'if-none-match': '*' } : {} })).headers.age);
    }
    return all;
  }

  it('counts the whole seconds since the handler answered, on a 304 too, and is never negative', async () => {
    expect(await ages(() => 'a', 0, 0, 2999, 61_000, -5000)).toEqual([undefined, '0', '2', '61', '0']);
  });

  it("adds to the handler's own", async () => {
    expect(await ages((ctx) => (ctx.response.header('age', 10), 'a'), 0, 3000)).toEqual(['10', '13']);
  });
});
