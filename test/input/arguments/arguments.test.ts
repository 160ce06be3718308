import { Expose } from 'class-transformer';
import { IsInt, IsOptional, IsString, Min, Validate, ValidatorConstraint } from 'class-validator';
import { z } from 'zod';
import {
  Body,
  Context,
  Controller,
  Cookie,
  createParamDecorator,
  Ctx,
  Encoded,
  ForbiddenError,
  Get,
  Headers,
  Inject,
  Injectable,
  Input,
  Ip,
  Optional,
  Page,
  Param,
  PartialType,
  Patch,
  Post,
  Put,
  Query,
  Req,
  Res,
  ResponseBuffer,
  UnknownFields,
  UseCodecs,
  UseInterceptors,
  User,
  type Codec,
  type Next,
} from 'holdfast';
import { base62, serve } from '../body/support';

enum Colour {
  Red = 'red',
  Blue = 'blue',
}
class Address {
  @IsString() city!: string;
}
class Person {
  @IsString() name!: string;
  @IsOptional() address?: Address;
}
class Delivery {
  @IsInt() count: number = 1;
  @IsString() note: string = 'none';
}
class DeliveryPatch extends PartialType(Delivery) {}
class Parcel {
  @Expose() address!: Address;
}
class Filter {
  @IsInt() @Min(1) size: number = 10;
  @IsOptional() @IsString() text?: string;
}
class Rename {
  @IsInt() id!: number;
  @IsString() name!: string;
  @IsOptional() notify?: boolean;
}
class Version {
  @IsInt() 'X-Version'!: number;
}

@Injectable()
class Names {
  isFree = async (name: string) => name !== 'taken';
}
@Injectable()
@ValidatorConstraint({ async: true })
class IsFree {
  constructor(private readonly names: Names) {}
  validate(name: string) {
    return this.names.isFree(name);
  }
  defaultMessage() {
    return 'name is taken';
  }
}
class SignUp {
  @Validate(IsFree) name!: string;
}

let tenantsMade = 0;
@Injectable({ scope: 'request' })
class Tenant {
  readonly name: unknown;
  constructor(ctx: Context) {
    this.name = ctx.headers['x-tenant'];
    tenantsMade++;
  }
}

const Language = createParamDecorator(async (fallback: string, ctx) => {
  if (ctx.headers['accept-language'] === 'xx') throw new ForbiddenError();
  return ctx.headers['accept-language'] ?? fallback;
});
const signIn = (ctx: Context, next: Next) => ((ctx.user = ctx.query.as && { id: ctx.query.as }), next());
const pairs: Codec = {
  mediaTypes: ['application/x-pairs'],
  textual: true,
  decode: (bytes) =>
    Object.fromEntries(
      String(bytes)
        .split(';')
        .map((pair) => pair.split(':')),
    ),
  encode: (value) => JSON.stringify(value),
};
const slug = (text: string) => {
  if (text.includes('!')) throw new Error('no shouting');
  return text.trim().toLowerCase();
};

