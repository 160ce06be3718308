import assert from 'node:assert/strict';
import { inspect } from 'node:util';
import { Transform, Type } from 'class-transformer';
import * as is from 'class-validator';
import Decimal from 'decimal.js';
import {
  bind,
  bindAsync,
  Body,
  Controller,
  Get,
  Input,
  Post,
  Query,
  ValidationError,
  type BindOptions,
  type ModuleOptions,
  type ValidationIssue,
} from 'holdfast';
import * as v from 'valibot';
import { z } from 'zod';
import { z as z3 } from 'zod/v3';
import { build } from '../support/app';

const brief = ({ path, rule, args }: ValidationIssue) => [path, rule, args];

async function issuesOf(type: new () => object, plain: unknown, options?: BindOptions) {
  const error = await bindAsync(type, plain, options).catch((thrown: unknown) => thrown);
  if (!(error instanceof ValidationError)) throw new Error('It was not refused.', { cause: error });
  return error.errors;
}

const reasons = async (...given: Parameters<typeof issuesOf>) => (await issuesOf(...given)).map(brief);

async function answers(controller: new () => object) {
  const { app } = await build({
    controllers: [controller],
    onError: (error) => (error as ValidationError).errors.map(brief),
  });
  return async (url: string, payload?: object) =>
    (await app.inject(payload ? { method: 'POST', url, payload } : url)).json<unknown[]>();
}

class Named {
  @is.MinLength(3) name!: string;
}

describe('the rules of class-validator', () => {
  it('have the names and the arguments that they were declared with', async () => {
    enum Colour {
      Red = 'red',
    }
    class Dto {
      @is.MinLength(3, { message: 'too short: $value' }) name!: string;
      @is.Length(2, 8) code!: string;
      @is.Length(2) open!: string;
      @is.IsEmail() email!: string;
      @is.IsInt() count!: number;
      @is.IsDefined() given!: string;
      @is.MaxLength(2, { each: true }) tags!: string[];
      @is.Min(5, { validateIf: () => true }) low!: number;
      @is.IsEnum(Colour) colour!: Colour;
      @is.ValidateNested() @Type(() => Named) inner!: Named;
      @is.ValidateNested() @Type(() => Named) flat!: Named;
    }
    const plain = { name: 'a', code: 'a', open: 'a', email: 'a', count: 1.5, tags: ['abc'], low: 1, colour: 'a' };
    expect(await reasons(Dto, { ...plain, inner: { name: 'a' }, flat: 1 })).toEqual([
      ['name', 'minLength', [3]],
      ['code', 'isLength', [2, 8]],
      ['open', 'isLength', [2]],
      ['email', 'isEmail', []],
      ['count', 'isInt', []],
      ['given', 'isDefined', []],
      ['tags', 'maxLength', [2]],
      ['low', 'min', [5]],
      ['colour', 'isEnum', [{ Red: 'red' }, ['red']]],
      ['inner.name', 'minLength', [3]],
      ['flat', 'nestedValidation', []],
    ]);
    expect((await issuesOf(Dto, plain)).find(({ path }) => path === 'email')?.args).toHaveLength(0);
  });

  it('name a custom constraint as the library does, whether it is async, queued or neither', async () => {
    @is.ValidatorConstraint({ name: 'isFree', async: true })
    class Free {
      validate = (value: unknown) => Promise.resolve(value === 'free');
    }
    @is.ValidatorConstraint()
    class Never {
      validate = () => false;
    }
    class Dto {
      @is.Validate(Free, ['users']) name!: string;
      @is.Validate(Free, ['tags'], { each: true }) @is.IsString({ each: true }) tags!: string[];
      @is.Validate(Never) plain!: string;
      @is.ValidateBy({ name: 'inline', constraints: [1], validator: { validate: () => false } }) inline!: string;
    }
    const plain = { name: 'a', tags: [...Array<string>(40).fill('free'), 'a'], plain: 'a', inline: 'a' };
    const found = await reasons(Dto, plain);
    expect(found).toEqual([
      ['plain', 'Never', []],
      ['inline', 'inline', [1]],
      ['name', 'isFree', ['users']],
      ['tags', 'isFree', ['tags']],
    ]);
    const theirs = await is.validate(Object.assign(new Dto(), plain));
    expect(theirs.map(({ property, constraints }) => [property, ...Object.keys(constraints!)]).sort()).toEqual(
      found.map(([path, rule]) => [path, rule]).sort(),
    );
  });

  it('keep them where large input is refused early', async () => {
    class Many {
      @is.ArrayMaxSize(5000) @Type(() => Named) items!: Named[];
    }
    const items = (length: number) => ({ items: Array.from({ length }, () => ({ name: 'a' })) });
    expect(await reasons(Many, items(5001))).toEqual([['items', 'arrayMaxSize', [5000]]]);
    expect(await reasons(Many, items(3000))).toEqual(
      Array.from({ length: 100 }, (_, at) => [`items[${at}].name`, 'minLength', [3]]),
    );
  });
});

