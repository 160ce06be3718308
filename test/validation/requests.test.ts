import { Expose, Type } from 'class-transformer';
import {
  Allow,
  IsBoolean,
  IsDefined,
  IsInt,
  IsOptional,
  IsString,
  IsUrl,
  Max,
  MinLength,
  Validate,
  ValidatorConstraint,
} from 'class-validator';
import {
  Body,
  configProvider,
  Controller,
  Env,
  Get,
  Headers,
  Injectable,
  Input,
  Param,
  PartialType,
  Patch,
  Post,
  Put,
  Query,
  Upload,
} from 'holdfast';
import * as valibot from 'valibot';
import { z } from 'zod';
import { build, problemsOf, start } from '../support/app';

class Filter {
  @IsOptional() @IsBoolean() on?: boolean;
  @IsInt() n: number = 20;
  @IsOptional() @IsString({ each: true }) tag?: string[];
}
class Address {
  @IsString() city!: string;
}
class Customer {
  @IsDefined() address!: Address;
  @IsString() language: string = 'en';
}
class CustomerPatch extends PartialType(Customer) {}
class Move {
  @IsInt() id!: number;
  @IsInt() to!: number;
  @IsBoolean() dry: boolean = false;
}
class Client {
  @IsInt() @Expose({ name: 'X-Version' }) version!: number;
}
class Photo {
  @IsInt() width!: number;
  @Allow() image!: Upload;
}

@Injectable()
class Users {
  readonly names = ['ada'];
}
@ValidatorConstraint({ async: true })
@Injectable()
class Free {
  constructor(private readonly users: Users) {}
  async validate(name: string) {
    return !this.users.names.includes(name);
  }
}
class SignUp {
  @Validate(Free, { message: '$value is taken' }) name!: string;
}

const zodQuery = z.object({ on: z.boolean(), n: z.number().default(3), tag: z.array(z.string()).optional() });
const valibotBody = valibot.objectAsync({ lines: valibot.array(valibot.object({ n: valibot.number('no number') })) });

@Controller()
class Echo {
  @Get('/filter') filter(@Query() filter: Filter) {
    return filter;
  }
  @Get('/items/:id') item(@Param('id') id: number) {
    return { id };
  }
  @Get('/client') client(@Headers() client: Client) {
    return client;
  }
  @Get('/zod') zod(@Query({ type: zodQuery }) query: unknown) {
    return query;
  }
  @Post('/valibot') valibot(@Body({ type: valibotBody }) body: unknown) {
    return body;
  }
  @Post('/zods') zods(@Body({ type: [z.object({ n: z.number() })] }) body: unknown) {
    return body;
  }
  @Post('/customers') create(@Body() customer: Customer) {
    return customer;
  }
  @Patch('/customers') change(@Body() patch: CustomerPatch) {
    return { keys: Object.keys(patch) };
  }
  @Put('/moves/:id') move(@Input() move: Move) {
    return move;
  }
  @Post('/users') signUp(@Body() user: SignUp) {
    return user;
  }
  @Post('/photos') async photo(@Body() { width, image }: Photo) {
    return { width, text: String(await image.buffer()) };
  }
}
const root = { controllers: [Echo], providers: [Users] };

/** The body of a success, or each issue of a 400 as `in path`. */
async function send(line: string, payload?: object, headers = {}) {
  const { app } = await build(root);
  const [method, url] = line.split(' ') as ['GET', string];
  const response = await app.inject({ method, url, payload, headers });
  if (response.statusCode < 300) return response.json();
  expect([response.statusCode, response.json().code]).toEqual([400, 'VALIDATION_FAILED']);
  return [...new Set(response.json().errors.map((issue) => `${issue.in} ${issue.path}`))];
}

