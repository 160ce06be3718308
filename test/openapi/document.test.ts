import Ajv2020 from 'ajv/dist/2020';
import { Exclude, Expose, Type } from 'class-transformer';
import * as validator from 'class-validator';
import {
  Allow,
  IsDefined,
  IsEmail,
  IsEnum,
  IsInt,
  IsOptional,
  IsString,
  Length,
  Max,
  Min,
  ValidateIf,
} from 'class-validator';
import fc from 'fast-check';
import {
  All,
  apiKeyAuth,
  Auth,
  Authorize,
  bearerAuth,
  bind,
  Body,
  Controller,
  defineInterceptor,
  Delete,
  Encoded,
  Get,
  Headers,
  HttpCode,
  Input,
  MapError,
  Name,
  Page,
  Param,
  PartialType,
  Patch,
  Post,
  Put,
  Query,
  RateLimit,
  Redirect,
  Returns,
  Signed,
  Sse,
  Upload,
  UploadedFiles,
  UseAuthenticator,
  UseCodecs,
  UseInterceptors,
  ValidationError,
  type ModuleOptions,
} from 'holdfast';
import { json, msgpack } from 'holdfast/codecs';
import { Describe, openapi, openApiDocument } from 'holdfast/openapi';
import { z } from 'zod';
import { build, problemsOf, rootOf, start } from '../support/app';
import { checker, INFO, validate } from './support';

const documentOf = (root: ModuleOptions): any => openApiDocument(rootOf(root), INFO);
const ref = (name: string) => ({ $ref: `#/components/schemas/${name}` });

enum Size {
  Small = 's',
  Large = 'l',
}
class Line {
  @Length(1, 20) @Describe({ description: 'The article.', example: 'A-1' }) sku!: string;
  @IsInt() @Min(1) @Max(9) quantity: number = 1;
  @IsOptional() @IsEnum(Size) size?: Size;
}
class NewOrder {
  @IsEmail() @Expose({ name: 'e_mail' }) email!: string;
  @Type(() => Line) lines!: Line[];
  @IsOptional() @Type(() => NewOrder) replaces?: NewOrder;
  @IsString() key: string = crypto.randomUUID();
  @IsOptional() @Describe({ hidden: true }) debug?: boolean;
}
class OrderPatch extends PartialType(NewOrder) {}
class Order {
  @Expose() id!: number;
  @Expose() at!: Date;
  @Type(() => Line) lines!: Line[];
  @Exclude() secret!: string;
}
class Search {
  @IsOptional() @IsString({ each: true }) tag?: string[];
  @IsInt() limit: number = 20;
  @IsOptional() line?: Line;
}
class Photo {
  @IsString() title!: string;
  @IsDefined() image!: Upload;
}
class Rename {
  @IsInt() id!: number;
  @IsString() title!: string;
}
class Gone extends Error {}
const Category = z.object({
  name: z.string().min(1),
  get children() {
    return z.array(Category).optional();
  },
});
const tenant = defineInterceptor({
  name: 'tenant',
  appliesTo: (route) => route.method === 'POST',
  openapi: {
    security: { tenant: { type: 'apiKey', in: 'header', name: 'x-tenant-key' } },
    headers: { 'x-region': 'Where the tenant is.' },
    responses: { 402: 'The tenant has not paid.' },
  },
  before: () => undefined,
});

@Controller('/orders')
@Describe({ description: 'What was bought.' })
@UseAuthenticator(bearerAuth({ verify: () => ({}) }))
@UseInterceptors(tenant)
class OrdersController {
  @Get()
  @Name('orders')
  @Auth('optional')
  @Returns([Order])
  list(@Query() _search: Search, @Page() _page: unknown, @Headers('x-n', { required: true }) _n: number) {}

  @Post()
  @Name('orders')
  @Authorize(() => true)
  @RateLimit({ limit: 5, window: 60_000 })
  @Returns(Order)
  @Describe({ summary: 'Place an order' })
  create(@Body() _order: NewOrder) {}

