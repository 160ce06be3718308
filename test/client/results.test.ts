import { Readable } from 'node:stream';
import { Expose } from 'class-transformer';
import fc from 'fast-check';
import {
  ConflictError,
  Controller,
  Ctx,
  Delete,
  Get,
  Head,
  Header,
  HttpCode,
  Name,
  OnError,
  Param,
  Post,
  Query,
  Redirect,
  Res,
  ResponseBuffer,
  Returns,
  Sse,
  UseCodecs,
  type Context,
} from 'holdfast';
import { msgpack } from 'holdfast/codecs';
import { unpack } from 'msgpackr';
import { gate } from '../support/app';
import { connect, load, sourceOf } from './support';

class Item {
  @Expose() name!: string;
}

class Ticket {
  @Expose() number!: number;
}

let closed = gate();
let released = gate();
beforeEach(() => {
  [closed, released] = [gate(), gate()];
});

@Controller()
class Routes {
  @Get('/items/:id') @Name('item') @Returns(Item) item(@Param('id') id: number) {
    if (id === 9) throw new ConflictError('It is sold.', { code: 'SOLD', details: { id } });
    return id === 0 ? undefined : { name: 'rope' };
  }
  @Post('/items')
  @Name('add')
  @Returns(Item)
  @Returns(String, { status: 200 })
  @Returns(Ticket, { status: 409 })
  add(@Query('status') status: number, @Res() response: ResponseBuffer) {
    if (status === 0) throw new ConflictError();
    response.status = status;
    return status === 200 ? 'known' : { name: 'rope', number: 7 };
  }
  @Get('/anything/:kind') @Name('anything') async anything(@Param('kind') kind: string) {
    return { json: { a: 1 }, text: '{"a":1}', bytes: Buffer.of(1) }[kind];
  }
  @Get('/text') @Name('text') @Returns(String) text(@Query('text') text: string) {
    return text;
  }
  @Get('/latin') @Name('latin') @Header('content-type', 'text/csv; charset=iso-8859-1') latin() {
    return Buffer.of(0xe9);
  }
  @Get('/bytes') @Name('bytes') @Returns(Buffer) bytes() {
    return Buffer.of(0, 255);
  }
  @Get('/packed') @Name('packed') @UseCodecs(msgpack()) @Returns(Item) packed() {
    return { name: 'rope' };
  }
  @Delete('/items') @Name('clear') @HttpCode(204) clear() {}
  @Head('/size') @Name('size') @Header('x-size', '3') size() {}
  @Post('/moved') @Name('moved') @Redirect('/items/1', 303) moved() {}
  @Post('/astray') @Name('astray') @Redirect('/items/9', 303) astray() {}
  @Post('/login') @Name('login') login(@Res() response: ResponseBuffer) {
    response.redirect('/items/1', 302);
  }
  @Get('/own') @Name('own') @OnError(() => ({ code: 'MINE', errors: 'many' })) own() {
    throw new ConflictError();
  }
  @Sse('/events') @Name('events') @Returns(Item) async *events(@Query('then') then: string, @Ctx() ctx: Context) {
    ctx.signal.addEventListener('abort', () => closed.open());
    yield { data: { name: 'a\nb' }, event: 'added', id: 1 };
    if (then) await released.opened;
    if (then === 'fail') throw new Error('broken');
    yield { data: { name: 'c' } };
  }
  @Sse('/pings') @Name('pings') @Returns(Item) async *pings() {
    yield* ['keepalive', '17', '', '[]', { name: 'a' }].map((data) => ({ data }));
  }
  @Get('/download') @Name('download') async download(@Query('type') type: string, @Res() response: ResponseBuffer) {
    response.header('content-type', type).header('content-disposition', 'attachment; filename="a"');
    return Buffer.from('12345678901234567890');
  }
  @Get('/export') @Name('export') @Returns(Buffer) @Header('content-type', 'text/csv') async export() {
    return Readable.from([Buffer.of(0xe9)]);
  }
  @Sse('/lines') @Name('lines') async *lines() {
    yield* [{ data: 'a\n\n b' }, { retry: 5 }, { data: '' }, { data: { a: 1 } }];
  }
}

const ROUTES = { controllers: [Routes] };
const createClient = load(sourceOf(ROUTES));
const answering = (body: ConstructorParameters<typeof Response>[0], type: string, status = 200) =>
  createClient({
    baseUrl: 'http://localhost',
    fetch: async () => new Response(body, { status, headers: { 'content-type': type } }),
  });
const bytesOf = async (blob: Blob) => Buffer.from(await blob.arrayBuffer());
const UNEXPECTED = { ok: false, status: 0, code: 'UNEXPECTED_RESPONSE' };

