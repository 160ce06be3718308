import { Expose, Type } from 'class-transformer';
import { IsInt, IsOptional, IsString, ValidateNested } from 'class-validator';
import { Body, Controller, Encoded, Get, Headers, Input, Post, Query, Upload } from 'holdfast';
import { UploadedFile, UploadedFiles, type ModuleOptions } from 'holdfast';
import * as v from 'valibot';
import { z } from 'zod';
import * as mini from 'zod/mini';
import { build, problemsOf } from '../../support/app';

/** A module whose `POST /` has these arguments, and answers with them. */
function taking(...decorators: ParameterDecorator[]): ModuleOptions {
  @Controller()
  class Routes {
    @Post('/') take(...values: unknown[]) {
      return values;
    }
  }
  decorators.forEach((decorate, index) => decorate(Routes.prototype, 'take', index));
  return { controllers: [Routes] };
}

type Part = readonly [name: string, content: string | Buffer, type?: string, filename?: string];

async function submit(root: ModuleOptions, ...parts: Part[]) {
  const { app } = await build(root);
  const chunks = parts.flatMap(([name, content, type, filename]) => [
    `--b\r\nContent-Disposition: form-data; name="${name}"${filename ? `; filename="${filename}"` : ''}\r\n`,
    type ? `Content-Type: ${type}\r\n\r\n` : '\r\n',
    content,
    '\r\n',
  ]);
  const payload = Buffer.concat([...chunks, '--b--\r\n'].map((chunk) => Buffer.from(chunk)));
  const headers = { 'content-type': 'multipart/form-data; boundary=b' };
  return (await app.inject({ method: 'POST', url: '/', headers, payload })).json();
}

class Meta {
  @IsInt() size!: number;
}
class Photo {
  @IsOptional() @ValidateNested() @Type(() => Meta) meta?: Meta;
  @IsOptional() @ValidateNested() @Type(() => Meta) all?: Meta[];
  @IsOptional() @IsString({ each: true }) tags?: string[];
  @IsOptional() @IsString() title?: string;
  @IsOptional() file?: Upload;
}
const JSON_TYPE = 'application/json';
const META = '{"size":2}';

describe('a file that no argument takes', () => {
  const photo: Part = ['photo', 'abc', 'image/png', 'a.png'];
  const errors = [{ in: 'body', path: 'photo', message: 'property photo should not exist' }];

  it.each([
    ['alone', []],
    ['beside a named field', [Body('title', { type: String })]],
    ['beside a DTO', [Body({ type: Photo })]],
    ['beside a Zod schema', [Body({ type: z.object({ title: z.string() }) })]],
    ['beside a Valibot schema', [Body({ type: v.object({ title: v.string() }) })]],
  ])('is refused %s', async (_name, others) => {
    const root = taking(UploadedFiles('photos'), ...others);
    expect((await submit(root, photo, ['title', 'x'])).errors).toEqual(errors);
    expect((await submit({ ...root, unknownFields: 'strip' }, photo, ['title', 'x']))[0]).toEqual([]);
  });

  it('is not a text field, nor an input that was left empty', async () => {
    const empty: Part = ['other', '', 'application/octet-stream'];
    const [file] = await submit(taking(UploadedFile('photo')), photo, ['_csrf', 'x'], empty);
    expect(file.filename).toBe('a.png');
  });
});

