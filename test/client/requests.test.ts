import { parse } from 'node:querystring';
import { Type } from 'class-transformer';
import { Allow, IsBoolean, IsDate, IsNumber, IsObject, IsOptional, IsString, ValidateNested } from 'class-validator';
import fc from 'fast-check';
import {
  Body,
  Controller,
  Cookie,
  Ctx,
  Delete,
  Get,
  Headers as Header,
  Host,
  Input,
  Name,
  Param,
  Post,
  Query,
  RawBody,
  Upload,
  UploadedFile,
  UploadedFiles,
  UseCodecs,
  type Context,
} from 'holdfast';
import { json as jsonCodec, xml as xmlCodec } from 'holdfast/codecs';
import * as v from 'valibot';
import { z } from 'zod';
import { compile, connect, load, sourceOf } from './support';

class Range {
  @IsString() label!: string;
  @IsOptional() @IsNumber() from?: number | null;
  @IsString({ each: true }) @Type(() => String) tags!: string[];
}

class Fields {
  @IsOptional() @IsString() text?: string;
  @IsOptional() @IsNumber() count?: number;
  @IsOptional() @IsBoolean() flag?: boolean;
  @IsOptional() @IsDate() @Type(() => Date) when?: Date;
  @IsOptional() @IsString({ each: true }) @Type(() => String) texts?: string[];
  @IsOptional() @IsNumber({}, { each: true }) @Type(() => Number) counts?: number[];
  @IsOptional() @ValidateNested() @Type(() => Range) range?: Range;
  @IsOptional() @ValidateNested() @Type(() => Range) ranges?: Range[];
  @IsOptional() @IsString({ each: true }) @Type(() => String) labels?: Map<string, string>;
}

class BodyFields extends Fields {
  @IsOptional() @IsObject() free?: object;
  @Allow() untyped?: unknown;
}

const range = z.object({ label: z.string(), from: z.number().nullish(), tags: z.array(z.string()) });
const ZodFields = z
  .strictObject({
    text: z.string(),
    count: z.number(),
    flag: z.boolean(),
    when: z.iso.datetime(),
    texts: z.array(z.string()),
    counts: z.array(z.number()),
    range,
    ranges: z.array(range),
    labels: z.record(z.string(), z.string()),
    free: z.looseObject({}),
    either: z.union([z.string(), z.array(z.string())]),
    pair: z.tuple([z.string(), z.number()]),
    grid: z.array(z.array(z.number())),
  })
  .partial();
const Tags = v.object({ tags: v.array(v.string()) });

const form = {
  mediaTypes: ['application/x-www-form-urlencoded'],
  textual: true,
  decode: (bytes: Uint8Array) => parse(Buffer.from(bytes).toString()),
};
const jsonOut = { mediaTypes: ['application/json'], encode: (value: unknown) => JSON.stringify(value) };
const summary = async (file: Upload) => [file.filename, file.contentType, (await file.buffer()).toString('hex')];

@Controller()
class Echo {
  @Get('/class') @Name('byClass') byClass(@Query() query: Fields) {
    return query;
  }
  @Get('/zod') @Name('byZod') byZod(@Query({ type: ZodFields }) query: object) {
    return query;
  }
  @Get('/valibot') @Name('byValibot') byValibot(@Query({ type: Tags }) query: object) {
    return query;
  }
  @Delete('/input/:text') @Name('byInput') byInput(@Input() input: Fields) {
    return input;
  }
  @Get('/named') @Name('byName') byName(
    @Query('texts', { type: [String] }) texts?: string[],
    @Query('range') range?: Range,
    @Query('group', { type: Tags }) group?: object,
    @Query('flat', { validate: false }) flat?: unknown,
  ) {
    return { texts, range, group, flat };
  }
  @Post('/json') @Name('json') json(@Body({ validate: false }) body: unknown) {
    return { body };
  }
  @Post('/upload') @Name('upload') async upload(
    @UploadedFile('file') file: Upload | undefined,
    @Body() fields: BodyFields,
  ) {
    return { file: file && (await summary(file)), fields };
  }
  @Post('/uploads') @Name('uploads') uploads(@UploadedFiles('files') files: Upload[]) {
    return Promise.all(files.map(summary));
  }
  @Post('/form') @Name('form') @UseCodecs(jsonOut, form) form(@Body() body: Fields) {
    return body;
  }
  @Post('/raw') @Name('raw') raw(@RawBody() bytes: Buffer, @Ctx() ctx: Context) {
    return [ctx.headers['content-type'], bytes.toString('hex')];
  }
  @Post('/xml') @Name('xml') @UseCodecs(xmlCodec()) xml(@Body() body: Range) {
    return { label: body.label };
  }
  @Post('/both') @Name('both') @UseCodecs(xmlCodec(), jsonCodec()) both(@Body() body: Range) {
    return body;
  }
  @Get('/headers') @Name('headers') headers(
    @Header('X-Text') text?: string,
    @Header('x-list', { type: [String] }) list?: string[],
    @Header('X-Range') range?: Range,
    @Cookie('one') one?: string,
    @Cookie('two') two?: number,
  ) {
    return { text, list, range, one, two };
  }
  @Get('/items/:id') @Name('item') item(@Param('id') id: string) {
    return { id };
  }
  @Get('/reports/:id.json') @Name('report') report(@Param('id') id: string) {
    return { id };
  }
  @Get('/files/*rest') @Name('file') file(@Param('rest') rest: string) {
    return { rest };
  }
  @Get('/pages/') @Name('pages') pages() {}
  @Get('/pages/*') @Name('page') page() {}
  @Get('/tree/*') @Name('tree') tree(@Param('*') path: string) {
    return { path };
  }
}

