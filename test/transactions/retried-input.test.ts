import { IsArray, IsObject } from 'class-validator';
import {
  Body,
  Controller,
  Cookie,
  Ctx,
  Headers,
  Param,
  Post,
  Query,
  RawBody,
  TransactionFactory,
  UploadedFile,
  type AppOptions,
  type Context,
  type ModuleOptions,
  type Next,
  type Upload,
} from 'holdfast';
import { z } from 'zod';
import { build } from '../support/app';
import { conflict, Scripted } from './support';

class Order {
  @IsObject() price!: { cents: number };
  @IsArray() rows!: unknown[];
}

const ORDER = { price: { cents: 5 }, rows: [1, 2] };
const CHANGED = { price: { cents: 500 }, rows: [2] };

let attempts = 0;
beforeEach(() => void (attempts = 0));

function thirdTime<T>(answer: T): T {
  if (++attempts % 3 !== 0) throw conflict();
  return answer;
}

function change(order: Order) {
  order.price.cents *= 100;
  order.rows.shift();
  return thirdTime(order);
}

@Controller()
class Orders {
  @Post('/dto') dto(@Body() order: Order) {
    return change(order);
  }
  @Post('/zod') zod(@Body({ type: z.object({ price: z.any(), rows: z.any() }) }) order: any) {
    return change(order);
  }
  @Post('/unchecked') unchecked(@Body({ validate: false }) order: any) {
    return change(order);
  }
  @Post('/context') async context(@Ctx() ctx: Context) {
    return change((await ctx.body()) as Order);
  }
  @Post('/upload') async upload(@Body() order: Order, @UploadedFile('note') note: Upload) {
    Object.assign(note, { filename: `${note.filename}!` });
    return { ...change(order), note: `${note.filename} ${await note.buffer()}` };
  }
  @Post('/bytes') bytes(@RawBody() bytes: Buffer, @Body({ validate: false }) order: any) {
    const text = bytes.toString();
    bytes.fill(0);
    return { ...change(order), text };
  }
  @Post('/records/:id') records(
    @Param({ validate: false }) params: any,
    @Query({ validate: false }) query: any,
    @Headers({ validate: false }) headers: any,
    @Cookie({ validate: false }) cookies: any,
  ) {
    params.id += '!';
    query.tag.push('!');
    query.added = `${query.added ?? ''}!`;
    headers['x-a'] += '!';
    cookies.c += '!';
    const { gone } = query;
    delete query.gone;
    return thirdTime({ params, query, gone, header: headers['x-a'], cookies });
  }
}

async function serve(root: ModuleOptions, options?: AppOptions) {
  const providers = [{ provide: TransactionFactory, useValue: new Scripted() }];
  const { app } = await build({ controllers: [Orders], providers, ...root }, options);
  return async (url: string, payload: object | string = ORDER, headers = {}) =>
    (await app.inject({ method: 'POST', url, payload, headers })).json();
}

const transaction = { retries: 2 };
const again = (_ctx: Context, next: Next) => next().catch(next).catch(next);
const addCent = async (ctx: Context, next: Next) => {
  ((await ctx.body()) as Order).price.cents += 1;
  await next();
};
const ONE_MORE = { ...CHANGED, price: { cents: 600 } };
const URLS = ['/dto', '/zod', '/unchecked', '/context'];

describe.each<[string, ModuleOptions]>([
  ['a transaction', { transaction }],
  ['an interceptor', { interceptors: [again] }],
])('when %s runs a route again', (_, root) => {
  it.each(URLS)('%s gets the body as it was sent', async (url) => {
    expect(await (await serve(root))(url)).toEqual(CHANGED);
    expect(attempts).toBe(3);
  });

  it('an interceptor further in makes its change once', async () => {
    const post = await serve({ ...root, interceptors: [...(root.interceptors || []), addCent] });
    for (const url of URLS) expect(await post(url)).toEqual(ONE_MORE);
  });

  it('a form is as it was sent, with its JSON parts and its files', async () => {
    const post = await serve(root);
    const form = { 'content-type': 'application/x-www-form-urlencoded' };
    expect(await post('/unchecked', 'price[cents]=5&rows=1&rows=2', form)).toEqual({ ...CHANGED, rows: ['2'] });
    const part = (head: string, text: string) => `--b\r\ncontent-disposition: form-data; ${head}\r\n\r\n${text}\r\n`;
    const json = (name: string, text: string) =>
      part(`name="${name}"; filename="blob"\r\ncontent-type: application/json`, text);
    const parts = json('price', '{"cents":5}') + json('rows', '[1,2]') + part('name="note"; filename="a"', 'hi');
    const answer = await post('/upload', `${parts}--b--\r\n`, { 'content-type': 'multipart/form-data; boundary=b' });
    expect(answer).toEqual({ ...CHANGED, note: 'a! hi' });
  });
});

describe("a transaction's retry", () => {
  const outer = (intercept: typeof addCent): AppOptions => ({
    plugins: [{ name: 'outer', outerInterceptors: [intercept] }],
  });

  it('keeps what was done to the body before the transaction', async () => {
    const post = await serve({ transaction }, outer(addCent));
    for (const url of URLS) expect(await post(url)).toEqual(ONE_MORE);
  });

  it('copes with a body that was still being read when the transaction was entered', async () => {
    const post = await serve(
      { transaction },
      outer((ctx, next) => (void ctx.body(), next())),
    );
    expect(await post('/dto')).toEqual(CHANGED);
  });

  it('gets the raw bytes as they were sent', async () => {
    expect(await (await serve({ transaction }))('/bytes')).toEqual({ ...CHANGED, text: JSON.stringify(ORDER) });
  });

  it("gets a codec's view of the bytes as it was sent", async () => {
    const codecs = [{ mediaTypes: ['application/x-bytes'], decode: (bytes: Buffer) => bytes }];
    const handler = async (ctx: Context) => thirdTime([++((await ctx.body()) as number[])[0]!]);
    const post = await serve({ transaction, routes: [{ method: 'POST', path: '/', codecs, handler }] });
    expect(await post('/', Buffer.from([1]), { 'content-type': 'application/x-bytes' })).toEqual([2]);
  });

  it.each([
    ['as they were sent', 'a', {}],
    ['as they were changed before it', 'b', outer((ctx, next) => ((ctx.headers['x-a'] = 'b'), ctx.cookies && next()))],
  ])('gets the parameters, the query, the headers and the cookies %s', async (_, header, options) => {
    const post = await serve({ transaction }, options);
    for (const gone of ['1', '100%']) {
      expect(await post(`/records/7?tag=a&tag=b&gone=${gone}`, {}, { 'x-a': 'a', cookie: 'c=1' })).toEqual({
        params: { id: '7!' },
        query: { tag: ['a', 'b', '!'], added: '!' },
        gone,
        header: `${header}!`,
        cookies: { c: '1!' },
      });
    }
  });
});

describe('an interceptor that calls next() again', () => {
  const handler = async (ctx: Context) => thirdTime(await ctx.body());
  const routes = [{ method: 'POST', path: '/', handler }];

  it('keeps a change that was made before the first call', async () => {
    const post = await serve({ routes, interceptors: [addCent, again] });
    expect(await post('/')).toEqual({ ...ORDER, price: { cents: 6 } });
  });

  it('keeps a change that it made between the calls', async () => {
    const mend = (ctx: Context, next: Next) =>
      next()
        .catch(() => addCent(ctx, next))
        .catch(next);
    expect(await (await serve({ routes, interceptors: [mend] }))('/')).toEqual({ ...ORDER, price: { cents: 6 } });
  });
});
