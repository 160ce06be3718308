import { once } from 'node:events';
import { connect, constants } from 'node:http2';
import { Readable } from 'node:stream';
import { brotliCompressSync, deflateRawSync, deflateSync, gzipSync } from 'node:zlib';
import { Type } from 'class-transformer';
import { IsBoolean, IsInt, IsString } from 'class-validator';
import {
  Body,
  BodyLimit,
  Context,
  Controller,
  Ctx,
  Post,
  RawBody,
  Timeout,
  UseCodecs,
  UseInterceptors,
  type Codec,
  type Next,
} from 'holdfast';
import { until } from '../../support/process';
import { dial, serve } from './support';

class Line {
  @IsInt() quantity!: number;
}
class Order {
  @IsBoolean() gift!: boolean;
  @IsString({ each: true }) tags!: string[];
  @Type(() => Line) lines!: Line[];
}

const seen: unknown[] = [];
const watch = async (_ctx: Context, next: Next) => {
  seen.push('reading');
  await next().catch((error) => {
    seen.push(error.status);
    throw error;
  });
};
const peek = async (ctx: Context, next: Next) => {
  ctx.response.header('x-peeked', JSON.stringify(await ctx.body()));
  await next();
};
const lines: Codec = {
  mediaTypes: ['text/x-lines', 'application/xml'],
  decode(bytes) {
    if (bytes[0] === 0x21) throw new Error('secret detail');
    return Buffer.from(bytes).toString().split('\n');
  },
  encode: (value) => JSON.stringify(value),
};

@Controller()
class Routes {
  @Post('/echo') @UseInterceptors(watch) echo(@Body({ validate: false }) body: unknown) {
    seen.push('handled');
    return { body };
  }
  @Post('/small') @BodyLimit(10) small(@Body({ validate: false }) body: unknown) {
    return { body };
  }
  @Post('/order') order(@Body() order: Order) {
    return order;
  }
  @Post('/text') text(@Body() text: string) {
    return { text };
  }
  @Post('/none') none() {
    return { ran: true };
  }
  @Post('/raw') raw(@RawBody() bytes: Buffer) {
    return { hex: bytes.toString('hex') };
  }
  @Post('/both') @UseInterceptors(peek) both(@RawBody() bytes: Buffer, @Body('a') a: number) {
    return { raw: String(bytes), a };
  }
  @Post('/lines') @UseCodecs(lines) lines(@Body({ type: [String] }) body: string[]) {
    return body;
  }
  @Post('/hurried') @Timeout(20) hurried(@Body() text: string) {
    return text;
  }
  @Post('/stolen') async stolen(@Ctx() ctx: Context) {
    await ctx.request.raw.toArray();
    return ctx.body();
  }
}

const server = serve({ controllers: [Routes] });
const JSON_TYPE = 'application/json';
const FORM = 'application/x-www-form-urlencoded';
const plain = '{"name":"José"}';
const nested = (depth: number) => '['.repeat(depth) + ']'.repeat(depth);
beforeEach(() => (seen.length = 0));

type Sent = [path: string, type: string | undefined, body: string | Buffer, encoding?: string];
const headersOf = (type?: string, encoding?: string) => ({
  ...(type && { 'content-type': type }),
  ...(encoding && { 'content-encoding': encoding }),
});
const inPieces = (body: string | Buffer) => {
  const bytes = Buffer.from(body);
  return Readable.from(
    [bytes.subarray(0, 1), bytes.subarray(1)].filter((piece) => piece.length > 0),
    { objectMode: false },
  );
};
const http2 = serve({ controllers: [Routes] }, { fastify: { http2: true } as never });

const clients: Record<string, (...sent: Sent) => Promise<any>> = {
  'HTTP/1': async (path, type, body, encoding) =>
    (
      await fetch(server.url + path, { method: 'POST', headers: headersOf(type, encoding), body: Buffer.from(body) })
    ).json(),
  'chunked HTTP/1': async (path, type, body, encoding) => {
    const init = { method: 'POST', headers: headersOf(type, encoding), body: inPieces(body), duplex: 'half' };
    return (await fetch(server.url + path, init as never)).json();
  },
  'HTTP/2': async (path, type, body, encoding) => {
    const session = connect(http2.url);
    const stream = session.request({ ':method': 'POST', ':path': path, ...headersOf(type, encoding) }).end(body);
    return JSON.parse(Buffer.concat(await stream.toArray().finally(() => session.destroy())).toString());
  },
  inject: async (url, type, payload, encoding) =>
    (
      await server.app.inject({
        method: 'POST',
        url,
        headers: headersOf(type, encoding),
        payload: Buffer.from(payload),
      })
    ).json(),
};

