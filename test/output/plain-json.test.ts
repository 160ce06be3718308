import { Exclude } from 'class-transformer';
import fc from 'fast-check';
import { Controller, Get } from 'holdfast';
import { build } from '../support/app';

/** The bodies that one new route answers with, as it returns each value in turn. */
async function bodiesOf(values: unknown[]): Promise<string[]> {
  const waiting = [...values];
  @Controller()
  class Values {
    @Get('/')
    next() {
      return waiting.shift();
    }
  }
  const { app } = await build({ controllers: [Values] });
  const bodies: string[] = [];
  while (bodies.length < values.length) bodies.push((await app.inject('/')).body);
  return bodies;
}

describe('a value with no @Returns', () => {
  it('is the text of JSON.stringify, whichever small records came before it', async () => {
    const text = fc.string({ unit: fc.constantFrom(...'a1"\\\n\0é😀', '\ud800'), size: 'medium', maxLength: 40 });
    const key = fc.oneof(text, fc.constantFrom('id', 'name', '2', '1', '__proto__'));
    const scalar = fc.oneof(text, fc.double(), fc.integer(), fc.boolean(), fc.constant(null));
    const records = fc.sample(fc.dictionary(key, scalar, { maxKeys: 5, noNullPrototype: true }), {
      seed: 1,
      numRuns: 300,
    });
    expect(await bodiesOf(records)).toEqual(records.map((record) => JSON.stringify(record)));
  });

  class Account {
    name = 'Ada';
    @Exclude() password = 'secret';
  }

  it.each([
    ['a missing field', { a: undefined, b: 1, c: () => 1 }, '{"b":1}'],
    ['an inherited field', Object.assign(Object.create({ secret: 1 }), { a: 1 }), '{"a":1}'],
    ['a hidden toJSON', Object.defineProperty({ secret: 1 }, 'toJSON', { value: () => ({ a: 1 }) }), '{"a":1}'],
    ['a date and a bigint', { at: new Date(0), n: 1n }, '{"at":"1970-01-01T00:00:00.000Z","n":"1"}'],
    ['many fields', { a: 1, b: 2, c: 3, d: 4, e: 5, f: 6 }, '{"a":1,"b":2,"c":3,"d":4,"e":5,"f":6}'],
    ['an excluded field', new Account(), '{"name":"Ada"}'],
    ['a nested excluded field', { id: 1, owner: new Account() }, '{"id":1,"owner":{"name":"Ada"}}'],
    ['no object', null, 'null'],
  ])('is written rightly with %s, between two small records', async (_name, value, body) => {
    expect(await bodiesOf([{ id: 1 }, value, { id: 2 }])).toEqual(['{"id":1}', body, '{"id":2}']);
  });
});
