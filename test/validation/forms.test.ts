import { plainToInstance, Transform, Type } from 'class-transformer';
import {
  IsBoolean,
  IsDate,
  IsDateString,
  IsEmail,
  IsInt,
  IsNotEmpty,
  IsNumber,
  IsOptional,
  IsString,
  MaxLength,
  Min,
  ValidateIf,
} from 'class-validator';
import fc from 'fast-check';
import { bind, Body, Controller, Get, Input, PartialType, Post, Query, type App } from 'holdfast';
import { z } from 'zod';
import { build } from '../support/app';
import { issues } from './support';

class Row {
  @IsOptional() @IsInt() n?: number;
}
class Group {
  @IsOptional() @Type(() => Row) rows?: Row[];
}
class Form {
  @IsOptional() @Type(() => Row) rows?: Row[];
  @IsOptional() @Type(() => Group) group?: Group;
  @IsOptional() @IsString({ each: true }) tags?: string[];
  @IsOptional() @Type(() => Row) byId?: Map<string, Row>;
  @IsOptional() @IsBoolean() news?: boolean;
  @IsOptional() @IsEmail() email?: string;
  @IsOptional() @IsString() @MaxLength(9) note?: string;
  @IsOptional() @IsNumber() x?: number;
  @IsOptional() @IsInt() id?: number;
  @IsOptional() @IsDate() since?: Date;
  @IsOptional() @IsDateString() until?: string;
}
const rows = z.array(z.object({ n: z.int().optional() }));
const schema = z
  .object({
    rows,
    group: z.object({ rows: rows.optional() }),
    tags: z.array(z.string()),
    byId: z.record(z.string(), rows.element),
    news: z.boolean(),
    email: z.email(),
    note: z.string().max(9),
    x: z.number(),
    id: z.int(),
    since: z.coerce.date(),
    until: z.iso.datetime({ offset: true }),
  })
  .partial();
const plain = (form: Form) => ({ ...form, byId: form.byId && Object.fromEntries(form.byId) });

@Controller()
class Echo {
  @Get('/dto') query(@Query() form: Form) {
    return plain(form);
  }
  @Post('/dto') body(@Body() form: Form) {
    return plain(form);
  }
  @Get('/input') input(@Input() form: Form) {
    return plain(form);
  }
  @Get('/zod') zodQuery(@Query({ type: schema }) form: unknown) {
    return form;
  }
  @Post('/zod') zodBody(@Body({ type: schema }) form: unknown) {
    return form;
  }
  @Get('/named') named(
    @Query('rows', { type: [Row] }) rows?: Row[],
    @Query('group') group?: Group,
    @Query('tags', { type: [String] }) tags?: string[],
    @Query('byId', { type: schema.shape.byId }) byId?: unknown,
    @Query('news') news?: boolean,
    @Query('email', { type: z.email() }) email?: string,
    @Query('note') note?: string,
    @Query('x') x?: number,
    @Query('id', { type: z.int() }) id?: number,
    @Query('since') since?: Date,
    @Query('until', { type: schema.shape.until }) until?: string,
  ) {
    return { rows, group, tags, byId, news, email, note, x, id, since, until };
  }
  @Get('/unchecked') unchecked(@Query('rows', { type: [Row], validate: false }) rows: Row[]) {
    return rows;
  }
  @Post('/named') fields(
    @Body('rows', { type: [Row] }) rows?: Row[],
    @Body('id') id?: number,
    @Body('ids', { type: [Number] }) ids?: number[],
  ) {
    return { rows, id, ids };
  }
}

let app: App;
beforeEach(async () => ({ app } = await build({ controllers: [Echo], unknownFields: 'strip' })));

const post = (url: string, type: string, payload: string) =>
  app.inject({ method: 'POST', url, headers: { 'content-type': type }, payload });

/** What each way of sending and declaring the fields gives: a body, or the status of a refusal. */
async function everyWay(text: string): Promise<unknown[]> {
  const parts = [...new URLSearchParams(text)].map(
    ([name, value]) => `--b\r\nContent-Disposition: form-data; name="${name}"\r\n\r\n${value}\r\n`,
  );
  const responses = await Promise.all([
    ...['/dto', '/input', '/zod', '/named'].map((path) => app.inject(`${path}?${text}`)),
    ...['/dto', '/zod'].flatMap((path) => [
      post(path, 'application/x-www-form-urlencoded', text),
      post(path, 'multipart/form-data; boundary=b', `${parts.join('')}--b--\r\n`),
    ]),
  ]);
  return responses.map((response) => (response.statusCode < 300 ? response.json() : response.statusCode));
}