describe.each(Object.entries(clients))('a body sent by %s', (_name, send) => {
  it.each<[string, string, string | Buffer, string?]>(
    [
      ['plain JSON', JSON_TYPE, plain],
      ['a +json type', 'application/merge-patch+json', plain],
      ['a type in capitals with a quoted charset', 'Application/JSON; Charset="UTF-8"', plain],
      ['ISO-8859-1', `${JSON_TYPE}; charset=ISO-8859-1`, Buffer.from(plain, 'latin1')],
      ['UTF-8 with a byte order mark', JSON_TYPE, `\uFEFF${plain}`],
      ['UTF-16 with a byte order mark', JSON_TYPE, Buffer.from(`\uFEFF${plain}`, 'utf16le')],
      ['gzip', JSON_TYPE, gzipSync(plain), 'gzip'],
      ['deflate', JSON_TYPE, deflateSync(plain), 'deflate'],
      ['deflate without its wrapper', JSON_TYPE, deflateRawSync(plain), 'Deflate'],
      ['brotli', JSON_TYPE, brotliCompressSync(plain), 'br'],
      ['the identity encoding', JSON_TYPE, plain, 'identity'],
      ['JSON with __proto__', JSON_TYPE, '{"name":"José","__proto__":{"admin":true}}'],
      ['a form', FORM, '__proto__[admin]=1&name=Jos%C3%A9 \r\n \n'],
      ['a form in ISO-8859-1', `${FORM}; charset=iso-8859-1`, 'name=Jos%E9'],
      ['a form in UTF-16', FORM, Buffer.from('\uFEFFname=José', 'utf16le')],
    ].map((row) => [row[0], row[1], row[2], row[3]] as never),
  )('reads %s', async (_title, type, body, encoding) => {
    expect(await send('/echo', type, body, encoding)).toEqual({ body: { name: 'José' } });
  });

  const refusals: [status: number, code: string, detail: string, ...sent: Sent][] = [
    [400, 'INVALID_ENCODING', 'not valid UTF-8', '/echo', JSON_TYPE, Buffer.from(plain, 'latin1')],
    [400, 'INVALID_ENCODING', "field 'name' is not valid UTF-8", '/echo', FORM, 'name=Jos%E9'],
    [400, 'INVALID_ENCODING', 'US-ASCII', '/text', 'text/plain; charset=us-ascii', 'é'],
    [400, 'MALFORMED_BODY', 'looks like UTF-16', '/echo', JSON_TYPE, Buffer.from('{}', 'utf16le')],
    [400, 'MALFORMED_BODY', 'at line 3, column 1', '/echo', JSON_TYPE, '{\n"a": 1,\n}'],
    [400, 'MALFORMED_BODY', 'constructor.prototype', '/echo', JSON_TYPE, '{"constructor":{"prototype":{}}}'],
    [400, 'MALFORMED_BODY', 'looks like JSON', '/echo', FORM, plain],
    [400, 'MALFORMED_BODY', 'not valid gzip', '/echo', JSON_TYPE, plain, 'gzip'],
    [400, 'MALFORMED_BODY', 'not valid gzip', '/echo', JSON_TYPE, gzipSync(plain).subarray(0, -4), 'gzip'],
    [400, 'MALFORMED_BODY', 'not valid text/x-lines.', '/lines', 'text/x-lines', '!'],
    [400, 'BODY_TOO_DEEP', 'depth limit of 64', '/echo', JSON_TYPE, nested(20_000)],
    [400, 'BODY_TOO_DEEP', 'depth limit of 64', '/echo', FORM, `a${'[a]'.repeat(64)}=1`],
    [400, 'VALIDATION_FAILED', 'both as a value and as a group', '/echo', FORM, 'a=1&a[b]=2'],
    [413, 'BODY_TOO_LARGE', '10 bytes', '/small', JSON_TYPE, '"123456789"'],
    [413, 'BODY_TOO_LARGE', '1048576 bytes', '/echo', JSON_TYPE, Buffer.alloc(3_000_000, ' ')],
    [413, 'BODY_TOO_LARGE', '1048576 bytes', '/echo', JSON_TYPE, gzipSync(Buffer.alloc(1_048_577, ' ')), 'gzip'],
    [413, 'BODY_TOO_LARGE', '10 bytes', '/small', JSON_TYPE, Buffer.concat(Array(99).fill(gzipSync(''))), 'gzip'],
    [413, 'TOO_MANY_FIELDS', '1000 fields', '/echo', FORM, 'a=1&'.repeat(1001)],
    [415, 'UNSUPPORTED_MEDIA_TYPE', `${JSON_TYPE}, ${FORM}, multipart/form-data`, '/echo', 'text/csv', 'a'],
    [415, 'UNSUPPORTED_MEDIA_TYPE', 'no Content-Type', '/echo', undefined, 'a'],
    [415, 'UNSUPPORTED_MEDIA_TYPE', 'Use one of: text/x-lines', '/lines', JSON_TYPE, '[]'],
    [415, 'UNSUPPORTED_ENCODING', 'gzip, deflate, br', '/echo', JSON_TYPE, plain, 'zstd'],
    [415, 'UNSUPPORTED_CHARSET', "'ebcdic'", '/echo', `${JSON_TYPE}; charset=ebcdic`, plain],
  ];
  it.each(refusals)('answers %i %s: %s', async (status, code, detail, ...sent) => {
    expect(await send(...sent)).toMatchObject({ status, code, detail: expect.stringContaining(detail) });
  });

  it('takes what is exactly at a limit', async () => {
    expect(await send('/small', JSON_TYPE, '"12345678"')).toEqual({ body: '12345678' });
    expect(await send('/small', JSON_TYPE, gzipSync('"12345678"'), 'gzip')).toEqual({ body: '12345678' });
    expect(await send('/echo', JSON_TYPE, nested(64))).toEqual({ body: JSON.parse(nested(64)) });
    expect((await send('/echo', FORM, 'a=1&'.repeat(1000))).body.a).toHaveLength(1000);
  });

  it('takes no bytes as no body, whatever the headers say', async () => {
    expect(await send('/none', JSON_TYPE, '')).toEqual({ ran: true });
    for (const type of [JSON_TYPE, 'image/png', 'multipart/form-data', 'nonsense', undefined]) {
      expect(await send('/echo', type, '', 'gzip')).toEqual({});
    }
    expect(await send('/raw', undefined, '')).toEqual({ hex: '' });
  });

  it('converts the text of a form, nested names included', async () => {
    const order = await send('/order', FORM, 'gift=on&tags=a&lines[1][quantity]=3&lines[0][quantity]=2');
    expect(order).toEqual({ gift: true, tags: ['a'], lines: [{ quantity: 2 }, { quantity: 3 }] });
  });

  it('keeps indexes that have gaps as keys', async () => {
    expect(await send('/echo', FORM, 'count[40]=1&count[12]=2')).toEqual({ body: { count: { 12: '2', 40: '1' } } });
  });

  it('gives any text type to a string, and any type to @RawBody', async () => {
    expect(await send('/text', 'text/csv; charset=windows-1252', Buffer.of(0x80, 0x35))).toEqual({ text: '€5' });
    expect(await send('/raw', 'image/png', gzipSync(Buffer.of(0xff, 0)), 'gzip')).toEqual({ hex: 'ff00' });
  });

  it('serves an interceptor, @RawBody and @Body from one read', async () => {
    expect(await send('/both', JSON_TYPE, '{ "a": 1 }')).toEqual({ raw: '{ "a": 1 }', a: 1 });
  });

  it('hands a text codec UTF-8', async () => {
    expect(await send('/lines', 'text/x-lines', Buffer.from('\uFEFFé\nb', 'utf16le'))).toEqual(['é', 'b']);
    const xml = '<?xml version="1.0" encoding="ISO-8859-1"?>\né';
    expect(await send('/lines', 'application/atom+xml', Buffer.from(xml, 'latin1'))).toEqual(xml.split('\n'));
  });
});

