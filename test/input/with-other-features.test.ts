import { Exclude, Type } from 'class-transformer';
import { IsInt, IsOptional, IsString } from 'class-validator';
import {
  Body,
  Controller,
  Get,
  HttpCode,
  NotFoundError,
  OmitType,
  OnError,
  PartialType,
  Patch,
  PickType,
  Post,
  Query,
  Returns,
  Upload,
  UploadedFile,
  UseCodecs,
  type Codec,
  type Plugin,
} from 'holdfast';
import { json, msgpack } from 'holdfast/codecs';
import { openApiDocument } from 'holdfast/openapi';
import { INFO } from '../openapi/support';
import { build, rootOf, start } from '../support/app';

class Named {
  @IsString() name!: string;
}

class Receipt {
  @IsInt() id!: number;
}

describe('@Returns behind an interceptor of a plugin', () => {
  @Controller()
  class Users {
    @Get('one')
    @Returns(Named)
    one() {
      return { name: 'Ada', password: 'secret' };
    }

    @Post('queued')
    @HttpCode(202)
    @Returns(Named)
    @Returns(Receipt, { status: 202 })
    async queued() {
      return Promise.resolve({ id: 7, name: 'Ada', password: 'secret' });
    }
  }
  const envelope: Plugin = {
    name: 'envelope',
    interceptors: [
      async (ctx, next) => {
        await next();
        ctx.response.body = { data: { ...(ctx.response.body as object) } };
      },
    ],
  };

  it('filters the value before the interceptor wraps it, by the status of the route', async () => {
    const { app } = await build({ controllers: [Users] }, { plugins: [envelope] });
    expect((await app.inject({ url: '/one' })).json()).toEqual({ data: { name: 'Ada' } });
    expect((await app.inject({ method: 'POST', url: '/queued' })).json()).toEqual({ data: { id: 7 } });
  });
});

describe('forms on a route with codecs', () => {
  class Photo extends Named {
    @Type(() => Upload) file!: Upload;
  }
  const form: Codec = {
    mediaTypes: ['application/x-www-form-urlencoded'],
    textual: true,
    decode: (bytes) => Object.fromEntries(new URLSearchParams(new TextDecoder().decode(bytes))),
  };

  @Controller()
  @UseCodecs(json(), msgpack())
  class Forms {
    @Post('argument')
    argument(@UploadedFile('file') file: Upload, @Body() { name }: Named) {
      return { name, size: file.size };
    }

    @Post('field')
    field(@Body() { name, file }: Photo) {
      return { name, size: file.size };
    }

    @Post('plain')
    plain(@Body() body: Receipt) {
      return body;
    }

    @Post('form')
    @UseCodecs(json(), form)
    form(@Body() body: Receipt) {
      return body;
    }
  }

  it.each(['argument', 'field'])('takes an upload as the %s, and publishes that', async (path) => {
    const { url } = await start({ controllers: [Forms] });
    const body = new FormData();
    body.set('file', new Blob(['abc']), 'a.txt');
    body.set('name', 'Ada');
    expect(await (await fetch(`${url}/${path}`, { method: 'POST', body })).json()).toEqual({ name: 'Ada', size: 3 });
    const { paths } = openApiDocument(rootOf({ controllers: [Forms] }), INFO);
    expect(paths[`/${path}`]?.post?.requestBody).toHaveProperty(['content', 'multipart/form-data']);
  });

  it('takes a URL-encoded form only through a codec for it', async () => {
    const { url } = await start({ controllers: [Forms] });
    const send = (path: string) => fetch(url + path, { method: 'POST', body: new URLSearchParams({ id: '7' }) });
    expect(await (await send('/plain')).json()).toMatchObject({ status: 415 });
    expect(await (await send('/form')).json()).toEqual({ id: 7 });
  });
});

describe('errors under onError', () => {
  @Controller()
  @OnError((error) => ({ name: error.message, stack: error.stack }))
  class Own {
    @Get('own')
    own(@Query('id') id: number) {
      throw new NotFoundError(`No ${id}`);
    }

    @Get('declared')
    @UseCodecs(msgpack())
    @Returns(Named, { status: 404 })
    declared() {
      throw new NotFoundError('Gone');
    }
  }

  it('leave through the @Returns for their status, in a published media type', async () => {
    const { app } = await build({ controllers: [Own] });
    const response = await app.inject({ url: '/declared' });
    expect([response.statusCode, response.json()]).toEqual([404, { name: 'Gone' }]);
    const { paths } = openApiDocument(rootOf({ controllers: [Own] }), INFO);
    expect(paths['/declared']?.get?.responses).toHaveProperty(['404', 'content', 'application/json']);
  });

  it('are not published as problem documents', () => {
    const document = openApiDocument(rootOf({ controllers: [Own] }), INFO);
    expect(document.paths['/own']?.get?.responses).toHaveProperty('400');
    expect(JSON.stringify(document)).not.toMatch(/problem/i);
  });
});

it('publishes the problem document beside a declared error body, since that status may be thrown', () => {
  @Controller()
  class Mixed {
    @Get('mixed')
    @Returns(Named, { status: 404 })
    mixed() {
      throw new NotFoundError('Gone');
    }
  }
  const responses = openApiDocument(rootOf({ controllers: [Mixed] }), INFO).paths['/mixed']?.get?.responses;
  expect(responses).toHaveProperty(['404', 'content'], {
    'application/json': { schema: { $ref: '#/components/schemas/Named' } },
    'application/problem+json': { schema: { $ref: '#/components/schemas/Problem' } },
  });
});

describe('nested mapped types', () => {
  abstract class Account extends Named {
    @IsInt() age = 18;
    @IsOptional() @IsString() @Exclude({ toPlainOnly: true }) password?: string;
  }
  class Picked extends PartialType(PickType(Account, ['age'])) {}
  class Omitted extends PartialType(OmitType(Account, ['name', 'password'])) {}

  @Controller()
  class Accounts {
    @Patch('picked')
    picked(@Body() body: Picked) {
      return body;
    }

    @Patch('omitted')
    omitted(@Body() body: Omitted) {
      return body;
    }
  }

  it.each(['/picked', '/omitted'])('keep only the chosen keys at %s, in types too', async (url) => {
    const keys: [Record<keyof Picked, true>, Record<keyof Omitted, true>] = [{ age: true }, { age: true }];
    const { app } = await build({ controllers: [Accounts] }, {});
    const send = async (payload: object): Promise<object> =>
      (await app.inject({ method: 'PATCH', url, payload })).json();
    expect(await send({})).toEqual({});
    expect(Object.keys(await send({ age: 3 }))).toEqual(Object.keys(keys[0]));
    expect(await send({ age: 'x' })).toMatchObject({ status: 400, errors: [{ path: 'age' }] });
  });
});