  @Patch('/:id')
  @Name('changeOrder')
  @MapError(Gone, 410)
  @UseCodecs(json(), msgpack())
  change(@Param('id') _id: number, @Body() _patch: OrderPatch) {}

  @Put('/:id') rename(@Input() _input: Rename) {}
  @Delete('/:key')
  @HttpCode(204)
  @Auth()
  @UseAuthenticator(apiKeyAuth({ header: 'x-key', query: 'key', verify: () => ({}) }))
  remove(@Param('key') _key: number) {}
  @Post('/photos') photo(@Body() _photo: Photo, @UploadedFiles('more') _more: Upload[]) {}
  @Post('/categories') category(@Body({ type: Category }) _category: unknown) {}
  @Sse('/events') @Returns(Order) async *events() {}
  @Get('/old/*') @Redirect('/orders', 301) @Signed() old(@Encoded({ name: 'q' }) _line: Line) {}
  @All('/echo') echo(): string {
    return '';
  }
  @Get('/internal') @Describe({ hidden: true }) internal() {}
}

describe('the OpenAPI document', () => {
  const document = documentOf({ controllers: [OrdersController] });
  const { paths, components } = document;

  it('passes a validator, and so does each of its schemas', () => {
    expect(validate(document)).toEqual({ status: 0, stderr: '' });
    expect(validate({ ...document, paths: { '/': { get: { parameters: [{}] } } } }).status).toBe(1);
    const ajv = new Ajv2020();
    for (const schema of Object.values(components.schemas)) expect(ajv.validateSchema(schema as object)).toBe(true);
  });

  it('has rules, defaults, wire names, prose and recursion in its schemas', () => {
    expect(components.schemas.LineInput).toEqual({
      type: 'object',
      properties: {
        sku: { type: 'string', minLength: 1, maxLength: 20, description: 'The article.', examples: ['A-1'] },
        quantity: { type: 'integer', minimum: 1, maximum: 9, default: 1 },
        size: { type: ['string', 'null'], enum: ['s', 'l', null] },
      },
      required: ['sku'],
      additionalProperties: false,
    });
    expect(components.schemas.NewOrder.properties).toEqual({
      e_mail: { type: 'string', format: 'email', 'x-rules': ['isEmail'] },
      lines: { type: 'array', items: ref('LineInput') },
      replaces: { anyOf: [ref('NewOrder'), { type: 'null' }] },
      key: { type: 'string' },
    });
    expect([components.schemas.NewOrder.required, components.schemas.OrderPatch.required]).toEqual([
      ['e_mail', 'lines'],
      undefined,
    ]);
  });

  it('describes a response by what leaves', () => {
    expect(paths['/orders'].post.responses[201].content).toEqual({ 'application/json': { schema: ref('Order') } });
    expect(components.schemas.Order).toEqual({
      type: 'object',
      properties: {
        id: { type: 'number' },
        at: { type: 'string', format: 'date-time' },
        lines: { type: 'array', items: ref('Line') },
      },
      required: expect.arrayContaining(['id', 'at', 'lines']),
    });
    expect(paths['/orders/{id}'].delete.responses[204]).toEqual({ description: 'No Content' });
    expect(
      paths['/orders/events'].get.responses[200].content['text/event-stream']['x-itemSchema'].properties.data
        .contentSchema,
    ).toEqual(ref('Order'));
    expect(Object.keys(paths['/orders/old/{path}'].get.responses[301].headers)).toEqual(['Location']);
    expect(Object.keys(paths['/orders/echo'].put.responses[200].content)).toEqual(['text/plain']);
  });

  it('lists parameters from DTOs, pagination, encoded values and signed links', () => {
    const listed = (operation) => operation.parameters.map((one) => `${one.in} ${one.name}${one.required ? '!' : ''}`);
    expect(listed(paths['/orders'].get)).toEqual([
      'query tag',
      'query limit',
      'query line',
      'query page',
      'query per_page',
      'header x-n!',
    ]);
    expect(paths['/orders'].get.parameters[0].schema).toEqual({ type: 'array', items: { type: 'string' } });
    expect(listed(paths['/orders/old/{path}'].get)).toEqual([
      'path path!',
      'query q',
      'query signature!',
      'query expires',
    ]);
    expect(paths['/orders/{id}'].delete.parameters).toEqual([
      { name: 'id', in: 'path', required: true, schema: { type: 'number' } },
    ]);
  });

  it('describes bodies by their codecs, uploads and sources', () => {
    expect(Object.keys(paths['/orders/{id}'].patch.requestBody.content)).toEqual(
      expect.arrayContaining(['application/json', 'application/msgpack']),
    );
    expect(paths['/orders/photos'].post.requestBody.content).toEqual({
      'multipart/form-data': {
        schema: expect.objectContaining({
          properties: {
            title: { type: 'string' },
            image: expect.objectContaining({ format: 'binary' }),
            more: expect.objectContaining({ type: 'array' }),
          },
          required: ['title', 'image'],
        }),
      },
    });
    expect(paths['/orders/{id}'].put.requestBody.content['application/json'].schema.required).toEqual(['title']);
  });

  it('takes in a recursive Standard Schema', () => {
    const check = checker(document, paths['/orders/categories'].post.requestBody.content['application/json'].schema);
    expect([check({ name: 'a', children: [{ name: 'b' }] }), check({ name: 'a', children: [{ name: '' }] })]).toEqual([
      true,
      false,
    ]);
  });

  it('takes security, headers and errors from settings and interceptors', () => {
    const { get, post } = paths['/orders'];
    expect([get.security, post.security]).toEqual([[{ bearer: [] }, {}], [{ bearer: [], tenant: [] }]]);
    expect(paths['/orders/{id}'].delete.security).toHaveLength(2);
    expect(Object.keys(post.responses)).toEqual([
      '201',
      '400',
      '401',
      '402',
      '403',
      '413',
      '415',
      '429',
      '503',
      'default',
    ]);
    expect(Object.keys(paths['/orders/{id}'].patch.responses)).toEqual(expect.arrayContaining(['406', '410']));
    expect(post.responses[429].headers).toHaveProperty('Retry-After');
    expect(post.parameters).toMatchObject([{ name: 'x-region', in: 'header' }]);
  });

  it('has unique operation ids and tags, and no hidden route', () => {
    const ids = Object.values(paths).flatMap((item) =>
      Object.values(item as object).map((operation) => operation.operationId),
    );
    expect(ids).toEqual(
      expect.arrayContaining(['orders_get', 'orders_post', 'changeOrder', 'OrdersController_rename']),
    );
    expect(new Set(ids).size).toBe(ids.length);
    expect(document.tags).toEqual([{ name: 'Orders', description: 'What was bought.' }]);
    expect(paths['/orders/internal']).toBeUndefined();
  });

  it('marks as deprecated a route, a field, and the routes of a controller unless they say otherwise', () => {
    class Filter {
      @IsString() @Describe({ deprecated: true }) old!: string;
    }
    @Controller('/v1')
    @Describe({ deprecated: true })
    class Old {
      @Get('/gone') gone() {}
      @Get('/kept') @Describe({ deprecated: false }) kept() {}
    }
    @Controller('/v2')
    class Current {
      @Get() @Describe({ deprecated: true }) list(@Query() _filter: Filter) {}
      @Post() add(@Body() _filter: Filter) {}
    }
    const { paths, components } = documentOf({ controllers: [Old, Current] });
    const operations = [paths['/v1/gone'].get, paths['/v1/kept'].get, paths['/v2'].get, paths['/v2'].post];
    expect(operations.map(({ deprecated }) => deprecated)).toEqual([true, false, true, undefined]);
    expect(paths['/v2'].get.parameters).toMatchObject([{ name: 'old', deprecated: true }]);
    expect(components.schemas.Filter.properties.old.deprecated).toBe(true);
  });

  it('never lets two classes with one name share a schema', () => {
    const named = (name: string, key: string) => {
      const type = { [name]: class {} }[name]!;
      IsString()(type.prototype, key);
      return type;
    };
    @Controller()
    class Same {
      @Post() take(
        @Body('a', { type: named('User', 'a') }) _a: unknown,
        @Body('b', { type: named('User', 'b') }) _b: unknown,
        @Body('c', { type: named('User2', 'c') }) _c: unknown,
      ) {}
    }
    const { schemas } = documentOf({ controllers: [Same] }).components;
    expect([schemas.User.required, schemas.User3.required, schemas.User2.required]).toEqual([['a'], ['b'], ['c']]);
  });
});