describe('a success', () => {
  test('has its status, data and headers', async () => {
    const { client } = await connect(ROUTES);
    const headers = expect.any(Headers);
    expect(await client.item({ params: { id: 1 } })).toEqual({
      ok: true,
      status: 200,
      data: { name: 'rope' },
      headers,
    });
    expect(await client.clear()).toEqual({ ok: true, status: 204, data: undefined, headers });
    expect((await client.size()).headers.get('x-size')).toBe('3');
  });

  test('is read as its status declares, and as the usual one under any other', async () => {
    const { client } = await connect(ROUTES);
    const results = await Promise.all([200, 201, 202].map((status) => client.add({ query: { status } })));
    expect(results.map(({ data }) => data)).toEqual(['known', { name: 'rope' }, { name: 'rope' }]);
  });

  test('may be text or bytes', async () => {
    const { client } = await connect(ROUTES);
    for (const text of ['', '\ufeff{"a":1}']) expect((await client.text({ query: { text } })).data).toBe(text);
    expect((await client.latin()).data).toBe('é');
    expect(await bytesOf((await client.bytes()).data)).toEqual(Buffer.of(0, 255));
    expect(unpack(await bytesOf((await client.packed()).data))).toEqual({ name: 'rope' });
  });

  test('of no declared type is read by its media type', async () => {
    const { client } = await connect(ROUTES);
    const results = await Promise.all(
      ['json', 'text', 'bytes', 'none'].map((kind) => client.anything({ params: { kind } })),
    );
    expect(results.map(({ data }) => data)).toEqual([{ a: 1 }, '{"a":1}', expect.any(Blob), undefined]);
  });

  test.each([
    ['<html>', 'text/html'],
    ['{"name":', 'application/json'],
    ['', 'application/json'],
    [Uint8Array.of(0x22, 0xff, 0x22), 'application/json'],
  ])('with %p as %s is a failure, which leaves a write in doubt', async (body, type) => {
    expect(await answering(body, type).item({ params: { id: 1 } })).toMatchObject({ ...UNEXPECTED, uncertain: false });
    expect(await answering(body, type, 201).add()).toMatchObject({ ...UNEXPECTED, uncertain: true });
  });

  test('of no declared type is a Blob if it is an attachment, or text that cannot be decoded', async () => {
    const { client } = await connect(ROUTES);
    for (const type of ['application/json', 'text/csv']) {
      expect(String(await bytesOf((await client.download({ query: { type } })).data))).toBe('12345678901234567890');
    }
    const latin = await answering(Uint8Array.of(0xe9), 'text/csv').anything({ params: { kind: 'a' } });
    expect(await bytesOf(latin.data)).toEqual(Buffer.of(0xe9));
    expect(await bytesOf((await client.export()).data)).toEqual(Buffer.of(0xe9));
  });

  test('that is JSON in place of text is a failure', async () => {
    expect(await answering('{"data":"a"}', 'application/json').text()).toMatchObject(UNEXPECTED);
  });

  test('without the declared body is a failure', async () => {
    const { client } = await connect(ROUTES);
    const problem = { detail: expect.stringContaining('has no content, where JSON was expected') };
    expect(await client.item({ params: { id: 0 } })).toMatchObject({ ...UNEXPECTED, problem });
  });
});

test('a write follows a redirect only if its route declares one', async () => {
  const { client, url } = await connect(ROUTES);
  expect(await client.moved()).toMatchObject({ ok: true, status: 200, data: { name: 'rope' }, url: `${url}/items/1` });
  expect(await client.astray()).toMatchObject({ ok: false, status: 409, uncertain: true });
  const refused = await client.login();
  expect(refused).toMatchObject({ ...UNEXPECTED, uncertain: true });
  expect(refused.headers.get('location')).toBe('/items/1');
});

