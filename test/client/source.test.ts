import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Expose } from 'class-transformer';
import { IsInt, Length, Min } from 'class-validator';
import fc from 'fast-check';
import { Auth, bearerAuth, Body, Controller, Get, Name, OnError, Post, Returns, UseAuthenticator } from 'holdfast';
import { Describe, type OpenApiDocument } from 'holdfast/openapi';
import ts from 'typescript';
import { z } from 'zod';
import { clientSource } from '../../src/cli/client/source';
import { ShopModule } from './fixture/app';
import { compile, connect, documentOf, load, sourceOf } from './support';

const documentWith = (paths: object, schemas: object = {}) =>
  ({ openapi: '3.1.0', paths, components: { schemas } }) as OpenApiDocument;
const json = (schema: object) => ({ content: { 'application/json': { schema } } });

describe('the file', () => {
  test.each(['browser', 'node'] as const)('compiles for a %s, and refuses wrong calls', (platform) => {
    const usage = readFileSync(join(__dirname, 'fixture/usage.ts.txt'), 'utf8');
    expect(compile({ 'client.ts': sourceOf(ShopModule), 'usage.ts': usage }, platform)).toEqual([]);
  });

  test('is the same each time, with no import, no any and no long line', () => {
    const source = sourceOf(ShopModule);
    expect(sourceOf(ShopModule)).toBe(source);
    expect(source).toMatch(/^\/\/ Written by `holdfast client`\./);
    expect(source.replace(/\/\*\*.*\*\/|\/\/ .*/g, '')).not.toMatch(/\b(?:import|require|any|enum)\b/);
    expect(source.split('\n').filter((line) => line.length > 120 || /\s$/.test(line))).toEqual([]);
  });

  test('has only the parts that its operations need', () => {
    const { paths, components } = documentOf(ShopModule);
    const alone = Object.entries(paths).flatMap(([path, item]) =>
      Object.entries(item).map(([method, operation]) => [
        `${String(operation.operationId)}.ts`,
        clientSource(documentWith({ [path]: { [method]: operation } }, components.schemas)),
      ]),
    );
    const files = { ...Object.fromEntries(alone), 'empty.ts': clientSource({ paths: {} } as OpenApiDocument) };
    expect(compile(files)).toEqual([]);
    expect(files['health.ts']).not.toMatch(/multipartBody|eventsOf|cookieHeader|onHost|interface Order/);
    expect(load(files['empty.ts'])({ baseUrl: 'http://localhost' })).toEqual({});
  });
});

test("the manual's examples compile", () => {
  const page = readFileSync(join(__dirname, '../../docs/client.md'), 'utf8');
  const blocks = [...page.matchAll(/^```js\n(.*?)^```/gms)].map(([, code]) => code);
  expect(blocks.length).toBeGreaterThan(0);
  const text = `${blocks.join('\n')}\ndeclare function currentToken(): Promise<string>;`;
  expect(compile({ 'api.ts': sourceOf(ShopModule), 'page.ts': text })).toEqual([]);
});

test('comments tell the prose, the limits and the credentials, and an error of onError has its declared type', () => {
  class Note {
    @Describe({ description: 'One line.', example: 'Rope' }) @Length(1, 80) title!: string;
    @IsInt() @Min(1) stars!: number;
  }
  class Errors {
    @Expose() reason!: string;
  }
  @Controller()
  class Notes {
    @Post('/notes')
    @Auth()
    @UseAuthenticator(bearerAuth({ verify: () => ({ id: 1 }) }))
    @Describe({ summary: 'Adds a note.', deprecated: true })
    @OnError(() => ({ reason: 'no' }))
    @Returns(Errors, { status: 401 })
    @Returns(Errors, { status: 422 })
    add(@Body() _note: Note) {}
  }
  const source = sourceOf({ controllers: [Notes] }).replace(/\s+(?:\* )?/g, ' ');
  expect(source).toContain('/** One line. @minLength 1 @maxLength 80 @example "Rope" */ title: string;');
  expect(source).toContain('/** @integer @minimum 1 */ stars: number;');
  expect(source).toMatch(/Adds a note\.[ *]+`POST \/notes`[ *]+Needs `Authorization: Bearer …`\. @deprecated /);
  expect(source).toContain('ApiDeclaredRefusal<Errors, 401 | 422>');
});

