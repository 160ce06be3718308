import { Transform, Type } from 'class-transformer';
import {
  ArrayMaxSize,
  ArrayMinSize,
  IsBoolean,
  IsInt,
  IsOptional,
  IsString,
  Length,
  Matches,
  MaxLength,
  Validate,
  ValidateBy,
  ValidateIf,
  ValidatorConstraint,
} from 'class-validator';
import { bind, bindAsync, Body, Controller, Post } from 'holdfast';
import { setImmediate as tick } from 'node:timers/promises';
import { z } from 'zod';
import { build } from '../support/app';
import { issues } from './support';

let built = 0;
class Item {
  @IsInt() n!: number;
  constructor() {
    built++;
  }
  double() {
    return this.n * 2;
  }
}
const empty = (length: number) => Array.from({ length }, () => ({}));
const good = (length: number) => Array.from({ length }, (_, n) => ({ n }));
const tooMany = (name: string, max: number) => `${name}: ${name} must contain no more than ${max} elements`;
beforeEach(() => void (built = 0));

describe('a list past its size', () => {
  it('gets that rule’s error beside those of other fields, and no item is built', () => {
    class Order {
      @IsString() name!: string;
      @ArrayMaxSize(100) @Type(() => Item) items!: Item[];
      @ValidateBy({
        name: 'total',
        validator: { validate: (_, args) => (args!.object as Order).items[0]!.double() > 0 },
      })
      total: number = 0;
    }
    issues(Order, { items: good(1) });
    built = 0;
    expect(issues(Order, { items: empty(5000) })).toEqual([tooMany('items', 100), 'name: name must be a string']);
    expect(issues(Order, { name: 'a', items: JSON.stringify(empty(5000)) }, { text: true })).toEqual([
      tooMany('items', 100),
    ]);
    expect(built).toBe(0);
  });

  it('is told what else is wrong while it is short', () => {
    class Order {
      @ArrayMaxSize(1) @Type(() => Item) items!: Item[];
    }
    expect(issues(Order, { items: [{ n: 1 }, {}] })).toEqual([
      tooMany('items', 1),
      'items[1].n: n must be an integer number',
    ]);
  });

  it('is accepted where a condition switches the rule off, though a later field decides that', () => {
    class Draft {
      @ValidateIf((draft: Draft) => draft.final) @ArrayMaxSize(100) @Type(() => Item) items!: Item[];
      @IsOptional() @ArrayMaxSize(100, { validateIf: (draft: Draft) => draft.final }) @Type(() => Item) more?: Item[];
      @IsBoolean() final!: boolean;
    }
    class Outer {
      @ValidateIf((outer: Outer) => outer.check) @Type(() => Draft) draft!: Draft;
      @IsBoolean() check!: boolean;
    }
    const draft = bind(Draft, { items: empty(3000), more: good(300), final: false });
    expect([draft.items[2999], draft.more![299]].map((item) => item instanceof Item)).toEqual([true, true]);
    expect(issues(Draft, { items: empty(3000), final: true })).toEqual([tooMany('items', 100)]);
    expect(issues(Draft, { items: [], more: good(300), final: true })).toEqual([tooMany('more', 100)]);
    const outer = bind(Outer, { draft: { items: empty(3000), final: true }, check: false });
    expect(outer.draft.items[2999]).toBeInstanceOf(Item);
  });

  it('is counted after its transform, which may shorten or mend it', () => {
    class Lists {
      @IsOptional() @ArrayMaxSize(100) @Type(() => Item) @Transform(({ value }) => value.slice(-2)) last?: Item[];
      @IsOptional() @ArrayMaxSize(100) @Type(() => Item) @Transform(({ value }) => value.toReversed()) all?: Item[];
      @IsOptional() @Type(() => Item) @Transform(({ value }) => value.map(() => ({ n: 1 }))) mended?: Item[];
    }
    expect(bind(Lists, { last: [...empty(3000), ...good(2)] }).last).toEqual(good(2));
    expect(bind(Lists, { mended: empty(3000) }).mended).toHaveLength(3000);
    built = 0;
    expect(issues(Lists, { all: empty(50_000) })).toEqual([tooMany('all', 100)]);
    expect(built).toBeLessThan(2000);
  });

  it('spares a long string its other rules', () => {
    const pattern = /^a+$/;
    const test = jest.spyOn(pattern, Symbol.match as never);
    class Names {
      @IsOptional() @MaxLength(20) @Matches(pattern) one?: string;
      @IsOptional() @Matches(pattern, { each: true }) @Length(1, 20, { each: true }) many?: string[];
    }
    const long = 'b'.repeat(101);
    expect(issues(Names, { one: long, many: ['a', long] }).map((issue) => issue.split(':')[0])).toEqual([
      'one',
      'many',
    ]);
    expect(test).not.toHaveBeenCalledWith(long);
    expect(issues(Names, { one: 'b'.repeat(21) })).toHaveLength(2);
  });
});