describe('a failure', () => {
  test('has the problem document and its code', async () => {
    const { client } = await connect(ROUTES);
    const sold = await client.item({ params: { id: 9 } });
    expect(sold).toMatchObject({ ok: false, status: 409, code: 'SOLD', uncertain: false });
    expect(sold.problem).toEqual({ ...sold.body, errors: [] });
    expect(sold.problem).toMatchObject({ title: 'Conflict', detail: 'It is sold.', details: { id: 9 } });
    expect(await client.item({ params: { id: 'a' } })).toMatchObject({
      code: 'VALIDATION_FAILED',
      problem: { errors: [{ in: 'path', path: 'id', message: 'id must be a decimal number' }] },
    });
  });

  test('has data if the route declares and returns it', async () => {
    const { client } = await connect(ROUTES);
    expect(await client.add({ query: { status: 409 } })).toMatchObject({ ok: false, status: 409, data: { number: 7 } });
    expect(await client.add({ query: { status: 0 } })).toMatchObject({ ok: false, status: 409, data: undefined });
  });

  test('in another form keeps its body, and gets a problem', async () => {
    const { client } = await connect(ROUTES);
    const own = await client.own();
    expect(own).toMatchObject({ code: 'MINE', body: { code: 'MINE', errors: 'many' } });
    expect(own.problem).toEqual({ title: 'Conflict', status: 409, code: 'MINE', errors: [] });
    for (const type of ['text/html', 'application/problem+json']) {
      const problem = { title: 'HTTP 502', status: 502, errors: [] };
      expect(await answering('<h1>', type, 502).own()).toMatchObject({
        status: 502,
        code: undefined,
        body: '<h1>',
        problem,
      });
    }
  });
});

describe('an event stream', () => {
  const all = async (events: AsyncIterable<unknown>) => {
    const found: unknown[] = [];
    for await (const event of events) found.push(event);
    return found;
  };

  test('gives typed data, or else text', async () => {
    const { client } = await connect(ROUTES);
    expect(await all((await client.events()).data)).toEqual([
      { event: 'added', data: { name: 'a\nb' }, id: '1' },
      { event: 'message', data: { name: 'c' }, id: '1' },
    ]);
    const lines = await all((await client.lines()).data);
    expect(lines).toEqual(['a\n\n b', '', '{"a":1}'].map((data) => ({ event: 'message', data })));
  });

  test('gives a text event among typed ones as text, and goes on', async () => {
    const { client } = await connect(ROUTES);
    expect(await all((await client.pings()).data)).toEqual([
      ...['keepalive', '17', '', '[]'].map((text) => ({ event: 'message', data: undefined, text })),
      { event: 'message', data: { name: 'a' } },
    ]);
  });

  test('is read alike wherever its chunks and lines end', async () => {
    const lines = [
      '\ufeffdata: é😀',
      'data',
      'data:  b\u2028',
      ': note',
      'id: 7',
      '',
      'event: x',
      '',
      'data:c',
      'id: \0',
      '',
    ];
    const cuts = fc.array(fc.integer({ min: 0, max: 6 }), { minLength: 40, maxLength: 40 });
    await fc.assert(
      fc.asyncProperty(fc.constantFrom('\n', '\r\n', '\r'), cuts, async (end, sizes) => {
        let rest = Buffer.from(lines.map((line) => line + end).join(''));
        const body = new ReadableStream({
          start(controller) {
            for (const size of [...sizes, Infinity]) {
              controller.enqueue(rest.subarray(0, size));
              rest = rest.subarray(size);
            }
            controller.close();
          },
        });
        expect(await all((await answering(body, 'text/event-stream').lines()).data)).toEqual([
          { event: 'message', data: 'é😀\n\n b\u2028', id: '7' },
          { event: 'message', data: 'c', id: '7' },
        ]);
      }),
      { seed: 16, numRuns: 100 },
    );
  });

  test('is closed by break', async () => {
    const { client } = await connect(ROUTES);
    for await (const { event } of (await client.events({ query: { then: 'wait' } })).data) if (event === 'added') break;
    await closed.opened;
  });

  test('is closed by the signal, whose reason the loop throws', async () => {
    const { client } = await connect(ROUTES);
    const controller = new AbortController();
    const events = (await client.events({ query: { then: 'wait' }, signal: controller.signal })).data[
      Symbol.asyncIterator
    ]();
    await events.next();
    const next = events.next();
    controller.abort(new Error('enough'));
    await expect(next).rejects.toThrow('enough');
    await closed.opened;
  });

  test('throws when it is cut', async () => {
    const { client } = await connect(ROUTES);
    const events = (await client.events({ query: { then: 'fail' } })).data[Symbol.asyncIterator]();
    await events.next();
    released.open();
    await expect(events.next()).rejects.toThrow('terminated');
  });

  test.each([
    ['data: {}\n', 'in the middle of an event'],
    ['data: {}\n\nda', 'in the middle of an event'],
  ])('throws after %j', async (body, message) => {
    await expect(all((await answering(body, 'text/event-stream').events()).data)).rejects.toThrow(message);
  });

  test('that is refused, or is none, is a failure', async () => {
    expect(await answering('{}', 'application/json', 401).events()).toMatchObject({ ok: false, status: 401 });
    expect(await answering('<html>', 'text/html').events()).toMatchObject(UNEXPECTED);
  });
});