describe('names', () => {
  const dto = (name: string, field = 'value') => {
    const type = { [name]: class {} }[name];
    Expose()(type.prototype, field);
    Reflect.defineMetadata('design:type', String, type.prototype, field);
    return type;
  };
  const returning = (types: (new () => object)[]) => {
    @Controller()
    class Routes {}
    for (const [index, type] of types.entries()) {
      const member = `route${index}`;
      const descriptor = { value() {} };
      Object.defineProperty(Routes.prototype, member, descriptor);
      for (const decorate of [Get(`/${index}`), Returns(type)]) decorate(Routes.prototype, member, descriptor);
    }
    return { controllers: [Routes] };
  };

  test('a DTO keeps its name, whatever global or private name of the client that is', () => {
    const words = sourceOf(ShopModule).match(/\b[A-Z]\w+/g)!;
    const names = [...new Set([...words, 'File', 'Record', 'Result', 'Problem', 'Client'])].filter(
      (name) => !name.startsWith('Api'),
    );
    const shop = documentOf(ShopModule);
    const named = documentOf(returning(names.map((name) => dto(name))));
    const schemas = { ...shop.components.schemas, ...named.components.schemas };
    const usage = `import type * as api from './client.js';
      export const all: [${names.map((name) => `api.${name}`).join()}] = [${names.map(() => `{ value: '' }`).join()}];`;
    const client = clientSource(documentWith({ ...shop.paths, ...named.paths }, schemas));
    expect(compile({ 'client.ts': client, 'usage.ts': usage })).toEqual([]);
  });

  test('a name that is taken, reserved or no identifier is changed', () => {
    const names = ['User', 'User', 'ApiResult', 'Problem', 'string', 'default', 'a.b', 'a_b', '1st', 'createClient'];
    const client = sourceOf(returning(names.map((name, index) => dto(name, `field${index}`))));
    const given = [
      'User',
      'User2',
      'ApiResult2',
      'Problem',
      'string2',
      'default2',
      'a_b2',
      'a_b',
      '_1st',
      'createClient2',
    ];
    const usage = `import type * as api from './client.js';
      ${given.map((name, index) => `export const v${index}: api.${name} = { field${index}: '' };`).join('\n')}`;
    expect(compile({ 'client.ts': client, 'usage.ts': usage })).toEqual([]);
  });

  test('every operation id gives a method, and none that the language calls by itself', async () => {
    const ids = ['then', 'then_', 'toJSON', 'constructor', '__proto__', 'users.list', 'new', 'send', 'größe'];
    @Controller()
    class Routes {}
    for (const [index, id] of ids.entries()) {
      const descriptor = { value: () => ({ id }) };
      Object.defineProperty(Routes.prototype, `m${index}`, descriptor);
      for (const decorate of [Get(`/${index}`), Name(id)]) decorate(Routes.prototype, `m${index}`, descriptor);
    }
    const client = await Promise.resolve((await connect({ controllers: [Routes] })).client);
    const methods = ['then_2', 'then_', 'toJSON_', ...ids.slice(3)];
    expect(Object.keys(client)).toEqual(methods);
    for (const [index, method] of methods.entries()) expect((await client[method]()).data).toEqual({ id: ids[index] });
    expect(compile({ 'client.ts': sourceOf({ controllers: [Routes] }) })).toEqual([]);
  });
});