describe('a long list without a size', () => {
  class Import {
    @ArrayMinSize(5000) @Type(() => Item) items!: Item[];
  }

  it('stops being built at the 100th error, and is told the first hundred', () => {
    const expected = Array.from({ length: 100 }, (_, index) => `items[${index}].n: n must be an integer number`);
    expect(issues(Import, { items: empty(50_000) })).toEqual(expected);
    expect(built).toBeLessThan(2000);
  });

  it('is built once if it is valid, and is told of each of a few errors', () => {
    issues(Import, { items: [] });
    built = 0;
    expect(bind(Import, { items: good(6000) }).items).toHaveLength(6000);
    expect(built).toBe(6000);
    expect(issues(Import, { items: [...good(6000), ...empty(99)] })).toHaveLength(99);
  });
});

describe('async rules', () => {
  const calls = { made: 0, running: 0, most: 0 };
  beforeEach(() => void Object.assign(calls, { made: 0, running: 0, most: 0 }));
  async function lookUp(id: number) {
    calls.made++;
    calls.most = Math.max(calls.most, ++calls.running);
    await tick();
    calls.running--;
    if (id === 0.5) throw new Error('no database');
    return id >= 0;
  }
  @ValidatorConstraint({ async: true })
  class Exists {
    validate = lookUp;
    defaultMessage = () => 'unknown';
  }
  class Row {
    @Validate(Exists) n!: number;
  }
  class Batch {
    @IsOptional() @ArrayMaxSize(10) @Validate(Exists, { each: true }) few?: number[];
    @IsOptional() @ArrayMaxSize(10) @Type(() => Row) fewRows?: Row[];
    @IsOptional() @Validate(Exists, { each: true }) ids?: number[];
    @IsOptional() @Type(() => Row) rows?: Row[];
  }
  const ids = (length: number) => Array.from({ length }, (_, index) => index);

  it.each([11, 5000])('are not called for %d items where ten are allowed', async (length) => {
    await expect(bindAsync(Batch, { few: ids(length), fewRows: good(length) })).rejects.toMatchObject({
      errors: [{ path: 'few' }, { path: 'fewRows' }],
    });
    expect(calls.made).toBe(0);
  });

  it('run 16 at a time, over all fields and items', async () => {
    await bindAsync(Batch, { few: ids(10), ids: ids(300), rows: good(300) });
    expect(calls).toEqual({ made: 610, running: 0, most: 16 });
  });

  it('report a failure that had to wait, at its own path', async () => {
    await expect(bindAsync(Batch, { ids: [...ids(50), -1], rows: [...good(50), { n: -1 }] })).rejects.toMatchObject({
      errors: [{ path: 'ids' }, { path: 'rows[50].n' }],
    });
  });

  it.each([
    ['the 100th error', { rows: Array(5000).fill({ n: -1 }) }, 116],
    ['the first bad item of a list', { ids: Array(5000).fill(-1) }, 16],
    ['a rule that throws', { rows: Array(5000).fill({ n: 0.5 }) }, 16],
  ])('stop at %s', async (_, plain, most) => {
    await expect(bindAsync(Batch, plain)).rejects.toThrow();
    await tick();
    expect(calls.made).toBeLessThanOrEqual(most);
  });

  it('take turns for a list of a schema too', async () => {
    const validate = async (id: unknown) => ((await lookUp(id as number)) ? { value: id } : { issues: [] });
    const schema = { '~standard': { version: 1, vendor: 'test', validate } } as const;
    @Controller()
    class Ids {
      @Post() take(@Body({ type: [schema] }) body: unknown) {
        return body;
      }
    }
    const { app } = await build({ controllers: [Ids] });
    expect((await app.inject({ method: 'POST', url: '/', payload: ids(200) })).json()).toEqual(ids(200));
    expect(calls.most).toBe(16);
    const refused = await app.inject({ method: 'POST', url: '/', payload: Array(5000).fill(-1) });
    expect([refused.json().errors.length, calls.made <= 316]).toEqual([100, true]);
  });
});

it('gives a schema’s own error for a list past its size, unless the schema shortens the list', async () => {
  let seen = 0;
  const rows = z.array(z.object({ n: z.number().refine(() => ++seen) })).max(100, 'too many');
  const type = z.object({
    groups: z.array(z.object({ rows })).optional(),
    last: z.preprocess((list) => (list as unknown[]).slice(-1), rows).optional(),
  });
  @Controller()
  class Rows {
    @Post() take(@Body({ type }) body: unknown) {
      return body;
    }
  }
  const { app } = await build({ controllers: [Rows] });
  const post = async (payload: object) => (await app.inject({ method: 'POST', url: '/', payload })).json();
  for (const list of [good(5000), empty(5000)]) {
    const { errors } = await post({ groups: [{ rows: [] }, { rows: list }] });
    expect(errors).toEqual([{ in: 'body', path: 'groups[1].rows', message: 'too many' }]);
  }
  expect(seen).toBe(0);
  expect(await post({ last: good(5000) })).toEqual({ last: [{ n: 4999 }] });
});