describe('args', () => {
  it('is a copy, so changing it changes neither the rule nor a later issue', async () => {
    const declared = () => [['a'], { deep: { at: new Date(5) } }, new Set([1]), new Map([[1, [2]]]), /a/g] as const;
    const constraints = [...declared()];
    class Dto {
      @is.IsIn(['a']) choice!: string;
      @is.ValidateBy({ name: 'rich', constraints, validator: { validate: () => false } }) rich!: string;
    }
    const [choice, rich] = await issuesOf(Dto, { choice: 'b' });
    (choice!.args![0] as string[]).push('b');
    const [list, object, set, map, pattern] = rich!.args as any[];
    list.pop();
    object.deep.at.setTime(0);
    set.clear();
    map.get(1).pop();
    pattern.lastIndex = 1;
    (rich!.args as unknown[]).length = 0;
    expect(constraints).toEqual(declared());
    expect((constraints[4] as RegExp).lastIndex).toBe(0);
    expect(await reasons(Dto, { choice: 'b' })).toEqual([
      ['choice', 'isIn', [['a']]],
      ['rich', 'rich', declared()],
    ]);
  });

  it('holds a class, the text of a value object, a cycle, and no other instance', async () => {
    const loop: Record<string, unknown> = {};
    loop.self = loop;
    const constraints = [Named, new Decimal('1.5'), new Named(), loop];
    class Dto {
      @is.ValidateBy({ name: 'rich', constraints, validator: { validate: () => false } }) rich!: string;
    }
    const args = (await issuesOf(Dto, {}))[0]!.args as any[];
    expect(args.slice(0, 3)).toEqual([Named, '1.5', undefined]);
    expect(args[3]).not.toBe(loop);
    expect(args[3].self).toBe(args[3]);
  });
});