describe('a JSON part of a form', () => {
  const zod = z.object({ meta: z.object({ size: z.number() }) });
  const valibot = v.object({ meta: v.optional(v.object({ size: v.number() })) });

  it.each([
    ['meta', META, JSON_TYPE, 'blob'],
    ['meta', META, JSON_TYPE, 'meta.json'],
    ['meta', META, JSON_TYPE],
    ['meta', `\uFEFF${META}\r\n`, 'application/vnd.photo+json', 'blob'],
    ['meta', Buffer.from(META, 'utf16le'), `${JSON_TYPE}; charset=utf-16le`, 'blob'],
  ])('is bound (%#)', async (...given) => {
    const part = given as unknown as Part;
    for (const type of [Photo, zod, valibot]) {
      expect(await submit(taking(Body({ type })), part)).toEqual([{ meta: { size: 2 } }]);
    }
    expect(await submit(taking(Body('meta', { type: Meta }), UploadedFiles()), part)).toEqual([{ size: 2 }, []]);
  });

  it('fills lists, and a text Blob fills a string', async () => {
    const bound = await submit(
      taking(Body({ type: Photo })),
      ['all', `[${META}]`, JSON_TYPE, 'blob'],
      ['tags', '["a","b"]', JSON_TYPE, 'blob'],
      ['title', 'Rope', 'text/plain', 'blob'],
    );
    expect(bound).toEqual([{ all: [{ size: 2 }], tags: ['a', 'b'], title: 'Rope' }]);
  });

  it('stays a file where a file is wanted', async () => {
    const part: Part = ['file', META, JSON_TYPE, 'blob'];
    const file = { filename: 'blob', contentType: JSON_TYPE, size: META.length };
    expect(await submit(taking(UploadedFile('file')), part)).toEqual([file]);
    expect(await submit(taking(UploadedFiles()), part)).toEqual([[file]]);
    for (const type of [Photo, z.object({ file: z.any() }), v.object({ file: v.any() })]) {
      expect(await submit(taking(Body({ type })), part)).toEqual([{ file }]);
    }
  });

  it.each([
    ['{"size":', 'MALFORMED_BODY'],
    ['['.repeat(65), 'BODY_TOO_DEEP'],
    ['{"constructor":{"prototype":{}}}', 'MALFORMED_BODY'],
    ['{"size":"2"}', 'VALIDATION_FAILED'],
  ])('is held to the rules of a JSON body: %s', async (content, code) => {
    expect((await submit(taking(Body({ type: Photo })), ['meta', content, JSON_TYPE, 'blob'])).code).toBe(code);
  });
});

describe('the name of a header', () => {
  class Trace {
    @Expose({ name: 'X-Trace' }) @IsString() 'X-Trace'!: string;
  }

  it.each([
    ['a DTO', Trace],
    ['Zod', z.object({ 'X-Trace': z.string() })],
    ['strict Zod', z.strictObject({ 'X-Trace': z.string() })],
    ['Zod Mini', mini.strictObject({ 'X-Trace': mini.string() })],
    ['Valibot', v.object({ 'X-Trace': v.string() })],
    ['strict Valibot', v.pipe(v.strictObject({ 'X-Trace': v.string() }), v.readonly())],
  ])('may have any case in %s', async (_name, type) => {
    const { app } = await build(taking(Headers({ type })));
    const response = await app.inject({ method: 'POST', url: '/', headers: { 'x-TRACE': 'a' } });
    expect(response.json()).toEqual([{ 'X-Trace': 'a' }]);
  });
});

describe('an override that inherits its arguments', () => {
  class Sized extends Meta {
    @IsString() unit!: string;
  }
  class Base<T extends Meta> {
    @Post('/') add(@Body({ type: Meta }) _body: T) {}
    @Get('/') list(@Query() _query: Meta) {}
  }

  it('is warned of when it declares a narrower type', async () => {
    @Controller()
    class Narrow extends Base<Sized> {
      @Post('/') override add(_body: Sized) {}
      @Get('/') override list(_query: Sized) {}
    }
    const problems = await problemsOf({ controllers: [Narrow] }, { strict: true });
    expect(problems.map(({ code }) => code)).toEqual(['NARROWED_ARGUMENT', 'NARROWED_ARGUMENT']);
    expect(problems[0]?.message).toContain('Narrow.add: parameter 1 is declared as Sized');
    expect(await problemsOf({ controllers: [Narrow] })).toEqual([]);
  });

  it('is not when it keeps the type or repeats the decorator', async () => {
    @Controller()
    class Fine extends Base<Sized> {
      override add(@Body() _body: Sized) {}
      @Get('/') override list(_query: Meta) {}
    }
    expect(await problemsOf({ controllers: [Fine] }, { strict: true })).toEqual([]);
  });
});

it('advises a class or a schema for a whole input of an unknown type', async () => {
  @Controller()
  class Routes {
    @Post('/a') a(@Body() _body: { a: string }) {}
    @Post('/b') b(@Query() _query: { a: string }) {}
    @Post('/c') c(@Input() _input: { a: string }) {}
    @Post('/d') d(@Encoded({ name: 'q' }) _message: { a: string }) {}
  }
  const problems = await problemsOf({ controllers: [Routes] });
  expect(problems).toHaveLength(4);
  for (const { message } of problems) expect(message).toContain('give a class or a schema');
});