describe('types', () => {
  const files: Record<string, string> = {};
  afterAll(() => expect(compile(files)).toEqual([]));

  test.each<[string, z.ZodType]>([
    ['(string | null)[]', z.array(z.string().nullable())],
    ['[number, string?]', z.tuple([z.number(), z.string().optional()])],
    ['[number, ...boolean[]]', z.tuple([z.number()], z.boolean())],
    ["-1 | 'a' | true | null", z.literal([-1, 'a', true, null])],
    ['{ a: number; b: number }', z.record(z.enum(['a', 'b']), z.number())],
    ['{ a?: number | undefined }', z.partialRecord(z.enum(['a']), z.number())],
    ['{ a: number; [key: string]: unknown }', z.object({ a: z.number() }).catchall(z.string())],
    ['{ [key: string]: never }', z.strictObject({})],
    ['{ a?: undefined }', z.object({ a: z.never().optional() })],
    ["{ 'a-b': unknown }", z.object({ 'a-b': z.unknown() })],
    ['__schema0', z.json()],
  ])('a body can be %s', (type, schema) => {
    @Controller()
    class Routes {
      @Post() add(
        @Body({ type: z.object({ holder: z.object({ value: schema }).meta({ id: 'Holder' }) }) }) _body: unknown,
      ) {}
    }
    const source = sourceOf({ controllers: [Routes] });
    expect(source).toContain(`\n  value: ${type};\n`);
    files[`${Object.keys(files).length}.ts`] = source;
  });
});

describe('text from the app', () => {
  const pieces = [
    '*/',
    '/*',
    '*',
    '/',
    '`',
    '${',
    '}',
    "'",
    '"',
    '\\',
    '\n',
    '\r',
    '\u2028',
    '\u2029',
    '\u0085',
    '\0',
    ' ',
  ];
  const words = [
    '// @ts-nocheck',
    '@ts-expect-error',
    '@internal',
    '@deprecated',
    '</script>',
    '<!--',
    '\ud800',
    '$&',
    'é',
  ];
  const text = fc
    .array(fc.constantFrom(...pieces, ...words), { minLength: 1, maxLength: 6 })
    .map((all) => all.join(''));
  const sourceWith = (given: string) => {
    const value = `x ${given}`;
    const field = { enum: [value], title: given, description: given, default: given, format: given };
    const operation = {
      operationId: value,
      summary: given,
      description: given,
      servers: [{ url: `https://x${given.replaceAll('/', '')}` }],
      parameters: [{ name: value, in: 'query', description: given, schema: { type: 'array', items: field } }],
      requestBody: { content: { [`x/${given.replaceAll('*', '')}`]: {} } },
      responses: { 200: json({ $ref: '#/components/schemas/Note' }) },
    };
    const Note = { type: 'object', description: given, properties: { [value]: field } };
    return clientSource(documentWith({ [`/${value}`]: { post: operation } }, { Note }));
  };
  const parse = (source: string) => {
    const file = ts.createSourceFile('client.ts', source, ts.ScriptTarget.Latest, true);
    const found = { kinds: [] as number[], strings: [] as string[], tags: new Set<string>() };
    (function visit(node: ts.Node): void {
      found.kinds.push(node.kind);
      if (ts.isStringLiteral(node)) found.strings.push(node.text);
      for (const tag of ts.getJSDocTags(node)) found.tags.add(tag.tagName.text);
      ts.forEachChild(node, visit);
    })(file);
    return found;
  };

  test('stays text in comments, literals and names', () => {
    const plain = parse(sourceWith('plain'));
    fc.assert(
      fc.property(text, (given) => {
        const source = sourceWith(given);
        const { kinds, strings, tags } = parse(source);
        expect(kinds.join()).toBe(plain.kinds.join());
        expect(strings.filter((one) => one === `x ${given}`)).toHaveLength(5);
        expect(strings).toContain(`/x ${given}`);
        expect([...tags]).toEqual(['format', 'default']);
        expect(source).not.toMatch(/<\/script|<!--|@ts-|[\r\0\u2028\u2029\u0085]|\p{Cs}/iu);
      }),
      { seed: 16, numRuns: 150 },
    );
  });

  test('compiles', () => {
    expect(compile({ 'client.ts': sourceWith([...pieces, ...words].join('\n') + pieces.join('')) })).toEqual([]);
  });
});