@Controller()
class Routes {
  @Get('/items/:id') item(@Param('id') id: number) {
    return { id };
  }
  @Get('/raw/:name.txt') raw(@Param('name', { raw: true }) raw: string, @Param('name') name: string) {
    return { raw, name };
  }
  @Get('/whole/:id/:name') whole(@Param() params: Rename) {
    return params;
  }
  @Get('/query') query(
    @Query('on') on?: boolean,
    @Query('n', { default: 7 }) n?: number,
    @Query('tag', { type: [String] }) tag?: string[],
    @Query('colour', { type: Colour }) colour?: Colour,
    @Query('home') home?: Address,
  ) {
    return { on, n, tag, colour, home };
  }
  @Get('/filter') filter(@Query() filter: Filter) {
    return { filter, real: filter instanceof Filter };
  }
  @Get('/zod') zod(@Query({ type: z.object({ n: z.number().max(5) }) }) query: unknown) {
    return query;
  }
  @Get('/unchecked') unchecked(
    @Query('n', { validate: false }) n: number,
    @Query('any', { validate: false, default: 'd' }) any: unknown,
  ) {
    return { n, any };
  }
  @Get('/headers') headers(
    @Headers('X-Count', { required: true }) count: number,
    @Headers('if-match', { type: [String] }) tags: string[],
    @Cookie('dark') dark: boolean,
  ) {
    return { count, tags, dark };
  }
  @Get('/version') version(@Headers() headers: Version) {
    return headers;
  }
  @Get('/slug') slug(
    @Query('s', { sanitize: slug }) s?: string,
    @Query('t', { sanitize: async (t) => void slug(t) }) t?: string,
  ) {
    return { s, t };
  }
  @Get('/page') page(@Page() page: Page) {
    return page;
  }
  @Get('/small-page') smallPage(@Page({ maxPerPage: 5 }) page: Page) {
    return page;
  }
  @Get('/encoded') encoded(@Encoded({ in: 'query', name: 'q', encoding: 'base64' }) filter?: Filter) {
    return { filter };
  }
  @Get('/encoded/:q') inPath(@Encoded({ in: 'path', name: 'q', encoding: 'base62' }) filter: Filter) {
    return filter;
  }
  @Get('/long') long(@Encoded({ name: 'q', encoding: 'base62' }) filter: Filter) {
    return filter;
  }
  @Get('/pairs') @UseCodecs(pairs) pairs(@Encoded({ name: 'q' }) filter: Filter) {
    return filter;
  }
  @Post('/people') person(@Body() person: Person) {
    return person;
  }
  @Post('/lenient') @UnknownFields('strip') lenient(@Body() person: Person) {
    return person;
  }
  @Post('/many') many(@Body({ type: [Person] }) people: Person[]) {
    return people;
  }
  @Post('/parcels') parcel(@Body() parcel: Parcel) {
    return parcel;
  }
  @Patch('/deliveries') patch(@Body() patch: DeliveryPatch) {
    return patch;
  }
  @Post('/fields') fields(@Body('a', { required: true }) a: number, @Body('valueOf') b?: string) {
    return { a, b };
  }
  @Put('/rename/:id') rename(@Input() input: Rename) {
    return input;
  }
  @Get('/rename/:id') preview(@Input() input: Rename) {
    return input;
  }
  @Post('/sign-up/:id') signUp(
    @Param('id') id: number,
    @Body() body: SignUp,
    @Query('n') n: number,
    @Inject() tenant: Tenant,
  ) {
    return { id, body, n, tenant: tenant.name };
  }
  @Get('/context') context(
    @Ctx() ctx: Context,
    @Req() request: any,
    @Res() response: ResponseBuffer,
    @Ip() ip: string,
  ) {
    response.header('x-seen', 'yes');
    return { same: ctx.request === request, ip };
  }
  @Get('/me') @UseInterceptors(signIn) me(@User() user: unknown, @User('id') id: string) {
    return { user, id };
  }
  @Get('/language') language(
    @Language('en') language: string,
    @Inject('absent') @Optional() absent: unknown,
    extra = 'kept',
  ) {
    return { language, absent, extra };
  }
}

class Base {
  @Get('/inherited') inherited(@Query('n') n: number): unknown {
    return { n };
  }
  @Get('/replaced') replaced(@Query('n') n: unknown): unknown {
    return { n };
  }
}
@Controller('/tenant')
class PerRequest extends Base {
  constructor(private readonly tenant: Tenant) {
    super();
  }
  override inherited(...args: unknown[]) {
    return { args, tenant: this.tenant.name };
  }
  override replaced(@Inject() tenant: Tenant) {
    return { same: tenant === this.tenant };
  }
}

const server = serve({ controllers: [Routes, PerRequest], providers: [Names, Tenant] });

async function ask(target: string, payload?: unknown, headers: Record<string, string> = {}) {
  const [url, method = 'GET'] = target.split(' ').reverse();
  const response = await server.app.inject({ method: method as 'GET', url, payload: payload as object, headers });
  const body = response.json();
  if (response.statusCode < 400) return body;
  return body.errors?.map((issue: any) => `${response.statusCode} ${issue.in} ${issue.path}`) ?? response.statusCode;
}
const base64 = (value: unknown) => Buffer.from(JSON.stringify(value)).toString('base64');