describe('a query or a form, for a DTO, a schema or single arguments', () => {
  const two = [{ n: 1 }, { n: 3 }];

  it.each<[string, object]>([
    ['rows[0][n]=1&rows[2][n]=3', { rows: two }],
    ['rows[10][n]=3&rows[9][n]=1', { rows: two }],
    ['rows[1][n]=3&rows[0][n]=1', { rows: two }],
    ['rows[1][n]=1', { rows: [{ n: 1 }] }],
    ['rows[100000000000000000001][n]=3&rows[100000000000000000000][n]=1', { rows: two }],
    ['rows[n]=1', { rows: [{ n: 1 }] }],
    ['rows={"n":1}', { rows: [{ n: 1 }] }],
    ['rows={"0":{"n":1},"2":{"n":3}}', { rows: two }],
    ['group[rows][3][n]=1&group[rows][5][n]=3', { group: { rows: two } }],
    ['tags[4]=b&tags[2]=a', { tags: ['a', 'b'] }],
    ['tags=a&tags[]=b', { tags: ['a', 'b'] }],
    ['byId[7][n]=1&byId[9][n]=3', { byId: { 7: { n: 1 }, 9: { n: 3 } } }],
    ['byId[0][n]=1&byId[1][n]=3', { byId: { 0: { n: 1 }, 1: { n: 3 } } }],
    ['byId[0][n]=1', { byId: { 0: { n: 1 } } }],
    ['news=0&news=1', { news: true }],
    ['news=true&news=false', { news: true }],
    ['news=off&news=on', { news: true }],
    ['news=&news=1', { news: true }],
    ['news=0', { news: false }],
    ['email=&note=&until=', { note: '' }],
    ['x=.5', { x: 0.5 }],
    ['x=-.5', { x: -0.5 }],
    ['x=1e-7&id=1E3', { x: 1e-7, id: 1000 }],
    ['x=1e+21', { x: 1e21 }],
    ['x=1e%2B21', { x: 1e21 }],
    ['since=2024-01-02T10:00:00+07:00', { since: '2024-01-02T03:00:00.000Z' }],
    ['until=2024-01-02T10:00:00.5+07:00', { until: '2024-01-02T10:00:00.5+07:00' }],
  ])('reads %s', async (text, expected) => expect(await everyWay(text)).toEqual(Array(8).fill(expected)));

  it.each([
    'rows[][n]=1',
    'rows[0].n=1',
    'rows.0.n=1',
    'rows[0][n=1',
    'rows[0][n]=1&rows[][n]=3',
    'rows[00][n]=1',
    'rows[-1][n]=1',
    'rows[a][n]=1',
    'rows[0][n]=1&rows[a][n]=3',
    'rows[n]=1&rows[a][n]=3',
    'rows[n]=1&rows[1][n]=3',
    'rows={"a":{"n":1}}',
    'group[rows][][n]=1',
    'group.rows[0][n]=1',
    'group[rows.0.n]=1',
    'tags[]=a&tags[0]=b',
    'tags=a&tags[0]=b',
    'tags[0]=a&tags[0]=b',
    'tags[a]=b',
    'tags.0=a',
    'news=1&news=1',
    'news=0&news=1&news=0',
    'news=0&news=maybe',
    'x=0&x=1',
    'email=a',
    'x=1e400',
    'x=1e-400',
    'x=9.007199254740993e15',
    'id=1e21',
  ])('refuses %s', async (text) => expect(await everyWay(text)).toEqual(Array(8).fill(400)));

  it('reads the list of a named field of a form in the same way', async () => {
    const send = (text: string) => post('/named', 'application/x-www-form-urlencoded', text);
    expect((await send('rows[0][n]=1&rows[2][n]=3')).json()).toEqual({ rows: two });
    expect((await send('rows[0].n=1')).json().detail).toContain('rows[0].n cannot be read');
  });

  it('says how to write text that it could not convert', async () => {
    const messages = async (url: string) => (await app.inject(url)).json().errors.map((issue) => issue.message);
    expect(await messages('/dto?news=maybe&x=1,5&since=today')).toEqual([
      'news must be true or false',
      'x must be a decimal number',
      'since must be an ISO 8601 date',
    ]);
    expect(await messages('/zod?x=1,5')).toEqual([expect.stringContaining('must be a decimal number')]);
    class Other {
      @IsDate({ each: true }) days!: Date[];
      @Min(1) size!: number;
      @IsDate({ message: 'no date' }) own!: Date;
    }
    expect(issues(Other, { days: ['2024-01-01', 'x'], size: 'x', own: 'x' }, { text: true })).toEqual([
      'days: each value in days must be an ISO 8601 date',
      'size: size must be a decimal number',
      'own: no date',
    ]);
  });
});