describe('the published schema and the binder', () => {
  const v = validator;
  class Cat {
    @IsInt() @Min(0) lives!: number;
  }
  class Dog {
    @IsOptional() @IsString() trick?: string;
  }
  const discriminator = {
    property: 'kind',
    subTypes: [
      { name: 'cat', value: Cat },
      { name: 'dog', value: Dog },
    ],
  };
  const TEXTS = [
    '',
    'a',
    'ab',
    'AB',
    'a.c',
    'abcd',
    'É',
    '😀',
    '😀😀',
    '1',
    '-1.5',
    '.5',
    '1.',
    'true',
    '0x1f',
    '0o7',
    '#fff',
    '23:59',
    '2359',
    '24:00',
    '1.2.3',
    '1.2.3-a.1+b',
    '01.2.3',
    'a'.repeat(20),
    'a'.repeat(24),
    'a'.repeat(32),
    `0x${'a'.repeat(40)}`,
    'USAT29900609',
  ];
  const NUMBERS = [-91, -3, -1, 0, 0.5, 1, 2, 3, 6, 90, 181];
  const LISTS = [[], [1], [1, 1], [1, 2], [2, 3, 4], ['a'], [1, null]];
  const OTHERS = [undefined, undefined, null, true, {}, { a: 1 }, [], 'a', 1];
  type Kind = {
    type: unknown;
    base?: () => PropertyDecorator;
    rules: (() => PropertyDecorator)[];
    values: unknown[];
    fallback?: unknown;
  };
  const plain = (names: string) => names.split(' ').map((name) => () => v[name]() as PropertyDecorator);
  const KINDS: Kind[] = [
    {
      type: String,
      values: TEXTS,
      rules: [
        ...plain(
          'IsString IsNotEmpty IsEmpty IsDefined IsAlpha IsAlphanumeric IsAscii IsMultibyte IsSurrogatePair IsLowercase IsUppercase IsNumberString IsDecimal IsBooleanString IsHexadecimal IsHexColor IsOctal IsMongoId IsEthereumAddress IsBase58 IsFirebasePushId IsMilitaryTime IsISRC IsSemVer',
        ),
        () => v.MinLength(2),
        () => v.MaxLength(2),
        () => v.Length(1, 3),
        () => v.Contains('.'),
        () => v.NotContains('a'),
        () => v.Matches(/^a\w*$/),
        () => v.IsIn(['a', 'ab']),
        () => v.IsNotIn(['a']),
        () => v.Equals('ab'),
        () => v.NotEquals('a'),
        () => v.IsHash('md5'),
      ],
    },
    {
      type: Number,
      values: NUMBERS,
      rules: [
        ...plain('IsInt IsNumber IsPositive IsNegative IsLatitude IsLongitude IsNotEmpty'),
        () => v.Min(1),
        () => v.Max(3),
        () => v.IsDivisibleBy(3),
        () => v.IsIn([1, 2]),
      ],
    },
    {
      type: Array,
      base: () => Type(() => Number),
      values: LISTS,
      rules: [
        ...plain('IsArray ArrayNotEmpty ArrayUnique'),
        () => v.ArrayMinSize(2),
        () => v.ArrayMaxSize(2),
        () => v.ArrayContains([1]),
        () => v.ArrayNotContains([2]),
        () => v.Min(2, { each: true }),
      ],
    },
    { type: Boolean, values: [true, false, 'true'], rules: plain('IsBoolean Allow'), fallback: true },
    {
      type: Object,
      values: [{}, { a: 1 }, '', 0],
      rules: plain('IsObject IsNotEmptyObject IsNotEmpty IsDefined Allow'),
    },
    {
      type: Date,
      values: ['2024-02-29', '2023-02-29', '2024-01-01T10:00:00Z', '2024-01-01T10:00:00.5+01:00', 'soon'],
      rules: plain('IsDate Allow'),
    },
    { type: String, values: ['s', 'l', 'Small'], rules: [() => IsEnum(Size)], fallback: Size.Small },
    {
      type: Line,
      values: [{ sku: 'a' }, { sku: 'a', quantity: 0 }, { sku: 'a', size: null }, { sku: 'a', more: 1 }],
      rules: plain('ValidateNested IsObject'),
    },
    {
      type: Array,
      base: () => Type(() => Object, { discriminator }),
      rules: plain('IsArray ArrayNotEmpty'),
      values: [
        [{ kind: 'cat', lives: 1 }, { kind: 'dog' }],
        [{ kind: 'cat' }],
        [{ kind: 'eel' }],
        [{ kind: 'dog', lives: 1 }],
        [{}],
      ],
    },
  ];
  const GATES = [
    Allow,
    Allow,
    IsOptional,
    () => ValidateIf((_, value) => value !== null),
    () => ValidateIf((_, value) => value !== undefined),
  ];

  function agree(type: new () => object, bodies: object[], verdicts: boolean[]) {
    @Controller()
    class Target {
      @Post() take(@Body({ type }) _body: unknown) {}
    }
    const document = documentOf({ controllers: [Target] });
    const check = checker(document, document.paths['/'].post.requestBody.content['application/json'].schema);
    for (const body of JSON.parse(JSON.stringify(bodies))) {
      let accepted = true;
      try {
        bind(type, body);
      } catch (error) {
        if (!(error instanceof ValidationError)) throw error;
        accepted = false;
      }
      if (check(body) !== accepted)
        throw new Error(
          `The binder says ${accepted} of ${JSON.stringify([body, document.components.schemas.Dto ?? document.components.schemas.PartialDto])}`,
        );
      verdicts.push(accepted);
    }
  }

  function declare(type: new () => object, key: string, kind: Kind, decorators: (() => PropertyDecorator)[]) {
    Reflect.defineMetadata('design:type', kind.type, type.prototype, key);
    for (const make of [...(kind.base ? [kind.base] : []), ...decorators]) make()(type.prototype, key);
  }

  it('give the same verdict for each rule that a schema can say in full', () => {
    const verdicts: boolean[] = [];
    for (const kind of KINDS) {
      for (const rule of kind.rules) {
        class Dto {}
        declare(Dto, 'value', kind, [rule]);
        agree(
          Dto,
          [...kind.values, ...OTHERS].map((value) => ({ value })),
          verdicts,
        );
      }
    }
    expect(verdicts.filter(Boolean).length).toBeGreaterThan(300);
  });

  it('give the same verdict for generated classes and bodies', () => {
    const field = fc.constantFrom(...KINDS).chain((kind) =>
      fc.record({
        kind: fc.constant(kind),
        rules: fc.array(fc.constantFrom(...kind.rules), { minLength: 1, maxLength: 2 }),
        gate: fc.constantFrom(...GATES),
        defaulted: fc.boolean(),
        values: fc.array(fc.constantFrom(...kind.values, ...kind.values, ...OTHERS), { minLength: 30, maxLength: 30 }),
      }),
    );
    const verdicts: boolean[] = [];
    fc.assert(
      fc.property(fc.array(field, { minLength: 1, maxLength: 3 }), fc.boolean(), (fields, partial) => {
        class Dto {
          constructor() {
            fields.forEach(({ kind, defaulted }, at) => (this[`f${at}`] = defaulted ? kind.fallback : undefined));
          }
        }
        fields.forEach(({ kind, rules, gate }, at) => declare(Dto, `f${at}`, kind, [...rules, gate]));
        const bodies = Array.from({ length: 30 }, (_, row) => ({
          ...Object.fromEntries(fields.map(({ values }, at) => [`f${at}`, values[row]])),
          ...(row === 0 && { unknown: 1 }),
        }));
        agree(partial ? PartialType(Dto) : Dto, bodies, verdicts);
      }),
      { seed: 7, numRuns: Number(process.env.RUNS ?? 80) },
    );
    expect(verdicts.filter(Boolean).length).toBeGreaterThan(200);
  });
});