const ECHO = { controllers: [Echo] };
const createEcho = load(sourceOf(ECHO));
const SPECIAL = [
  '&',
  '=',
  '+',
  ' ',
  '%',
  '%2F',
  '%25',
  '#',
  '?',
  '/',
  '\\',
  '.',
  '[',
  ']',
  '[]',
  '{}',
  '"',
  ',',
  ';',
  '0',
];
const text = fc.oneof(
  fc.string({ unit: fc.constantFrom(...SPECIAL, 'a', 'é', '\n', '\r', '\0', '\ufeff', 'null'), maxLength: 4 }),
  fc.string({ unit: 'binary', maxLength: 4 }),
);
const count = fc.oneof(fc.integer(), fc.double({ min: -1e15, max: 1e15, noNaN: true })).map((value) => value + 0);
const list = <T>(item: fc.Arbitrary<T>, minLength = 1) => fc.array(item, { minLength, maxLength: 3 });
const key = fc.string({ unit: fc.constantFrom('a', 'b', '.', '&', 'é', '"', '\\', ' '), minLength: 1, maxLength: 3 });
const ranges = fc.record(
  { label: text, from: fc.option(count), tags: list(text, 0) },
  { requiredKeys: ['label', 'tags'] },
);
const nested = fc.dictionary(key, fc.oneof(text, list(text), list(list(text))), { minKeys: 1, maxKeys: 2 });
const COMMON = {
  text,
  count,
  flag: fc.boolean(),
  when: fc.date({ min: new Date(0), max: new Date(4e12), noInvalidDate: true }).map((date) => date.toISOString()),
  texts: list(text),
  counts: list(count),
  range: ranges,
  ranges: list(ranges, 0),
  labels: fc.dictionary(text, text, { maxKeys: 2 }),
};
const some = (fields: Record<string, fc.Arbitrary<unknown>>) => fc.record(fields, { requiredKeys: [] });
const holds = <T>(values: fc.Arbitrary<T>, check: (value: T) => Promise<void>) =>
  fc.assert(fc.asyncProperty(values, check), { seed: 16, numRuns: 100 });
const dataOf = (result: any) => (result.ok ? result.data : result.problem);

test('the client of all these routes compiles', () => {
  const usage = `import { createClient } from './client.js';
    const client = createClient({ baseUrl: '' });
    void client.byValibot({ query: { tags: ['a'] } });
    void client.byName({ query: { group: { tags: ['a'] } } });
    void client.headers({ headers: new Headers() });
    void client.headers({ headers: { 'x-list': ['a'], other: 'b' } });`;
  expect(compile({ 'client.ts': sourceOf(ECHO), 'usage.ts': usage })).toEqual([]);
});

