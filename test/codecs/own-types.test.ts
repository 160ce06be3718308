import { Readable } from 'node:stream';
import {
  Cache,
  Controller,
  Ctx,
  Get,
  Header,
  HttpCode,
  Post,
  Redirect,
  Res,
  ResponseBuffer,
  Transactional,
  TransactionFactory,
  type Context,
} from 'holdfast';
import { json, msgpack } from 'holdfast/codecs';
import { recordingTransactions } from 'holdfast/testing';
import { build } from '../support/app';

let calls = 0;

@Controller()
class Reports {
  @Get('/fixed') @Header('Content-Type', 'text/csv') fixed() {
    return 'a,b';
  }
  @Post('/fixed') @Header('Content-Type', 'text/csv') post() {
    return { a: 1 };
  }
  @Post('/set') set(@Res() response: ResponseBuffer) {
    response.header('content-type', 'text/csv');
    return 'a,b';
  }
  @Get('/cached') @Cache({ ttl: 60_000 }) cached(@Ctx() ctx: Context) {
    ctx.response.header('content-type', ctx.headers.accept!);
    return 'a,b';
  }
  @Post('/text') text(): string {
    return 'a,b';
  }
  @Post('/bytes') bytes(): Buffer {
    return Buffer.from('a,b');
  }
  @Get('/stream') async stream() {
    return Readable.from(['a,b']);
  }
  @Post('/moved') @Redirect('/fixed', 303) moved() {}
  @Post('/empty') @HttpCode(204) empty() {}
  @Get('/value') async value() {
    return { a: 1 };
  }
  @Post('/value') async add() {
    return { id: ++calls };
  }
  @Post('/cookie') cookie(@Res() response: ResponseBuffer) {
    response.cookie('a', '1');
    return { a: 1 };
  }
  @Post('/undone') @Transactional() undone(@Res() _response: ResponseBuffer) {
    return { a: 1 };
  }
  @Post('/forgotten') @Transactional() forgotten() {
    return { a: Promise.resolve(1) };
  }
}

async function serve() {
  const transactions = recordingTransactions();
  const providers = [{ provide: TransactionFactory, useValue: transactions }];
  const { app } = await build({ controllers: [Reports], providers, codecs: [json(), msgpack()] });
  const send = (request: string, accept = 'text/csv') => {
    const [method, url] = request.split(' ') as ['GET' | 'POST', string];
    return app.inject({ method, url, headers: { accept } });
  };
  return { send, transactions };
}

describe('an Accept that fits no codec', () => {
  it.each([
    ['GET /fixed', 200, 'a,b'],
    ['POST /fixed', 201, '{"a":1}'],
    ['POST /set', 201, 'a,b'],
    ['POST /text', 201, 'a,b'],
    ['POST /bytes', 201, 'a,b'],
    ['GET /stream', 200, 'a,b'],
    ['POST /moved', 303, ''],
    ['POST /empty', 204, ''],
  ])('does not stop %s, whose type no codec chooses', async (request, statusCode, body) => {
    expect(await (await serve()).send(request)).toMatchObject({ statusCode, body });
  });

  it('is a 406 for a value, but never after work that stays', async () => {
    const { send, transactions } = await serve();
    expect((await send('GET /value')).json().code).toBe('NOT_ACCEPTABLE');
    expect([(await send('POST /value')).statusCode, calls]).toEqual([406, 0]);
    expect(await send('POST /cookie')).toMatchObject({ statusCode: 201, body: '{"a":1}' });
    expect((await send('POST /undone')).statusCode).toBe(406);
    expect(transactions.events).toEqual(['begin', 'rollback']);
  });

  it('keeps the cached answers to two such headers apart', async () => {
    const { send } = await serve();
    for (const type of ['text/csv', 'text/html', 'text/csv']) {
      expect((await send('GET /cached', type)).headers['content-type']).toContain(type);
    }
  });
});

it('refuses a value that cannot be sent before the commit', async () => {
  const { send, transactions } = await serve();
  expect((await send('POST /forgotten', '*/*')).statusCode).toBe(500);
  expect(transactions.events).toEqual(['begin', 'rollback']);
});
