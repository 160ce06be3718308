import { Transform } from 'class-transformer';
import { Allow, IsArray, IsBoolean, IsObject, IsOptional } from 'class-validator';
import fc from 'fast-check';
import { Body, Controller, Name, Post, Upload, UploadedFile, UploadedFiles } from 'holdfast';
import { z } from 'zod';
import { compile, connect, sourceOf } from './support';

class Fields {
  @IsOptional() @Transform(({ value }) => value === 'true') @IsBoolean() shown?: boolean;
  @IsOptional() @IsObject() meta?: object;
  @IsOptional() @IsArray() items?: unknown[];
  @Allow() untyped?: unknown;
}

const Loose = z
  .looseObject({
    count: z.number(),
    record: z.record(z.string(), z.unknown()),
    either: z.union([z.string(), z.number()]),
    anything: z.unknown(),
  })
  .partial();

@Controller()
class Forms {
  @Post('/class') @Name('byClass') byClass(@Body() body: Fields, @UploadedFile('file') _file?: Upload) {
    return body;
  }
  @Post('/zod') @Name('byZod') byZod(@Body({ type: Loose }) body: object, @UploadedFile('file') _file?: Upload) {
    return body;
  }
  @Post('/all') @Name('allFiles') allFiles(@Body() body: Fields, @UploadedFiles() _files: Upload[]) {
    return body;
  }
  @Post('/open') @Name('open') open(@Body({ validate: false }) body: unknown, @UploadedFile('file') _file?: Upload) {
    return body;
  }
}

const FORMS = { controllers: [Forms] };
const dataOf = (result: any) => (result.ok ? result.data : result.problem);

test('the client of routes that take files compiles', () => {
  expect(compile({ 'client.ts': sourceOf(FORMS) })).toEqual([]);
});

test.each([
  ['a file', new Blob(['a'])],
  ['no file', undefined],
])('the fields of a form arrive as they were with %s', async (_, file) => {
  const { client } = await connect(FORMS);
  const leaf = fc.oneof(fc.integer(), fc.boolean(), fc.constantFrom(null, '', '1', 'true'));
  const meta = fc.dictionary(fc.constantFrom('a', '0', '[]'), fc.oneof(leaf, fc.array(leaf, { maxLength: 2 })));
  const items = fc.array(fc.oneof(leaf, meta), { maxLength: 2 });
  const bodies = fc.record({ shown: fc.boolean(), meta, items, untyped: fc.oneof(leaf, meta, items) });
  await fc.assert(
    fc.asyncProperty(bodies, async (body) => {
      expect(dataOf(await client.byClass({ body: { ...body, file } }))).toEqual(body);
    }),
    { seed: 16, numRuns: 50 },
  );
  expect(dataOf(await client.byClass({ body: { file } }))).toEqual({});
  const body = { count: 1, record: { a: 1, b: true }, either: '5', anything: { a: 'b' }, other: 'c' };
  expect(dataOf(await client.byZod({ body: { ...body, file } }))).toEqual(body);
});

test.each([
  ['byZod', { either: 5 }],
  ['byZod', { anything: { a: [1] } }],
  ['byZod', { other: true }],
  ['byClass', { meta: { a: 1, b: new Blob([]) } }],
  ['allFiles', { meta: { a: 1 } }],
  ['open', { a: 1 }],
])('%s refuses %j, which would arrive as text', async (method, body) => {
  const { client } = await connect(FORMS);
  await expect(client[method]({ body })).rejects.toThrow('a number or a boolean would arrive as text');
});