describe('what is sent arrives as it was', () => {
  test('in a query that a class reads', async () => {
    const { client } = await connect(ECHO);
    await holds(some(COMMON), async (query) => expect(dataOf(await client.byClass({ query }))).toEqual(query));
    expect(dataOf(await client.byInput({ params: { text: 'a' }, query: { counts: [1] } }))).toEqual({
      text: 'a',
      counts: [1],
    });
  });

  test('in a query that Zod reads', async () => {
    const { client } = await connect(ECHO);
    const more = {
      free: nested,
      either: fc.oneof(text, list(text)),
      pair: fc.tuple(text, count),
      grid: list(list(count, 0), 0),
    };
    await holds(some({ ...COMMON, ...more }), async (query) =>
      expect(dataOf(await client.byZod({ query }))).toEqual(query),
    );
  });

  test('in a query that Valibot reads, and in named parameters', async () => {
    const { client } = await connect(ECHO);
    const group = fc.record({ tags: list(text) });
    await holds(group, async (query) => expect(dataOf(await client.byValibot({ query }))).toEqual(query));
    await holds(some({ texts: list(text), range: ranges, group, flat: fc.oneof(text, list(text, 2)) }), async (query) =>
      expect(dataOf(await client.byName({ query }))).toEqual(query),
    );
  });

  test('in the fields beside a file', async () => {
    const { client } = await connect(ECHO);
    const file = new File([Uint8Array.of(0, 13, 10, 255)], 'é "a".png', { type: 'image/png' });
    const more = { texts: list(text, 0), free: nested, untyped: fc.oneof(text, list(text), nested) };
    await holds(some({ ...COMMON, ...more }), async (body) => {
      expect(dataOf(await client.upload({ body: { ...body, file } }))).toEqual({
        file: ['é "a".png', 'image/png', '000d0aff'],
        fields: body,
      });
    });
  });

  test('in a URL-encoded body', async () => {
    const { client } = await connect(ECHO);
    await holds(fc.record({ text, count, texts: list(text, 2) }), async (body) =>
      expect(dataOf(await client.form({ body }))).toEqual(body),
    );
  });

  test('in a path', async () => {
    const { client } = await connect(ECHO);
    const segment = text.filter((value) => !['', '.', '..'].includes(value));
    await holds(segment, async (id) => {
      expect(dataOf(await client.item({ params: { id } }))).toEqual({ id });
      expect(dataOf(await client.report({ params: { id } }))).toEqual({ id });
    });
    await holds(list(segment.filter((value) => !value.includes('/'))), async (segments) => {
      const rest = segments.join('/');
      expect(dataOf(await client.file({ params: { rest } }))).toEqual({ rest });
    });
  });

  test('in a bare wildcard, which may be empty', async () => {
    const { client } = await connect(ECHO);
    for (const path of ['', 'a/b/']) expect(dataOf(await client.tree({ params: { path } }))).toEqual({ path });
  });

  test('in headers and cookies', async () => {
    const { client } = await connect(ECHO);
    await holds(fc.tuple(ranges, text, count), async ([range, one, two]) => {
      const headers = { 'X-Text': 'é, a', 'x-list': ['a b', '"c,d"'], 'X-Range': range };
      const expected = { text: 'é, a', list: ['a b', '"c,d"'], range, one, two };
      expect(dataOf(await client.headers({ headers, cookies: { one, two } }))).toEqual(expected);
    });
  });
});

describe('bodies', () => {
  test('JSON holds dates and big integers as text', async () => {
    const { client } = await connect(ECHO);
    const body = { when: new Date(0), big: 1n, absent: undefined };
    expect(dataOf(await client.json({ body }))).toEqual({ body: { when: '1970-01-01T00:00:00.000Z', big: '1' } });
  });

  test('a list of files may have any length, and a file any content', async () => {
    const { client } = await connect(ECHO);
    const files = [new Blob([]), new Blob(['{}'], { type: 'application/json' })];
    const seen = [
      ['blob', 'application/octet-stream', ''],
      ['blob', 'application/json', '7b7d'],
    ];
    const headers = { 'content-type': 'multipart/form-data' };
    for (const length of [0, 1, 2])
      expect(dataOf(await client.uploads({ body: { files: files.slice(0, length) }, headers }))).toEqual(
        seen.slice(0, length),
      );
  });

  test('raw bytes go with their own type, or the one that the call names', async () => {
    const { client } = await connect(ECHO);
    const send = async (body: unknown, headers?: object) => dataOf(await client.raw({ body, headers }));
    expect(await send(Uint8Array.of(1, 2, 3).subarray(1))).toEqual(['application/octet-stream', '0203']);
    expect(await send(new Blob(['a'], { type: 'image/png' }))).toEqual(['image/png', '61']);
    expect(await send('é', { 'Content-Type': 'text/csv' })).toEqual(['text/csv', 'c3a9']);
  });

  test('a route with codecs is called in JSON if it has that, and else with what the caller encoded', async () => {
    const { client } = await connect(ECHO);
    expect(dataOf(await client.both({ body: { label: 'a', tags: [] } }))).toEqual({ label: 'a', tags: [] });
    expect(dataOf(await client.xml({ body: '<r><label>é</label><tags>a</tags></r>' }))).toContain('<label>é</label>');
  });
});

