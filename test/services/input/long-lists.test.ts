import { BUILD_TIMEOUT, scratchProject } from '../../support/built';
import { runOk } from '../../support/process';

const APP = `
const { Body, BodyLimit, Controller, createApp, Module, Post } = require('holdfast');
const { Transform, Type } = require('class-transformer');
const v = require('class-validator');
const { z } = require('zod');

const field = (type, name, reflected, ...decorators) =>
  Reflect.decorate([...decorators, Reflect.metadata('design:type', reflected)], type.prototype, name);
const holder = (reflected, ...decorators) => {
  class Holder {}
  field(Holder, 'items', reflected, ...decorators);
  return Holder;
};
class Item { a; b; c; d; e; f; g; h; i; j; }
const names = Object.keys(new Item());
for (const name of names) field(Item, name, String, v.IsString());
class Lax { a; b; c; d; e; f; g; h; i; j = 'default'; }
for (const name of names) field(Lax, name, String, v.IsOptional(), v.IsString());
class Looked {}
for (const name of names) field(Looked, name, String, v.ValidateBy({ name: 'exists', async: true, validator: { validate: async () => false } }));
const of = (type) => Type(() => type);
const max = v.ArrayMaxSize(100);
const discriminator = { property: 'k', subTypes: [{ name: 1, value: Item }] };
const shape = z.object(Object.fromEntries(names.map((name) => [name, z.string()])));

const list = (count, item = '{}') => '[' + Array(count).fill(item) + ']';
const keyed = (count, item) => '{' + Array.from({ length: count }, (_, index) => '"k' + index + '":' + item) + '}';
const body = (items) => '{"items":' + items + '}';
const many = () => body(list(340000));
const CASES = {
  sized: [holder(Array, max, of(Item)), many],
  unsized: [holder(Array, of(Item)), many],
  conditional: [holder(Array, v.ValidateIf(() => true), max, of(Item)), many],
  transformed: [holder(Array, max, of(Item), Transform(({ value }) => value.filter(Boolean))), many],
  transformedUnsized: [holder(Array, of(Item), Transform(({ value }) => value.filter(Boolean))), many],
  set: [holder(Set, of(Item)), many],
  map: [holder(Map, of(Item)), () => body(keyed(90000, '{}'))],
  union: [holder(Array, Type(() => Object, { discriminator })), () => body(list(130000, '{"k":1}'))],
  nested: [holder(Array, of(holder(Array, max, of(Item)))), () => body(list(30000, body(list(9))))],
  lists: [holder(Array, v.IsArray({ each: true }), of(Item)), () => body(list(3400, list(100)))],
  sizedLists: [holder(Array, v.ArrayMaxSize(100, { each: true }), of(Item)), () => body('[' + list(340000) + ']')],
  whole: [[Item], () => list(340000)],
  dates: [holder(Array, max, v.IsDate({ each: true })), () => body(list(80000, '"2024-01-01"'))],
  unknown: [Item, () => keyed(100000, '0')],
  unknownInUnion: [holder(Object, Type(() => Object, { discriminator })), () => body('{"k":1,' + keyed(100000, '0').slice(1))],
  unique: [holder(Array, v.ArrayUnique()), () => body('[' + [...Array(150000).keys(), 0] + ']')],
  pattern: [holder(String, v.MaxLength(50), v.Matches(/a+b/), v.IsEmail()), () => body('"' + 'a'.repeat(1e6) + '"')],
  schema: [z.object({ items: z.array(shape).max(100) }), many],
  schemas: [[shape], () => list(340000)],
  wide: [z.array(z.union(Array(24).fill(shape))), () => list(4990)],
  inText: [z.object({ items: z.string().transform((text) => JSON.parse(text)).pipe(z.array(shape)) }), () => body('"' + list(340000) + '"')],
  validUntilAsked: [holder(Array, of(Looked)), () => body(list(130000))],
  valid: [holder(Array, of(Lax)), many],
  validAndFewer: [holder(Array, of(Lax)), () => body(list(131000))],
};

class Routes {}
for (const [name, [type]] of Object.entries(CASES)) {
  Routes.prototype[name] = () => undefined;
  if (name.startsWith('valid')) BodyLimit(2 ** 20)(Routes.prototype, name, Object.getOwnPropertyDescriptor(Routes.prototype, name));
  Body({ type })(Routes.prototype, name, 0);
  Post('/' + name)(Routes.prototype, name, Object.getOwnPropertyDescriptor(Routes.prototype, name));
}
Controller()(Routes);
class Root {}
Module({ controllers: [Routes], bodyLimit: 16e6 })(Root);

createApp(Root, { logger: false }).then(async (app) => {
  const answers = {};
  for (const [name, [, payload]] of Object.entries(CASES)) {
    const headers = { 'content-type': 'application/json' };
    const response = await app.inject({ method: 'POST', url: '/' + name, headers, payload: payload() });
    const { code, errors } = JSON.parse(response.body || '{}');
    answers[name] = [response.statusCode, ...(errors ? [errors.length, errors[0].path] : [code])].join(' ').trim();
  }
  console.log(JSON.stringify(answers));
  await app.close();
});
`;

it(
  'refuses a megabyte of tiny items under a 256 MB heap, whatever holds them',
  async () => {
    const project = await scratchProject({ 'app.js': APP });
    try {
      const { stdout } = await runOk(process.execPath, ['--max-old-space-size=256', `${project.dir}/app.js`]);
      expect(JSON.parse(stdout)).toEqual({
        sized: '400 1 items',
        unsized: '400 100 items[0].a',
        conditional: '400 1 items',
        transformed: '400 1 items',
        transformedUnsized: '400 100 items[0].a',
        set: '400 100 items[0].a',
        map: '400 100 items.k0.a',
        union: '400 100 items[0].a',
        nested: '400 100 items[0].items[0].a',
        lists: '400 100 items[0][0].a',
        sizedLists: '400 1 items',
        whole: '400 100 [0].a',
        dates: '400 1 items',
        unknown: '400 100 k0',
        unknownInUnion: '400 100 items.k0',
        unique: '400 1 items',
        pattern: '400 1 items',
        schema: '400 1 items',
        schemas: '400 100 [0].a',
        wide: '400 1 [0]',
        inText: expect.stringMatching(/^400 \d+ items\[0\]\.a$/),
        validUntilAsked: '400 TOO_MANY_ITEMS',
        valid: '400 TOO_MANY_ITEMS',
        validAndFewer: '204',
      });
    } finally {
      project.remove();
    }
  },
  BUILD_TIMEOUT,
);