describe('the connection', () => {
  const ask = (line: Awaited<ReturnType<typeof dial>>, body: string) => {
    line.socket.cork();
    line.head('/echo', { 'content-type': JSON_TYPE, 'content-length': body.length });
    line.socket.write(body);
    line.socket.uncork();
  };

  it('serves pipelined requests whose bodies came with their headers', async () => {
    const line = await dial(server.port);
    for (const body of ['1', '22', '333']) ask(line, body);
    expect((await line.sees(/333/)).match(/\{.*?\}/g)).toEqual(['{"body":1}', '{"body":22}', '{"body":333}']);
    line.socket.destroy();
  });

  it.each([
    ['/echo', JSON_TYPE, 413],
    ['/echo', 'image/png', 415],
    ['/none', JSON_TYPE, 201],
  ])('answers %s as %s with %i before the body has come, and stays usable', async (path, type, status) => {
    const line = await dial(server.port);
    line.head(path, { 'content-type': type, 'content-length': 8_000_000 });
    await line.sees(new RegExp(`HTTP/1.1 ${status}`));
    line.socket.write(Buffer.alloc(8_000_000));
    ask(line, '"next"');
    expect(await line.sees(/next/)).toContain('{"body":"next"}');
    line.socket.destroy();
  });

  it('lets a client that reads only after it has sent everything see a 413', async () => {
    const line = await dial(server.port);
    line.socket.pause();
    line.head('/echo', { 'content-type': JSON_TYPE, 'transfer-encoding': 'chunked' });
    const failure = await new Promise((sent) =>
      line.socket.write(`1000000\r\n${' '.repeat(0x1000000)}\r\n0\r\n\r\n`, sent),
    );
    line.socket.resume();
    expect(failure).toBeFalsy();
    expect(await line.sees(/\}/)).toContain('HTTP/1.1 413');
    line.socket.destroy();
  });

  it.each([
    [JSON_TYPE, 413],
    ['image/png', 415],
  ])('lets such a client see its answer to %s although it asked to close', async (type, status) => {
    const line = await dial(server.port);
    line.socket.pause();
    line.head('/echo', { 'content-type': type, 'content-length': 0x1000000, connection: 'close' });
    const failure = await new Promise((sent) => line.socket.write(Buffer.alloc(0x1000000), sent));
    line.socket.resume();
    expect(failure).toBeFalsy();
    expect(await line.sees(/\}/)).toContain(`HTTP/1.1 ${status}`);
    await line.closed;
  });

  it('reads a body that comes one byte a chunk', async () => {
    const line = await dial(server.port);
    const text = `"${'0123456789'.repeat(100)}"`;
    line.head('/echo', { 'content-type': JSON_TYPE, 'transfer-encoding': 'chunked' });
    line.socket.write(`${text.replace(/./g, '1\r\n$&\r\n')}0\r\n\r\n`);
    expect(await line.sees(/\}/)).toContain(`{"body":${text}}`);
    line.socket.destroy();
  });

  it('never runs the handler on the part of a body that came before a disconnect', async () => {
    const line = await dial(server.port);
    line.head('/echo', { 'content-type': JSON_TYPE, 'content-length': 9 });
    line.socket.write('123');
    await until(() => seen.length === 1);
    line.socket.destroy();
    await until(() => seen.length === 2);

    const session = connect(http2.url);
    const stream = session
      .request({ ':method': 'POST', ':path': '/echo', 'content-type': JSON_TYPE })
      .on('error', () => {});
    await new Promise((sent) => stream.write('123', sent));
    await until(() => seen.length === 3);
    stream.destroy(Object.assign(new Error('cancelled'), { code: constants.NGHTTP2_CANCEL }));
    await until(() => seen.length === 4);
    session.destroy();
    expect(seen).toEqual(['reading', expect.any(Number), 'reading', expect.any(Number)]);
  });

  it("answers a route's timeout while the body is still coming, and stays usable", async () => {
    const line = await dial(server.port);
    line.head('/hurried', { 'content-type': 'text/plain', 'content-length': 2 });
    await line.sees(/HTTP\/1.1 503/);
    line.socket.write('ab');
    ask(line, '"next"');
    expect(await line.sees(/next/)).toContain('{"body":"next"}');
    line.socket.destroy();
  });

  it('answers 500 when other code has read the raw request', async () => {
    expect(await clients['HTTP/1']!('/stolen', JSON_TYPE, plain)).toMatchObject({ status: 500 });
  });

  describe('after 30 seconds', () => {
    const turn = () => new Promise(setImmediate);
    beforeEach(() =>
      jest.useFakeTimers({ doNotFake: ['nextTick', 'setImmediate', 'queueMicrotask', 'performance', 'Date'] }),
    );
    afterEach(() => jest.useRealTimers());

    it('answers silence with 408 and closes, counting from the last byte', async () => {
      const line = await dial(server.port);
      const arrived = once(server.app.fastify.server, 'request');
      line.head('/echo', { 'content-type': JSON_TYPE, 'content-length': 9 });
      const [request] = await arrived;
      await turn();
      jest.advanceTimersByTime(29_000);
      line.socket.write('1');
      await once(request, 'data');
      jest.advanceTimersByTime(29_000);
      await turn();
      expect(seen).toEqual(['reading']);
      jest.advanceTimersByTime(1000);
      expect(await line.sees(/\}/)).toMatch(/^HTTP\/1.1 408.*BODY_TIMEOUT/s);
      await line.closed;
    });

    it('stops reading a refused body', async () => {
      const line = await dial(server.port);
      line.head('/echo', { 'content-type': JSON_TYPE, 'content-length': 1e12 });
      expect(await line.sees(/\}/)).toContain('HTTP/1.1 413');
      jest.advanceTimersByTime(30_000);
      await line.closed;
    });
  });
});