describe('a DTO in a request', () => {
  it.each<[string, object | undefined, unknown]>([
    ['GET /filter?on=false', undefined, { on: false, n: 20 }],
    ['GET /filter?n=&other=1', undefined, { n: 20 }],
    ['GET /filter?n=0&tag=a', undefined, { n: 0, tag: ['a'] }],
    ['GET /filter?n=1&n=2', undefined, ['query n']],
    ['GET /items/abc', undefined, ['path id']],
    ['GET /items/0x10', undefined, ['path id']],
    ['GET /items/9007199254740993', undefined, ['path id']],
    ['POST /customers', {}, ['body address']],
    ['POST /customers', undefined, ['body address']],
    ['POST /customers', { address: [] }, ['body address']],
    ['POST /customers', { address: { city: 5 } }, ['body address.city']],
    ['POST /customers', [{ address: { city: 'a' } }], ['body ']],
    ['PATCH /customers', {}, { keys: [] }],
    ['PUT /moves/1?dry=yes&to=9&id=8&other=1', { to: 2, id: 7 }, { id: 1, to: 2, dry: true }],
    ['PUT /moves/x?dry=maybe', { to: '2', other: 1 }, ['body other', 'path id', 'body to', 'query dry']],
    ['POST /users', { name: 'bo' }, { name: 'bo' }],
    ['POST /users', { name: 'ada' }, ['body name']],
    ['GET /zod?on=off&tag=a&n=', undefined, { on: false, n: 3, tag: ['a'] }],
    ['GET /zod?on=1&n=0x1', undefined, ['query n']],
    ['POST /valibot', { lines: [{ n: 1 }] }, { lines: [{ n: 1 }] }],
    ['POST /valibot', { lines: [{ n: 1 }, { n: '1' }] }, ['body lines[1].n']],
    ['POST /zods', [{ n: 1 }, {}], ['body [1].n']],
  ])('%s with %j gives %j', async (line, payload, expected) => expect(await send(line, payload)).toEqual(expected));

  it('reads headers in any case', async () => {
    expect(await send('GET /client', undefined, { 'x-version': '2' })).toEqual({ version: 2 });
  });

  it('takes an upload as a field, and nothing else in its place', async () => {
    const { url } = await start(root);
    const body = new FormData();
    body.set('width', '3');
    body.set('image', new Blob(['pixels']), 'a.png');
    expect(await (await fetch(`${url}/photos`, { method: 'POST', body })).json()).toEqual({ width: 3, text: 'pixels' });
    expect(await send('POST /photos', { width: 3, image: { filename: 'a', size: 1 } })).toEqual(['body image']);
    expect(await send('POST /photos', { width: 3 })).toEqual(['body image']);
  });

  it('is refused when a field that arrives as text has no known type', async () => {
    class Vague {
      @IsOptional() limit = 20;
      @IsOptional() ids?: number[];
    }
    @Controller()
    class Search {
      @Get() find(@Query() _vague: Vague) {}
    }
    const problems = await problemsOf({ controllers: [Search] });
    expect(problems.map(({ code, message }) => `${code} ${message.split(':')[0]}`)).toEqual([
      'UNKNOWN_TYPE Vague.limit',
      'UNKNOWN_TYPE Vague.ids',
    ]);
  });
});

describe('configProvider', () => {
  class Config {
    @Env('SECRET') @MinLength(12, { message: '$value is too short' }) secret!: string;
    @Env('URL') url!: string;
    @Env('PORT') @IsInt() @Max(65535) port: number = 3000;
    @Env('ORIGINS') @IsUrl({}, { each: true }) origins: string[] = [];
    @Env('OFFICES') @IsOptional() @Type(() => Address) offices?: Map<string, Address>;
  }
  const good = { SECRET: 'long enough to pass', URL: 'postgres://db' };
  const messages = async (environment: Record<string, string>) =>
    (await problemsOf({ providers: [configProvider(Config, environment)] })).map(
      ({ code, message }) => `${code} ${message}`,
    );

  it('fills a class from text and JSON, with defaults for what is unset or blank', async () => {
    const environment = { ...good, PORT: '', ORIGINS: '["https://example.com"]', OFFICES: '{"a":{"city":"Delft"}}' };
    const { app } = await build({ providers: [configProvider(Config, environment)] });
    expect(app.get(Config)).toEqual({
      secret: good.SECRET,
      url: good.URL,
      port: 3000,
      origins: ['https://example.com'],
      offices: new Map([['a', { city: 'Delft' }]]),
    });
  });

  it('names every bad variable at once, and prints no value', async () => {
    const found = await messages({
      SECRET: 'hunter2',
      PORT: 'hunter2',
      ORIGINS: 'https://hunter2.example.com',
      OFFICES: '{"hunter2":5,"b":{"city":"a","hunter2":1}}',
    });
    expect(found.map((message) => /^INVALID_CONFIG Config\.\w+: (\w+ is not \w+)/.exec(message)?.[1]).sort()).toEqual([
      'OFFICES is not valid',
      'ORIGINS is not valid',
      'PORT is not valid',
      'SECRET is not valid',
      'URL is not set',
    ]);
    expect(found.join()).not.toContain('hunter2');
  });
});