describe('text', () => {
  const text = { text: true };

  it('gives back any number that JavaScript writes, but for an integer that may have lost digits', () => {
    const numbers = fc
      .double({ noNaN: true, noDefaultInfinity: true })
      .filter((x) => Math.abs(x) < 2 ** 53 || Math.abs(x) >= 1e21);
    fc.assert(
      fc.property(numbers, (x) => bind(Form, { x: String(x) }, text).x === x),
      { seed: 1, numRuns: 500 },
    );
  });

  it('may have a space between a date and a time with seconds, as SQL writes them', () => {
    expect(bind(Form, { since: '2024-01-02 10:00:00' }).since).toEqual(new Date('2024-01-02T10:00:00Z'));
    expect(bind(Form, { since: '2024-01-02 10:00:00 07:00' }, text).since).toEqual(new Date('2024-01-02T03:00:00Z'));
    expect(issues(Form, { since: '2024-01-02 07:00' }, text)).toHaveLength(1);
  });

  it('takes the values of a JSON part as they are', () => {
    const values = { x: 1.5, news: false, note: null, rows: [{ n: 1 }], group: null };
    expect(bind(Form, values, text)).toEqual(values);
    expect(issues(Form, { note: 5 }, text)).toContain('note: note must be a string');
  });

  it('keeps a blank that the field accepts, requires or forbids by name', () => {
    class Contact {
      @IsEmail() email!: string;
      @IsOptional() @IsNotEmpty() name?: string;
      @IsOptional() @ValidateIf((_, value) => value !== '') @IsEmail() backup?: string;
      @IsOptional() @IsEmail({}, { each: true }) copies?: string[];
    }
    const Patch = PartialType(Contact);
    expect(bind(Patch, { backup: '', copies: ['', 'a@example.com'] }, text)).toEqual({
      backup: '',
      copies: ['a@example.com'],
    });
    expect(issues(Patch, { email: '', name: '' }, text)).toHaveLength(2);
    expect(issues(Form, { email: '' })).toEqual(['email: email must be an email']);
  });

  it('reaches a transform unparsed, as with the libraries, unless the transform needs the value', () => {
    class Search {
      @Type(() => Row) @Transform(({ value }) => JSON.parse(value)) one!: Row;
      @Type(() => Row) @Transform(({ value }) => JSON.parse(value)) many!: Row[];
    }
    const query = { one: '{"n":1}', many: '[{"n":2}]' };
    const search = bind(Search, query, text);
    expect(search).toEqual(plainToInstance(Search, query));
    expect([search.one.constructor, search.many[0]!.constructor]).toEqual([Row, Row]);
    class Sorted {
      @Type(() => Row) @Transform(({ value }) => value.toReversed()) rows!: Row[];
    }
    expect(bind(Sorted, { rows: '[{"n":1},{"n":2}]' }, text).rows).toEqual([{ n: 2 }, { n: 1 }]);
    expect(bind(Sorted, { rows: { 0: { n: '1' }, 5: { n: '2' } } }, text).rows).toEqual([{ n: 2 }, { n: 1 }]);
  });

  const strictly = (value: string) => JSON.parse(value);
  const quietly = (value: string) => {
    try {
      return strictly(value);
    } catch {
      return undefined;
    }
  };
  it.each<[string, (value: any) => unknown]>([
    ['filters the value', (value) => (Array.isArray(value) ? value.filter(Boolean) : [])],
    ['wraps the value', (value) => (Array.isArray(value) ? value : [value])],
    ['parses the text elsewhere', strictly],
    ['parses the text elsewhere, and catches the failure', quietly],
  ])('gives JSON rows to a transform that %s', (_, transform) => {
    class Search {
      @Type(() => Row) @Transform(({ value }) => transform(value)) rows!: Row[];
    }
    expect(bind(Search, { rows: '[{"n":1}]' }, text).rows).toEqual([{ n: 1 }]);
  });

  it("gives a transform the value of a ticked checkbox, and not its hidden field's", () => {
    class Options {
      @Transform(({ value }) => value === 'true') news!: boolean;
    }
    expect(bind(Options, { news: ['false', 'true'] }, text).news).toBe(true);
  });
});

it('an unvalidated list may have gaps too', async () => {
  expect((await app.inject('/unchecked?rows[0][n]=1&rows[2][n]=3')).json()).toEqual([{ n: '1' }, { n: '3' }]);
});

describe('a JSON number past the safe integers', () => {
  class Ids {
    @IsOptional() @IsInt({ each: true }) ids?: number[];
    @IsOptional() @Type(() => BigInt) big?: bigint;
    @IsOptional() @Transform(({ value }) => BigInt(value)) made?: bigint;
    @IsOptional() @Transform(({ value }) => String(value)) code?: string;
    @IsInt() limit: number = Number.MAX_VALUE;
  }

  it.each(['9007199254740993', '-9007199254740993', '1e400'])('is no integer, bigint or text: %s', async (digits) => {
    const value = JSON.parse(digits);
    expect(issues(Ids, { ids: [1, value], big: value, made: value, code: value })).toHaveLength(4);
    for (const [url, json] of [
      ['/dto', `{"id":${digits}}`],
      ['/zod', `{"id":${digits}}`],
      ['/named', `{"id":${digits}}`],
      ['/named', `{"ids":[${digits}]}`],
    ] as const) {
      expect((await post(url, 'application/json', json)).statusCode).toBe(400);
    }
  });

  it('is told the range, and is still a number or a default', async () => {
    expect(issues(Form, { id: 2 ** 53 })).toEqual(['id: id must be an integer number within ±9007199254740991']);
    expect(bind(Form, { id: 2 ** 53 - 1, x: 1e18 })).toEqual({ id: 2 ** 53 - 1, x: 1e18 });
    expect(bind(Ids, {}).limit).toBe(Number.MAX_VALUE);
    expect((await post('/named', 'application/json', '{"id":6e23}')).json()).toEqual({ id: 6e23 });
  });
});