test.each<[string, object, string]>([
  ['item', { params: { id: '' } }, "params.id: '' would lead to another path"],
  ['item', { params: { id: '.' } }, "params.id: '.' would lead to another path"],
  ['item', { params: { id: '..' } }, "params.id: '..' would lead to another path"],
  ['item', {}, 'params.id: undefined cannot be written as text'],
  ['report', { params: { id: '' } }, 'would lead to another path'],
  ['file', { params: { rest: 'a/../b' } }, 'would lead to another path'],
  ['file', { params: { rest: '/a' } }, 'would lead to another path'],
  ['file', { params: { rest: 'a//b' } }, 'would lead to another path'],
  ['page', { params: { path: '' } }, 'would lead to another path'],
  ['file', { params: { rest: '' } }, 'would lead to another path'],
  ['byClass', { query: { texts: [] } }, 'texts: a URL has no form for an empty list'],
  ['byClass', { query: { text: null } }, 'query.text: null cannot be written as text'],
  ['byClass', { query: { counts: [1, NaN] } }, 'query.counts: NaN cannot be written as text'],
  ['byClass', { query: { text: '\ud800' } }, 'half of a surrogate pair'],
  ['byValibot', { query: { free: {} } }, 'query.free: an object there needs keys'],
  ['byValibot', { query: { free: { 0: 'a' } } }, 'query.free: an object there needs keys'],
  ['byValibot', { query: { free: { 'a]': 'a' } } }, 'query.free: an object there needs keys'],
  ['byClass', { query: new URLSearchParams('a=b') }, 'query: it is not a plain object'],
  ['byName', { query: { flat: ['a'] } }, 'query.flat: the route gives it no type'],
  ['byName', { query: { flat: { a: 'b' } } }, 'query.flat: the route gives it no type'],
  ['json', { body: { a: Infinity } }, "body: JSON has no form for Infinity at 'a'"],
  ['json', { body: { a: new Map() } }, "body: JSON has no form for this Map at 'a'"],
  ['json', { body: { a: new Date(NaN) } }, "body: JSON has no form for this Date at 'a'"],
  ['json', { body: [undefined] }, "body: JSON has no form for undefined at '0'"],
  ['json', { body: new FormData() }, 'body: JSON has no form for this FormData'],
  ['json', { body: {}, idempotencyKey: 'a' }, 'idempotencyKey: the operation is not idempotent'],
  ['upload', { body: { file: new Blob([]), text: null } }, 'body.text: null cannot be written as text'],
  ['upload', { body: { text: null } }, 'body.text: null cannot be written as text'],
  ['upload', { body: { file: Buffer.of(1) } }, 'body.file: this Uint8Array cannot be written as text'],
  ['raw', { body: {} }, 'body: this Object is neither text nor bytes'],
  ['pages', { body: {} }, 'body: the operation takes none'],
  ['headers', { headers: { 'X-Text': ' a' } }, 'headers.X-Text: a header holds one line'],
  ['headers', { headers: { 'X-Text': '€' } }, 'headers.X-Text: a header holds one line'],
  ['headers', { headers: { 'x-list': ['a,b'] } }, 'headers.x-list: a list in a header'],
])('%s refuses %j, and sends nothing', async (method, call, message) => {
  const fetch = jest.fn();
  await expect(createEcho({ baseUrl: 'http://localhost', fetch })[method](call)).rejects.toThrow(message);
  expect(fetch).not.toHaveBeenCalled();
});