describe('text arguments', () => {
  it.each<[string, unknown]>([
    ['/items/42', { id: 42 }],
    ['/items/abc', ['400 path id']],
    ['/items/0x10', ['400 path id']],
    ['/items/9007199254740993', ['400 path id']],
    ['/raw/a%2Fb%20c.txt?x=1', { raw: 'a%2Fb%20c', name: 'a/b c' }],
    ['/whole/3/x', { id: 3, name: 'x' }],
    ['/query?on=false', { on: false, n: 7 }],
    ['/query?n=', { n: 7 }],
    ['/query?n=0', { n: 0 }],
    ['/query?n=1&n=2', ['400 query n']],
    ['/query?tag=a', { n: 7, tag: ['a'] }],
    ['/query?tag=a&tag=b', { n: 7, tag: ['a', 'b'] }],
    ['/query?tag%5B%5D=a&tag%5B%5D=b', { n: 7, tag: ['a', 'b'] }],
    ['/query?home[city]=Oslo', { n: 7, home: { city: 'Oslo' } }],
    ['/query?colour=blue', { n: 7, colour: 'blue' }],
    ['/query?on=maybe&n=x&colour=green', ['400 query on', '400 query n', '400 query colour']],
    ['/filter?size=3&utm=x', { filter: { size: 3 }, real: true }],
    ['/filter?size=0', ['400 query size']],
    ['/zod?n=5', { n: 5 }],
    ['/zod?n=6', ['400 query n']],
    ['/unchecked?n=5&any=1&any=2', { n: 5, any: ['1', '2'] }],
    ['/unchecked', { any: 'd' }],
    ['/headers', ['400 header X-Count']],
    ['/slug?s=%20Hi%20&t=Ho', { s: 'hi', t: 'Ho' }],
    ['/slug', {}],
    ['/slug?s=a!&t=b!', ['400 query s', '400 query t']],
  ])('answers %s with %j', async (target, expected) => {
    expect(await ask(target)).toEqual(expected);
  });

  it('reads headers in any case, lists in headers, and cookies', async () => {
    const headers = { 'x-count': '2', 'If-Match': '"a,b", W/"c"', cookie: 'a=1; dark=yes', 'x-version': '3' };
    expect(await ask('/headers', undefined, headers)).toEqual({ count: 2, tags: ['"a,b"', 'W/"c"'], dark: true });
    expect(await ask('/version', undefined, headers)).toEqual({ 'X-Version': 3 });
  });
});

describe('@Page', () => {
  it.each<[string, unknown]>([
    ['/page', { page: 1, perPage: 20, offset: 0 }],
    ['/page?page=3&per_page=10', { page: 3, perPage: 10, offset: 20 }],
    ['/page?page=2&per_page=5000', { page: 2, perPage: 100, offset: 100 }],
    ['/small-page?page=&per_page=', { page: 1, perPage: 5, offset: 0 }],
    ['/page?page=0', ['400 query page']],
    ['/page?page=1.5', ['400 query page']],
    ['/page?page=1&page=2', ['400 query page']],
    ['/page?page=9007199254740991', ['400 query page']],
    ['/page?per_page=-1', ['400 query per_page']],
  ])('answers %s with %j', async (target, expected) => {
    expect(await ask(target)).toEqual(expected);
  });
});

describe('@Encoded', () => {
  const filter = { size: 2, text: '>>>???>>>' };

  it('reads base64 that is escaped, unescaped or URL-safe', async () => {
    const text = base64(filter);
    expect(text).toMatch(/\+.*\/|\/.*\+/);
    for (const form of [encodeURIComponent(text), text, Buffer.from(text, 'base64').toString('base64url')]) {
      expect(await ask(`/encoded?q=${form}`)).toEqual({ filter });
    }
  });

  it('reads base62 from the path, and gives undefined for an absent value', async () => {
    expect(await ask(`/encoded/${base62(Buffer.from(JSON.stringify(filter)))}`)).toEqual(filter);
    expect(await ask('/encoded')).toEqual({});
  });

  it("decodes with the route's first codec", async () => {
    expect(await ask(`/pairs?q=${btoa('size:4;text:x')}`)).toEqual({ size: 4, text: 'x' });
  });

  it.each([
    ['/encoded?q=e30*', '400 query q'],
    ['/encoded?q=e30&q=e30', '400 query q'],
    [`/encoded?q=${btoa('{oops')}`, '400 query q'],
    [`/encoded?q=${base64([])}`, '400 query q'],
    [`/encoded?q=${base64({ size: 0 })}`, '400 query q.size'],
    ['/encoded/a-b', '400 path q'],
  ])('answers %s with %s', async (target, expected) => {
    expect(await ask(target)).toEqual([expected]);
  });

  it('refuses base62 past its length limit', async () => {
    const response = await server.app.inject({ url: `/long?q=${'z'.repeat(1_000_000)}` });
    expect(response.json()).toMatchObject({ status: 400, detail: expect.stringContaining('limit of 8192') });
  });
});

