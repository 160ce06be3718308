import { StreamableFile } from '@nestjs/common';
import { Expose, Transform, Type } from 'class-transformer';
import { IsOptional, IsString } from 'class-validator';
import Decimal from 'decimal.js';
import { Readable } from 'node:stream';
import { Controller, Get, inspectModule, Returns, UseCodecs } from 'holdfast';
import { json, msgpack, xml } from 'holdfast/codecs';
import { unpack } from 'msgpackr';
import { of, Subject } from 'rxjs';
import { rootOf } from '../support/app';
import { serve } from './serve';

const own = { mediaTypes: ['text/x-own'], encode: (value: unknown) => JSON.stringify(value) };
const codecs = UseCodecs(json(), msgpack(), xml(), own);

class Item {
  @Expose() id!: number;
}

class Box {
  @Type(() => Item) items!: Item[];
  @Type(() => Object) free!: object;
}

describe('a Map and a Set', () => {
  it('are an object and an array, at any depth and in every codec', async () => {
    const send = await serve(codecs);
    const value = new Map<unknown, unknown>([
      ['a', new Set([1, new Map([['b', [new Set()]]])])],
      [2, null],
      [new Date(0), true],
    ]);
    const expected = { a: [1, { b: [[]] }], 2: null, '1970-01-01T00:00:00.000Z': true };
    expect((await send(value)).json()).toEqual(expected);
    expect((await send(value, 'text/x-own')).json()).toEqual(expected);
    expect(unpack((await send(value, 'application/msgpack')).rawPayload)).toEqual(expected);
    expect((await send(new Map([['a', new Set([1, 2])]]), 'text/xml')).body).toContain('<a>1</a><a>2</a>');
    expect((await send(new Map([['__proto__', new Set([1n])]]))).body).toBe('{"__proto__":["1"]}');
    expect((await send(new Set([new Decimal(1), new Decimal(1)]))).json()).toEqual(['1', '1']);
  });

  it('are filtered by @Returns', async () => {
    const send = await serve(Returns(Box));
    const row = new Map(Object.entries({ id: 1, cost: 2 }));
    expect((await send({ items: new Set([row]), free: row })).json()).toEqual({
      items: [{ id: 1 }],
      free: { id: 1, cost: 2 },
    });
    expect((await send(new Set([row]))).json().detail).toContain('Declare [Box]');
  });
});

describe('a value that cannot be sent', () => {
  it.each<[string, () => unknown]>([
    ['a promise', () => Promise.resolve(1)],
    ['a promise', () => ({ spec: { model: 'User' }, then() {} })],
    ['an Observable', () => of(1)],
    ['an Observable', () => new Subject()],
    ['a StreamableFile', () => new StreamableFile(Buffer.from('x'))],
    ['a stream', () => Readable.from([])],
    ['a stream', () => (async function* () {})()],
    ['an iterator', () => new Map().values()],
    ['an iterator', () => (function* () {})()],
    ['a WeakMap', () => new WeakMap()],
    ['a Blob', () => new Blob(['x'])],
    ['a URLSearchParams object', () => new URLSearchParams('a=1')],
    ['a Map with a key that is not text or a number', () => new Map([[{}, 1]])],
    ["a Map with two keys that read '1'", () => new Map<unknown, number>([[1, 1]]).set('1', 2)],
  ])('is a 500 that names %s and its path', async (what, make) => {
    const [plain, declared] = [await serve(codecs), await serve(codecs, Returns(Box))];
    for (const send of [plain, declared]) {
      for (const accept of ['application/json', 'application/msgpack']) {
        expect((await send({ free: { 'a b': [0, { c: make() }] } }, accept)).json()).toMatchObject({
          status: 500,
          detail: expect.stringContaining(`holds ${what} at free["a b"][1].c. `),
        });
      }
    }
  });

  it('is named as the whole result, and where a class is declared', async () => {
    for (const send of [await serve(), await serve(Returns(Box)), await serve(Returns([Box]))]) {
      expect((await send(of(1))).json().detail).toContain('The response is an Observable.');
      expect((await send(new StreamableFile(Buffer.from('x')))).json().detail).toContain('is a StreamableFile.');
    }
    const send = await serve(Returns(Box));
    expect((await send({ items: [{ id: Promise.resolve(1) }] })).json().detail).toContain('a promise at items[0].id.');
  });

  it('is not one that JSON has a form for', async () => {
    const error = Object.assign(new Error('private'), { code: 'E' });
    const value = { error, n: NaN, at: new Date(NaN), floats: Float32Array.of(1.5), url: new URL('http://a.test') };
    const keyed = { key: { toJSON: (key: string) => key }, then: 'later', next: 2, subscribe: true };
    expect((await (await serve())({ value, keyed })).body).toBe(JSON.stringify({ value, keyed }));
  });

  it('is not a RegExp, or an iterable that has its data in fields', async () => {
    class Page {
      data = [1];
      async *[Symbol.asyncIterator]() {}
    }
    const send = await serve();
    expect((await send({ rule: /x/i, page: new Page() })).json()).toEqual({ rule: '/x/i', page: { data: [1] } });
  });

  it('is an invalid date in MessagePack, where a typed array is a list', async () => {
    const send = await serve(UseCodecs(msgpack()));
    expect((await send([new Date(NaN)])).json().detail).toContain('invalid Date');
    expect(unpack((await send({ a: [Float32Array.of(1.5, 300)] })).rawPayload)).toEqual({ a: [[1.5, 300]] });
  });
});