describe('the openapi plugin', () => {
  @Controller()
  class Hello {
    @Post('/lines') add(@Body() line: Line) {
      return line;
    }
  }

  it('serves the same document, and logs where the page is', async () => {
    const { url, logs } = await start({ controllers: [Hello] }, { plugins: [openapi(INFO)] });
    const served: any = await (await fetch(`${url}/openapi.json`)).json();
    expect(served).toEqual(documentOf({ controllers: [Hello] }));
    expect(logs.map(({ msg }) => msg)).toContainEqual(expect.stringMatching(/^API docs at http:.*\/docs$/));
    const refused = await fetch(`${url}/lines`, { method: 'POST', body: new URLSearchParams({ quantity: '0' }) });
    const { schema } = served.paths['/lines'].post.responses[refused.status].content['application/problem+json'];
    expect(checker(served, schema)(await refused.json())).toBe(true);
  });

  it.each(['/api/reference', '/'])(
    'serves a page at %s whose links all lead to this app, with its title as text',
    async (ui) => {
      const { app } = await build(
        {},
        { plugins: [openapi({ ...INFO, title: '</title><script>', ui, path: '/spec/v1.json' })] },
      );
      const { body } = await app.inject(ui);
      expect(body).not.toContain('</title><script>');
      const links = [...body.matchAll(/(?:src|href|data-url)="(?!data:)([^"]+)"/g)].map(
        ([, link]) => new URL(link!, `http://localhost${ui}`),
      );
      expect(links.map(({ host }) => host)).toEqual(Array(4).fill('localhost'));
      for (const { pathname } of links) expect((await app.inject(pathname)).statusCode).toBe(200);
    },
  );

  it('leaves the page out on request', async () => {
    const { app } = await build({}, { plugins: [openapi({ ...INFO, ui: false })] });
    expect([(await app.inject('/docs')).statusCode, (await app.inject('/openapi.json')).statusCode]).toEqual([
      404, 200,
    ]);
  });

  it('refuses bad options, a taken path and a misspelt @Describe', async () => {
    @Controller()
    class Docs {
      @Get('/docs') @Describe({ sumary: 'x', tags: 'a' } as never) docs() {}
    }
    const found = async (options: object) =>
      (await problemsOf({ controllers: [Docs] }, { plugins: [openapi(options as never)] }))
        .map(({ code, message }) => `${code} ${message}`)
        .join('\n');
    expect(await found({ titel: 'x', version: '1', ui: 'docs' })).toMatch(
      /Did you mean 'title'[^]*'title' is not text[^]*'path' and 'ui'/,
    );
    expect(await found(INFO)).toMatch(/^ROUTE_CONFLICT Docs\.docs/);
    expect(await found({ ...INFO, ui: false })).toMatch(
      /^INVALID_OPTION Docs\.docs, @Describe[^]*'summary'[^]*'tags' has the wrong type/,
    );
  });
});