describe("Holdfast's own rules", () => {
  class Slug {
    static parse(): never {
      throw new Error('no');
    }
  }

  it('name what is wrong with a JSON value', async () => {
    const discriminator = { property: 'kind', subTypes: [{ name: 'named', value: Named }] };
    class Dto {
      @Type(() => Named) absent!: Named;
      @Type(() => Named) object!: Named;
      @Type(() => Named) list!: Named[];
      @is.Allow() text!: string;
      @is.Allow() big!: bigint;
      @Type(() => Object, { discriminator }) pet!: object;
      @is.Allow() slug!: Slug;
      @Transform(({ value }) => value.trim()) @is.IsString() trimmed!: string;
      @Type((help) => help!.object.none) chosen!: object;
    }
    const plain = { object: 1, list: 1, text: 1, big: 2 ** 60, pet: { kind: 'x' }, slug: 'x', trimmed: 1, chosen: {} };
    expect(await reasons(Dto, { ...plain, extra: 1 })).toEqual([
      ['slug', 'parseFailed', ['Slug']],
      ['trimmed', 'transformFailed', []],
      ['pet.kind', 'notOneOf', [['named']]],
      ['chosen', 'noMatchingType', []],
      ['extra', 'unknownField', []],
      ['text', 'wrongType', ['string']],
      ['big', 'unsafeNumber', [Number.MAX_SAFE_INTEGER]],
      ['absent', 'required', []],
      ['object', 'wrongType', ['object']],
      ['list', 'wrongType', ['array']],
    ]);
  });

  it('name text that does not convert, in place of the rules that it fails', async () => {
    class Dto {
      @is.IsNumber() @is.Min(1) count!: number;
      @is.IsBoolean() flag!: boolean;
      @is.IsDate() day!: Date;
      @is.IsNumber() huge!: number;
      @is.Min(1, { message: 'own' }) worded!: number;
      @is.IsString() once!: string;
      @Type(() => Named) rows!: Named[];
    }
    const plain = { count: 'x', flag: 'x', day: 'x', huge: '9'.repeat(20), worded: 'x', once: ['a', 'b'] };
    expect(await reasons(Dto, { ...plain, rows: { a: { name: 'abc' } }, 'rows[0].name': 'a' }, { text: true })).toEqual(
      [
        ['once', 'repeatedField', []],
        ['rows', 'badNotation', []],
        ['rows[0].name', 'badNotation', []],
        ['count', 'wrongType', ['number']],
        ['flag', 'wrongType', ['boolean']],
        ['day', 'wrongType', ['date']],
        ['huge', 'unsafeNumber', [Number.MAX_SAFE_INTEGER]],
        ['worded', 'min', [1]],
      ],
    );
  });

  it('name an integer that is too large once, and alike in text and in JSON', async () => {
    class Dto {
      @is.IsInt() @is.Min(0) n!: number;
      @is.Min(0) @is.IsInt() m!: number;
      @is.IsInt({ each: true }) @is.Min(0, { each: true }) @Type(() => Number) all!: number[];
    }
    const limit = Number.MAX_SAFE_INTEGER;
    for (const big of ['9'.repeat(20), 1e17]) {
      const issues = await issuesOf(Dto, { n: big, m: big, all: [1, big] }, { text: typeof big === 'string' });
      expect(issues.map(brief)).toEqual(['n', 'm', 'all'].map((path) => [path, 'unsafeNumber', [limit]]));
      expect(issues.map(({ message }) => message)).toEqual(
        ['n', 'm', 'each value in all'].map((subject) => `${subject} must be an integer number within ±${limit}`),
      );
    }
  });

  it("leave a JSON value of the wrong type, and text under @IsInt, to the field's rules", async () => {
    class Dto {
      @is.IsNumber() count!: number;
      @is.IsBoolean() flag!: boolean;
      @is.IsDate() day!: Date;
      @is.IsInt() whole!: number;
    }
    const plain = { count: 'x', flag: 'x', day: 'x', whole: 'x' };
    const rules = async (text: boolean) => (await issuesOf(Dto, plain, { text })).map(({ rule }) => rule);
    expect(await rules(false)).toEqual(['isNumber', 'isBoolean', 'isDate', 'isInt']);
    expect(await rules(true)).toEqual(['wrongType', 'wrongType', 'wrongType', 'isInt']);
  });

  it('name the limit on depth', async () => {
    class Tree {
      @is.IsOptional() @Type(() => Tree) child?: Tree;
    }
    const deep = Array.from({ length: 70 }).reduce<object>((child) => ({ child }), {});
    expect(await reasons(Tree, deep)).toEqual([['', 'tooDeep', [64]]]);
  });

  it('reach onError from every parameter of a request', async () => {
    @Controller()
    class Routes {
      @Get('/')
      list(
        @Query('a', { required: true }) _a: string,
        @Query('b') _b: number,
        @Query('c', { type: { Up: 'up' } }) _c: 'up',
      ) {}
      @Post('/') add(@Input() _named: Named) {}
    }
    const ask = await answers(Routes);
    expect(await ask('/?b=x&c=x')).toEqual([
      ['a', 'required', []],
      ['b', 'wrongType', ['number']],
      ['c', 'notOneOf', [['up']]],
    ]);
    expect(await ask('/', { name: 'a' })).toEqual([['name', 'minLength', [3]]]);
  });
});

