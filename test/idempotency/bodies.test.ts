import { gzipSync } from 'node:zlib';
import { IsString } from 'class-validator';
import fc from 'fast-check';
import { Body, Controller, Post, RawBody, Upload, UploadedFile, type Context } from 'holdfast';
import { database, json, keyed, serve, serveModule, type Sent } from './support';

class Note {
  @IsString() title!: string;
}

function form(boundary: string, title: string, file: string, filename = 'a.txt'): Sent & { body: string } {
  const part = (head: string, content: string) =>
    `--${boundary}\r\nContent-Disposition: form-data; ${head}\r\n\r\n${content}\r\n`;
  return {
    headers: { 'content-type': `multipart/form-data; boundary=${boundary}` },
    body: `${part('name="title"', title)}${part(`name="file"; filename="${filename}"`, file)}--${boundary}--\r\n`,
  };
}

async function uploads(settings: object) {
  const store = await database();
  @Controller()
  class Notes {
    @Post() async add(@Body() { title }: Note, @UploadedFile('file') file: Upload) {
      const content = (await file.buffer()).toString();
      return { ...(await store.work()), title, size: content.length, start: content.slice(0, 20) };
    }
    @Post('/raw') raw(@RawBody() bytes: Buffer) {
      return { size: bytes.length };
    }
  }
  return serveModule({ controllers: [Notes], ...keyed, ...settings }, {}, store);
}

describe.each([
  ['kept in memory', { bodyLimit: 4 * 2 ** 20 }],
  ['too large to keep', { bodyLimit: 2 ** 30 }],
  [
    'read by the authorizer',
    { bodyLimit: 4 * 2 ** 20, authorize: async (_: unknown, ctx: Context) => !!(await ctx.body()) },
  ],
  ['of a route with retries', { bodyLimit: 2 ** 30, transaction: { retries: 1 } }],
])('a multipart form that is %s', (_name, settings) => {
  test('is the same with another boundary, and another with any other change', async () => {
    const { send, done } = await uploads(settings);
    const file = `--x${'a'.repeat(2 * 2 ** 20)}`;
    const first = await send('a', form('x', 'ab', `c${file}`));
    expect(first.json).toEqual({ id: 1, title: 'ab', size: file.length + 1, start: `c${file.slice(0, 19)}` });
    expect(await send('a', form('----other', 'ab', `c${file}`))).toMatchObject({ replayed: true, text: first.text });
    for (const other of [
      form('x', 'a', `bc${file}`),
      form('x', 'ab', `c${file}a`),
      form('x', 'ab', `c${file}`, 'b.txt'),
    ])
      expect((await send('a', other)).code).toBe('IDEMPOTENCY_KEY_REUSED');
    expect(await done()).toBe(1);
  });
});

test('a form is the same wherever its chunks end', async () => {
  const { send } = await uploads({ bodyLimit: 2 ** 30 });
  const { headers, body } = form('boundary', 'title', 'a\r\n--bound\r\n');
  await send('a', form('b0', 'title', 'a\r\n--bound\r\n'));
  const property = fc.asyncProperty(fc.integer({ min: 1, max: 40 }), async (size) => {
    const chunks = body.match(new RegExp(`[^]{1,${size}}`, 'g'))!.map((chunk) => Buffer.from(chunk));
    const stream = new ReadableStream({ pull: (to) => (chunks.length ? to.enqueue(chunks.shift()) : to.close()) });
    expect((await send('a', { headers, body: stream, duplex: 'half' })).replayed).toBe(true);
  });
  await fc.assert(property, { seed: 1, numRuns: 12, examples: [[1]] });
});

test('a route that takes the bytes of a form gets them', async () => {
  const { send } = await uploads({ bodyLimit: 2 ** 30 });
  const sent = { ...form('x', 'a', 'b'), path: '/raw' };
  expect((await send('a', sent)).json).toEqual({ size: sent.body.length });
  expect((await send('a', { ...form('y', 'a', 'b'), path: '/raw' })).replayed).toBe(true);
});

test('a body is the same when it is compressed, and is never stored', async () => {
  const { send, db } = await serve();
  const sent = json({ password: 'secret' });
  await send('the-key', sent);
  const headers = { ...sent.headers, 'content-encoding': 'gzip' };
  expect((await send('the-key', { headers, body: gzipSync(sent.body as string) })).replayed).toBe(true);
  const [row] = await db.selectFrom('holdfast_idempotency_keys').selectAll().execute();
  const stored = ['id', 'request', 'response'].map((column) => Buffer.from(row![column]).toString()).join();
  expect(stored).toContain('{"id":1}');
  expect(stored).not.toMatch(/secret|the-key/);
});

test('a bad body is refused as it is with no key, and leaves the key free', async () => {
  const { send } = await serve((ctx) => ctx.body(), { bodyLimit: 20 });
  const bad: Sent[] = [
    { ...json(1), body: '{' },
    json('a'.repeat(30)),
    { body: 'a', headers: { 'content-type': 'a/b' } },
  ];
  for (const sent of bad) expect((await send('a', sent)).code).toBe((await send(undefined, sent)).code);
  expect(await send('a', json([1]))).toMatchObject({ status: 201, json: [1] });
});

test("a handler that reads the request's own stream gets an error, and no empty body", async () => {
  const { send, done } = await serve(async (ctx) => Buffer.concat(await ctx.request.raw.toArray()));
  expect((await send('a', { body: 'text' })).json.detail).toContain("the request's own stream is empty");
  expect([await done(), (await send(undefined, { body: 'text' })).text]).toEqual([0, 'text']);
});