describe('body arguments', () => {
  it.each<[string, unknown, unknown]>([
    ['POST /people', { name: 'A', address: { city: 'B' } }, { name: 'A', address: { city: 'B' } }],
    ['POST /parcels', {}, ['400 body address']],
    ['POST /parcels', { address: [] }, ['400 body address']],
    ['POST /parcels', { address: { city: 5 } }, ['400 body address.city']],
    ['POST /people', [{ name: 'A' }], ['400 body ']],
    ['POST /people', undefined, ['400 body name']],
    ['POST /people', { name: 'A', admin: true }, ['400 body admin']],
    ['POST /lenient', { name: 'A', admin: true }, { name: 'A' }],
    ['POST /many', [{ name: 'A' }, { name: 1 }], ['400 body [1].name']],
    ['PATCH /deliveries', {}, {}],
    ['POST /fields', { a: 1, other: 2 }, { a: 1 }],
    ['POST /fields', { a: '1' }, ['400 body a']],
    ['POST /fields', [], ['400 body ']],
    ['PUT /rename/1?id=3&name=query&notify=yes', { id: 2, name: 'body' }, { id: 1, name: 'body', notify: true }],
    ['PUT /rename/x?notify=perhaps', {}, ['400 path id', '400 body name', '400 query notify']],
    ['GET /rename/1?name=query', undefined, { id: 1, name: 'query' }],
    ['GET /rename/1', undefined, ['400 query name']],
  ])('answers %s %j with %j', async (target, payload, expected) => {
    const answer = await ask(target, payload);
    expect(Array.isArray(answer) ? answer.sort() : answer).toEqual(
      Array.isArray(expected) ? [...expected].sort() : expected,
    );
  });

  it('waits for an injected async rule, and makes request-scoped arguments only for valid input', async () => {
    tenantsMade = 0;
    expect(await ask('POST /sign-up/x?n=y', { name: 'taken' })).toEqual([
      '400 path id',
      '400 body name',
      '400 query n',
    ]);
    expect(await ask('POST /sign-up/1?n=y', { name: 'taken' })).toEqual(['400 body name', '400 query n']);
    expect(tenantsMade).toBe(0);
    const expected = { id: 1, body: { name: 'free' }, n: 2, tenant: 'acme' };
    expect(await ask('POST /sign-up/1?n=2', { name: 'free' }, { 'x-tenant': 'acme' })).toEqual(expected);
  });
});

describe('arguments from the context', () => {
  it('gives the context, the request, the response and the address', async () => {
    const response = await server.app.inject({ url: '/context', remoteAddress: '192.0.2.1' });
    expect(response.json()).toEqual({ same: true, ip: '192.0.2.1' });
    expect(response.headers['x-seen']).toBe('yes');
  });

  it('gives the user or one of its properties', async () => {
    expect(await ask('/me?as=7')).toEqual({ user: { id: '7' }, id: '7' });
    expect(await ask('/me')).toEqual({});
  });

  it('awaits a custom decorator, and lets its error choose the status', async () => {
    expect(await ask('/language')).toEqual({ language: 'en', extra: 'kept' });
    expect(await ask('/language', undefined, { 'accept-language': 'xx' })).toBe(403);
  });

  it("calls an override on a per-request controller with the base's arguments, unless it declares its own", async () => {
    const answers = await Promise.all(
      ['a', 'b'].map((name) => ask('/tenant/inherited?n=1', undefined, { 'x-tenant': name })),
    );
    expect(answers).toEqual([
      { args: [1], tenant: 'a' },
      { args: [1], tenant: 'b' },
    ]);
    expect(await ask('/tenant/replaced')).toEqual({ same: true });
  });
});