describe('schemas', () => {
  async function refusals(type: any, payload: object) {
    @Controller()
    class Routes {
      @Post('/') add(@Body({ type }) _body: any) {}
    }
    return (await answers(Routes))('/', payload);
  }
  const size = (origin: string, inclusive = true, exact = false) => ({ origin, inclusive, exact });
  const sent = { a: 'x', b: 7, c: ['x'], e: 'x', f: 'x', g: 'x', h: 'x', i: 7, j: { kind: 'x' }, k: 'x', extra: 'x' };

  it("give Zod's code and limits, and nothing of the input", async () => {
    const schema = z.strictObject({
      a: z.string().min(3),
      b: z.number().lt(5),
      c: z.array(z.string()).length(2),
      d: z.string(),
      e: z.email(),
      f: z.string().regex(/^a/),
      g: z.string().startsWith('a'),
      h: z.enum(['a', 'b']),
      i: z.number().multipleOf(2),
      j: z.discriminatedUnion('kind', [z.object({ kind: z.literal('a') })]),
      k: z.string().superRefine(async (value, ctx) => ctx.addIssue({ code: 'custom', params: { value } })),
    });
    expect(await refusals(schema, sent)).toEqual([
      ['a', 'too_small', [3, size('string')]],
      ['b', 'too_big', [5, size('number', false)]],
      ['c', 'too_small', [2, size('array', true, true)]],
      ['d', 'invalid_type', ['string']],
      ['e', 'invalid_format', ['email']],
      ['f', 'invalid_format', ['regex', '/^a/']],
      ['g', 'invalid_format', ['starts_with', 'a']],
      ['h', 'invalid_value', [['a', 'b']]],
      ['i', 'not_multiple_of', [2]],
      ['j.kind', 'invalid_union', [['a']]],
      ['', 'unrecognized_keys', []],
      ['k', 'custom', []],
    ]);
  });

  it('give those of Zod 3', async () => {
    const schema = z3.object({
      a: z3.string().min(3),
      e: z3.string().email(),
      f: z3.literal('a'),
      h: z3.enum(['a', 'b']),
      i: z3.number().multipleOf(2),
      j: z3.discriminatedUnion('kind', [z3.object({ kind: z3.literal('a') })]),
    });
    expect(await refusals(schema, sent)).toEqual([
      ['a', 'too_small', [3, size('string')]],
      ['e', 'invalid_string', ['email']],
      ['f', 'invalid_literal', ['a']],
      ['h', 'invalid_enum_value', [['a', 'b']]],
      ['i', 'not_multiple_of', [2]],
      ['j.kind', 'invalid_union_discriminator', [['a']]],
    ]);
  });

  it("give Valibot's type and requirement", async () => {
    const schema = v.strictObject({
      a: v.pipe(v.string(), v.minLength(3)),
      b: v.string(),
      d: v.string(),
      e: v.pipe(
        v.string(),
        v.check(() => false),
      ),
      f: v.object({}),
      h: v.picklist(['a', 'b']),
    });
    expect(await refusals(schema, { a: 'x', b: 7, e: 'x', f: 'x', h: 'x', extra: 'x' })).toEqual([
      ['a', 'min_length', [3]],
      ['b', 'string', []],
      ['d', 'required', []],
      ['e', 'check', []],
      ['f', 'object', []],
      ['h', 'picklist', ['("a" | "b")']],
      ['extra', 'unknownField', []],
    ]);
  });

  it.each([[[{ message: 'no', code: 'too_small', minimum: 'x' }]], [[]]])(
    'of another library fail as one',
    async (issues) => {
      const schema = { '~standard': { version: 1, vendor: 'other', validate: () => ({ issues }) } };
      expect(await refusals(schema, {})).toEqual([['', 'schemaFailed', []]]);
    },
  );
});

describe('the shape of an issue', () => {
  const message = 'name must be longer than or equal to 3 characters';
  const text = `[{"in":"body","path":"name","message":"${message}"}]`;

  async function post(options: ModuleOptions, work: () => unknown = () => bind(Named, { name: 'a' })) {
    @Controller()
    class Routes {
      @Post('/') add() {
        work();
      }
    }
    const { app } = await build({ controllers: [Routes], ...options });
    return app.inject({ method: 'POST', url: '/' });
  }

  it('is three fields to whatever compares, copies or prints it', async () => {
    const issues = await issuesOf(Named, { name: 'a' });
    const expected = { in: 'body', path: 'name', message };
    expect(issues[0]!.args).toEqual([3]);
    expect(issues).toStrictEqual([expected]);
    assert.deepEqual(issues[0], expected);
    expect({ ...issues[0] }).toStrictEqual(expected);
    expect(inspect(issues)).toBe(inspect([expected]));
  });

  it('is three fields in the problem document, and in what onError returns', async () => {
    expect((await post({})).body).toContain(`"errors":${text},`);
    expect((await post({ onError: (error) => (error as ValidationError).errors })).body).toBe(text);
  });

  it('keeps its rule under another status', async () => {
    const response = await post({
      errors: [[ValidationError, 422]],
      onError: (error) => (error.cause as ValidationError).errors.map(brief),
    });
    expect([response.statusCode, response.json()]).toEqual([422, [['name', 'minLength', [3]]]]);
  });

  it("is the app's own where the app made it", async () => {
    const own: ValidationIssue[] = [
      { in: 'body', path: 'a', message: 'taken' },
      { in: 'body', path: 'b', message: 'taken', rule: 'taken', args: [1] },
    ];
    const response = await post({}, () => {
      throw new ValidationError(own);
    });
    expect(response.json().errors).toEqual(own);
  });
});