test('a call is refused exactly when another route would answer it', async () => {
  const paths = [
    '/a/:x',
    '/a/b',
    '/a/:x.json',
    '/a/:x.b.json',
    '/:x/b',
    '/:x/:y',
    '/a/c/*x',
    '/a/:x/b',
    '/b/:x/c',
    '/b/*x',
    '/*x',
  ];
  const routes = paths.map((path) => ({
    method: 'GET' as const,
    path,
    name: `r${paths.indexOf(path)}`,
    handler: () => path,
  }));
  const { client, url } = await connect({ routes });
  const values = ['a', 'b', 'c', 'c.json', 'c.b', '.json'];
  for (const { path, name } of routes)
    for (const x of path.includes('*') ? [...values, 'b/c', 'c/b', 'a/c/c'] : values)
      for (const y of path.includes(':y') ? values : ['']) {
        const target = path.replace(/[:*]x/, x).replace(':y', y);
        const answered = await (await fetch(url + target)).text();
        const outcome = await client[name]({ params: { x, y } }).then(dataOf, (error: Error) => error.message);
        expect([target, outcome]).toEqual([
          target,
          answered === path ? path : expect.stringContaining('would be answered by'),
        ]);
      }
});

describe('options', () => {
  test('baseUrl may have a path, and is relative only in a page or with a fetch of its own', async () => {
    const fetch = jest.fn(async (_url: string) => new Response(null));
    const inPage = load(sourceOf(ECHO), { fetch, globalThis: { location: { href: 'http://localhost/' } } });
    await createEcho({ baseUrl: 'http://localhost/api/', fetch }).pages();
    await inPage({ baseUrl: '/api' }).pages();
    await inPage({ baseUrl: '/' }).pages();
    expect(fetch.mock.calls.map(([url]) => url)).toEqual(['http://localhost/api/pages/', '/api/pages/', '/pages/']);
    expect(() => createEcho({ baseUrl: '/api' })).toThrow('must start with http://');
    expect(() => inPage({ baseUrl: 'localhost:3000' })).toThrow('must start with http://');
    expect(() => createEcho({ baseUrl: 'http://localhost/?a' })).toThrow('without a query');
    expect(() => createEcho({})).toThrow('baseUrl must be a URL');
  });

  test("a call's headers replace the client's, and its cookies join them", async () => {
    const { url, createClient } = await connect(ECHO);
    const client = createClient({
      baseUrl: url,
      headers: new Headers({ 'x-text': 'a', 'x-list': 'b', cookie: 'one=1' }),
    });
    const result = await client.headers({ headers: { 'X-Text': 'c', 'x-list': undefined }, cookies: { two: 2 } });
    expect(result.data).toEqual({ text: 'c', list: ['b'], one: '1', two: 2 });
  });

  test('cookies are refused where the Cookie header is dropped, as in a browser', async () => {
    const Request = class {
      headers = new Headers();
    };
    const client = load(sourceOf(ECHO), { Request })({ baseUrl: 'http://localhost', fetch: jest.fn() });
    await expect(client.headers({ cookies: { one: 'a' } })).rejects.toThrow('a browser sends only the cookies');
  });

  test('an operation that is bound to a host goes only to a URL that the options give', async () => {
    @Controller()
    class Sites {
      @Get('/who') @Name('anywhere') anywhere() {
        return { site: 'any' };
      }
      @Get('/who') @Name('tenant') @Host(':tenant.shop.localhost') tenant(
        @Param('tenant') site: string,
        @Query('a') _a?: string,
      ) {
        return { site };
      }
    }
    const { app, createClient } = await connect({ controllers: [Sites] });
    const fetch = async (target: string) => {
      const { host, pathname } = new URL(target);
      const { body, headers } = await app.inject({ url: pathname, headers: { host } });
      return new Response(body, { headers: headers as Record<string, string> });
    };
    const main = { baseUrl: 'http://localhost', fetch };
    expect((await createClient(main).anywhere()).data).toEqual({ site: 'any' });
    await expect(createClient(main).tenant()).rejects.toThrow('its host is {tenant}.shop.localhost');
    expect((await createClient({ fetch, baseUrl: 'http://a.shop.localhost:81' }).tenant()).data).toEqual({ site: 'a' });
    const hosts = { '{tenant}.shop.localhost': 'http://b.shop.localhost' };
    expect((await createClient({ ...main, hosts }).tenant()).data).toEqual({ site: 'b' });
    expect(compile({ 'client.ts': sourceOf({ controllers: [Sites] }) })).toEqual([]);
  });
});