describe('@Type under @Returns', () => {
  class Row {
    @Type(() => Number) number!: Decimal;
    @Type(() => Number) numbers!: number[];
    @Type(() => String) string!: string;
    @Type(() => Boolean) boolean!: boolean;
    @Type(() => Date) date!: Date;
    @Type(() => Number) @Transform(({ value }) => value.toFixed(2), { toPlainOnly: true }) fixed!: number;
    @Expose() loose!: number;
  }

  it.each<[keyof Row, unknown, unknown]>([
    ['number', new Decimal('19.99'), 19.99],
    ['number', new Decimal('-1e-9'), -1e-9],
    ['number', '1200.500', 1200.5],
    ['number', '0.00', 0],
    ['number', 12n, 12],
    ['number', null, null],
    ['numbers', ['1', new Decimal(2), null], [1, 2, null]],
    ['string', 12, '12'],
    ['string', new Decimal('0.12345678901234567890123'), '0.12345678901234567890123'],
    ['boolean', 0, false],
    ['boolean', 'false', false],
    ['boolean', Buffer.of(1), true],
    ['date', 1000, '1970-01-01T00:00:01.000Z'],
    ['date', '2024-01-02', '2024-01-02T00:00:00.000Z'],
    ['date', '2024-01-02 23:59:59.999999+07', '2024-01-02T23:59:59.999999+07:00'],
    ['fixed', 1, '1.00'],
    ['loose', '1', '1'],
  ])('sends the %s %p as %p', async (key, value, expected) => {
    const send = await serve(Returns(Row), codecs);
    expect((await send({ [key]: value })).json()).toEqual({ [key]: expected });
    expect((await send({ [key]: value }, 'text/x-own')).json()).toEqual({ [key]: expected });
  });

  it.each<[keyof Row, unknown, string]>([
    ['number', '9007199254740993', 'more digits than a number can keep at number. Row.number'],
    ['number', 2n ** 53n + 1n, 'more digits'],
    ['number', new Decimal('9007199254740993.5'), 'more digits'],
    ['number', '1e999', 'more digits'],
    ['number', '1e-999', 'more digits'],
    ['number', '', 'not a number'],
    ['boolean', 'yes', 'neither true nor false'],
  ])('refuses the %s %p', async (key, value, cause) => {
    const send = await serve(Returns(Row));
    expect((await send({ [key]: value })).json()).toMatchObject({
      status: 500,
      detail: expect.stringContaining(cause),
    });
  });
});

it('warns of each returned field whose class the compiler did not record', async () => {
  interface Address {
    city: string;
  }
  class Member {
    @Expose() team!: Item | null;
    @Expose() teams!: Item[];
    @IsOptional() address?: Address;
    @Type(() => Item) typed!: Item | null;
    @Type(() => String) bio!: string | null;
    @IsString() nick!: string | null;
    @Type(() => Object) free!: Address;
    @Expose() recorded?: Item;
    @Expose() count = 0;
    @Expose() get twice() {
      return this.count * 2;
    }
    undecorated!: string;
  }
  @Controller()
  class Members {
    @Get() @Returns([Member]) list() {}
  }
  const { warnings } = await inspectModule(rootOf({ controllers: [Members] }));
  expect(warnings.map(({ code, message }) => `${code} ${message.split(':')[0]}`).sort()).toEqual(
    ['address', 'team', 'teams'].map((field) => `UNTYPED_FIELD Member.${field}`),
  );
});
