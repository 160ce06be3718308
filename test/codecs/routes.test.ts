import { Type } from 'class-transformer';
import { IsDate, IsInt, IsString, Min } from 'class-validator';
import { Body, Controller, Get, Header, Post, UseCodecs } from 'holdfast';
import { json, msgpack, protobuf, xml } from 'holdfast/codecs';
import { start } from '../support/app';
import { schema } from './schemas';

class Line {
  @IsString() sku!: string;
  @IsInt() @Min(1) quantity!: number;
}

class Order {
  @IsInt() id!: number;
  @Type(() => Line) lines!: Line[];
  @IsDate() placedAt!: Date;
}

const codecs = [json(), msgpack(), xml(), protobuf({ request: schema('Order'), response: schema('Order') })];
const order = { id: 7, lines: [{ sku: 'é', quantity: 2 }], placedAt: new Date('2024-02-03T04:05:06.789Z') };
let calls = 0;

@Controller()
class Orders {
  @Post() add(@Body() body: Order) {
    return body;
  }
  @Get() get() {
    return { id: ++calls };
  }
  @Get('/varied') @Header('vary', 'Cookie') varied() {
    return {};
  }
  @Get('/text') text() {
    return 'text';
  }
  @Get('/one') @UseCodecs(xml()) one() {
    return {};
  }
  @Get('/reader') @UseCodecs(protobuf({ request: schema('Order') })) reader() {
    return {};
  }
  @Get('/broken') @UseCodecs({ mediaTypes: ['text/x-own'], encode: () => 5 as never }) broken() {
    return {};
  }
}

const serve = () => start({ controllers: [Orders], codecs, unknownFields: 'strip' });

describe('a route with several codecs', () => {
  it.each(codecs.map((codec) => [codec.mediaTypes[0]!, codec] as const))(
    'reads, validates and writes %s',
    async (type, codec) => {
      const { url } = await serve();
      const post = (body: Uint8Array | string, accept: string) =>
        fetch(url, { method: 'POST', headers: { 'content-type': type, accept }, body: Buffer.from(body) });

      expect(await (await post(codec.encode!(order), 'application/json')).text()).toBe(JSON.stringify(order));
      const same = await post(codec.encode!(order), type);
      expect(same.headers.get('content-type')).toContain(type);
      expect(Buffer.from(await same.arrayBuffer())).toEqual(Buffer.from(codec.encode!(order)));

      const invalid = await post(codec.encode!({ ...order, lines: [{ sku: 'a', quantity: 0 }] }), type);
      expect(await invalid.json()).toMatchObject({ status: 400, errors: [{ path: 'lines[0].quantity' }] });
      expect(await (await post('\x12\x7f<', type)).json()).toMatchObject({ status: 400, code: 'MALFORMED_BODY' });
    },
  );

  it.each([
    ['UTF-16 with a byte order mark', 'text/xml', (text: string) => Buffer.from(`\ufeff${text}`, 'utf16le')],
    [
      'the encoding of its declaration',
      'text/xml',
      (text: string) => Buffer.from(text.replace('UTF-8', 'ISO-8859-1'), 'latin1'),
    ],
    ['a declared charset', 'text/xml; charset=iso-8859-1', (text: string) => Buffer.from(text, 'latin1')],
  ])('reads XML in %s', async (_, type, save) => {
    const { app } = await serve();
    const payload = save(xml().encode(order) as string);
    const response = await app.inject({ method: 'POST', url: '/', headers: { 'content-type': type }, payload });
    expect(response.body).toBe(JSON.stringify(order));
  });

  it.each([
    [undefined, 'application/json; charset=utf-8'],
    ['*/*', 'application/json; charset=utf-8'],
    ['Application/JSON; charset=UTF-8', 'application/json; charset=utf-8'],
    ['application/json;q=0.5, application/x-msgpack', 'application/x-msgpack'],
    ['application/json;q=0, */*', 'application/msgpack'],
    ['text/*', 'text/xml; charset=utf-8'],
  ])('answers Accept: %s with %s', async (accept, type) => {
    const { app } = await serve();
    const { headers } = await app.inject({ url: '/', headers: accept ? { accept } : {} });
    expect(headers).toMatchObject({ 'content-type': type, vary: 'Accept' });
  });

  it('answers 406 before the handler runs, but keeps a 404', async () => {
    const { app } = await serve();
    const before = calls;
    const response = await app.inject({ url: '/', headers: { accept: 'image/png' } });
    expect(response.json()).toMatchObject({
      status: 406,
      code: 'NOT_ACCEPTABLE',
      detail: expect.stringMatching('xml'),
    });
    expect([calls, response.headers.vary]).toEqual([before, 'Accept']);
    expect((await app.inject({ url: '/none', headers: { accept: 'image/png' } })).statusCode).toBe(404);
  });

  it("adds to the handler's Vary, and leaves text as text", async () => {
    const { app } = await serve();
    expect((await app.inject('/varied')).headers.vary).toBe('Cookie, Accept');
    expect((await app.inject({ url: '/text', headers: { accept: 'text/xml' } })).body).toBe('text');
  });
});

describe('a route with one codec', () => {
  it('uses it whatever Accept says, and JSON if it only reads', async () => {
    const { app } = await serve();
    const { headers } = await app.inject({ url: '/one', headers: { accept: 'image/png' } });
    expect([headers['content-type'], headers.vary]).toEqual(['application/xml; charset=utf-8', undefined]);
    expect((await app.inject('/reader')).body).toBe('{}');
  });

  it('answers 500 when it gives neither text nor bytes', async () => {
    const { app } = await serve();
    expect((await app.inject('/broken')).statusCode).toBe(500);
  });
});
