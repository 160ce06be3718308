import { Exclude, Expose, plainToInstance, Transform, Type } from 'class-transformer';
import {
  Allow,
  ArrayUnique,
  IsArray,
  IsDate,
  IsDateString,
  IsDefined,
  IsEmail,
  IsEnum,
  IsInt,
  IsNotEmpty,
  IsNumber,
  IsOptional,
  IsString,
  Matches,
  Max,
  Min,
  MinLength,
  Validate,
  ValidateIf,
  ValidateNested,
  validateSync,
  ValidatorConstraint,
  type ValidationArguments,
} from 'class-validator';
import fc from 'fast-check';
import { bind, bindAsync, OmitType, PartialType, PickType, ValidationError } from 'holdfast';
import { issues, refusal } from './support';

class Address {
  @IsString() city!: string;
  @IsString() country: string = 'NL';
}
class Line {
  @IsInt() @Min(1) quantity: number = 1;
}
class Order {
  @IsDefined() address!: Address;
  @IsOptional() @Type(() => Line) lines?: Line[];
  @IsOptional() @IsString() note?: string;
  @Allow() gift: boolean = true;
  paid = false;
}
const address = { city: 'Delft' };

describe('binding JSON', () => {
  it('makes real instances, with defaults at every depth and absent keys absent', () => {
    const order = bind(Order, { address, lines: [{}] });
    expect([order, order.address, order.lines![0]].map((value) => value!.constructor)).toEqual([Order, Address, Line]);
    expect(order).toEqual({
      address: { city: 'Delft', country: 'NL' },
      lines: [{ quantity: 1 }],
      gift: true,
      paid: false,
    });
    expect('note' in order).toBe(false);
  });

  it('keeps false and the empty string instead of a default, and leaves the source alone', () => {
    const source = Object.freeze({ address: Object.freeze({ city: '', country: '' }), gift: false });
    expect(bind(Order, source)).toMatchObject(source);
  });

  it('lets no input reach a property without a decorator', () => {
    expect(issues(Order, { address, paid: true })).toEqual(['paid: property paid should not exist']);
    expect(bind(Order, { address, paid: true }, { unknownFields: 'strip' }).paid).toBe(false);
  });

  it('names an item by its index, and stops at 100 issues', () => {
    expect(issues(Order, { address, lines: [{}, {}, { quantity: 0 }] })).toEqual([
      'lines[2].quantity: quantity must not be less than 1',
    ]);
    expect(issues(Order, { address, lines: Array(50_000).fill({ quantity: 'x' }) })).toHaveLength(100);
  });

  it('gives prototype keys no effect, and reads none that a source only inherits', () => {
    class Odd {
      @IsOptional() @IsString() @Expose({ name: 'toString' }) text?: string;
      @IsOptional() @IsString() @Expose({ name: '"];throw 1;//`${' }) quoted?: string;
    }
    const hostile: unknown = JSON.parse('{"__proto__":{"admin":true},"constructor":{"name":"x"}}');
    expect(issues(Odd, hostile)).toHaveLength(2);
    expect(bind(Odd, hostile, { unknownFields: 'strip' })).toStrictEqual(Object.create(Odd.prototype));
    expect(bind(Odd, { '"];throw 1;//`${': 'a' }).quoted).toBe('a');
  });

  it('binds a class that contains itself, to a depth of 64', () => {
    class Tree {
      @IsOptional() @Type(() => Tree) next?: Tree;
    }
    expect(bind(Tree, { next: { next: {} } }).next!.next).toBeInstanceOf(Tree);
    const loop: Tree = {};
    loop.next = loop;
    expect(issues(Tree, loop)).toEqual([': the input is nested deeper than the limit of 64']);
  });

  it('fills sets and maps, and runs a constructor with private state', () => {
    class Stock {
      readonly #made = true;
      @Type(() => Line) byCode!: Map<string, Line>;
      @IsString({ each: true }) tags!: Set<string>;
      get made() {
        return this.#made;
      }
    }
    const stock = bind(Stock, { byCode: { a: {} }, tags: ['x'] });
    expect([stock.byCode.get('a'), stock.tags, stock.made]).toEqual([{ quantity: 1 }, new Set(['x']), true]);
    expect(issues(Stock, { byCode: { a: { quantity: 0 } }, tags: [] })[0]).toMatch(/^byCode\.a\.quantity/);
  });

  it('checks a long array for duplicates with the verdict of the library', () => {
    class Ids {
      @ArrayUnique((id: number) => Math.abs(id)) ids!: number[];
    }
    const ids = Array.from({ length: 150_000 }, (_, index) => index);
    expect(issues(Ids, { ids })).toEqual([]);
    expect(issues(Ids, { ids: [...ids, -7] })).toEqual(["ids: All ids's elements must be unique"]);
  });
});

describe('where binding is stricter than the libraries', () => {
  enum Level {
    Low,
    High,
  }
  class Loose {
    @IsOptional() @IsNotEmpty() name?: string;
    @IsOptional() @Type(() => Number) @IsInt() count?: number;
    @IsOptional() @Type(() => Date) @IsDate({ message: '$value is no date' }) at?: Date;
    @IsOptional() @IsEnum(Level) level?: Level;
    @IsOptional() @IsString({ each: true }) tags?: string[];
    @IsOptional() @ValidateNested() @Type(() => Address) address?: Address;
    @IsOptional() @ValidateNested({ each: true }) @Type(() => Line) lines?: Line[];
  }

  it.each([
    [{ name: 5 }, 'name: name must be a string'],
    [{ count: '5' }, 'count: count must be an integer number'],
    [{ at: 'March 7, 2020' }, 'at: March 7, 2020 is no date'],
    [{ at: '2021-02-29' }, 'at: 2021-02-29 is no date'],
    [{ level: 'Low' }, 'level: level must be one of the following values: 0, 1'],
    [{ tags: 'a' }, 'tags: tags must be an array'],
    [{ address: [] }, 'address: address must be an object'],
    [{ lines: {} }, 'lines: lines must be an array'],
    [{ lines: [[]] }, 'lines[0]: lines[0] must be an object'],
  ])('refuses %j, which they accept', (plain, issue) => {
    expect(validateSync(plainToInstance(Loose, plain))).toEqual([]);
    expect(issues(Loose, plain)).toEqual([issue]);
  });

  it('requires a nested object that is not optional', () => {
    class Customer {
      @ValidateNested() @Type(() => Address) address!: Address;
    }
    expect(validateSync(plainToInstance(Customer, {}))).toEqual([]);
    expect(issues(Customer, {})).toEqual(['address: address is required']);
  });

  it('fails a value that makes a built-in rule throw, and keeps a $value as text', () => {
    class Tricky {
      @IsOptional() @IsNumber({ maxDecimalPlaces: 2 }) price?: number;
      @IsOptional() @IsEmail() email?: string;
      @IsOptional() @Matches(/^a$/, { message: 'not $value' }) code?: string;
    }
    expect(issues(Tricky, { price: 1e-7, email: '\ud800@example.com', code: '$& $property' })).toEqual([
      'price: price must be a number conforming to the specified constraints',
      'email: email must be an email',
      'code: not $& $property',
    ]);
  });
});

describe("class-transformer's decorators", () => {
  it('gives a transform the text as it was sent, or as @Type converted it', () => {
    class Search {
      @Transform(({ value }) => value === 'true') on!: boolean;
      @Transform(({ value }) => value.split(',')) @IsInt({ each: true }) ids!: number[];
      @Type(() => Number) @Transform(({ value }) => (value === 500 ? 100 : value)) limit!: number;
      @Transform(({ value }) => JSON.parse(value)) address!: Address;
    }
    const search = bind(Search, { on: 'true', ids: '1,2', limit: '500', address: '{"city":"Delft"}' }, { text: true });
    expect(search).toEqual({ on: true, ids: [1, 2], limit: 100, address: { city: 'Delft', country: 'NL' } });
    expect(search.address).toBeInstanceOf(Address);
  });

  it('blames the input when a transform throws, and computes an exposed field from others', () => {
    class Person {
      @Transform(({ value }) => value.trim()) @IsString() name!: string;
      @Expose() @Transform(({ obj }) => obj.name.length) size!: number;
    }
    expect(bind(Person, { name: ' a' })).toEqual({ name: 'a', size: 2 });
    expect(issues(Person, { name: 5 })).toEqual(['name: name is not valid']);
  });

  it('drops excluded fields, and does not open one that is only hidden from responses', () => {
    class Account {
      @Exclude() role: string = 'user';
      @Exclude({ toPlainOnly: true }) hash?: string;
      @Exclude({ toPlainOnly: true }) @IsString() password!: string;
    }
    const plain = { role: 'admin', hash: 'x', password: 'p' };
    expect(bind(Account, plain)).toEqual({ role: 'user', password: 'p' });
    expect(bind(PartialType(Account), plain)).toEqual({ password: 'p' });
  });

  class Cat {
    @IsInt() lives!: number;
  }
  class Dog {
    @IsString() trick!: string;
  }

  it('chooses a subtype by its discriminator, and refuses an unknown one', () => {
    const discriminator = {
      property: 'kind',
      subTypes: [
        { name: 'cat', value: Cat },
        { name: 'dog', value: Dog },
      ],
    };
    class Home {
      @Type(() => Object, { discriminator }) pets!: (Cat | Dog)[];
      @IsOptional() @Type(() => Object, { discriminator, keepDiscriminatorProperty: true }) best?: Cat | Dog;
    }
    const home = bind(Home, { pets: [{ kind: 'cat', lives: 9 }], best: { kind: 'dog', trick: 'sit' } });
    expect(home).toEqual({ pets: [{ lives: 9 }], best: { kind: 'dog', trick: 'sit' } });
    expect([home.pets[0]!.constructor, home.best!.constructor]).toEqual([Cat, Dog]);
    expect(issues(Home, { pets: [{ kind: 'eel' }, { kind: 'dog' }, null] })).toEqual([
      'pets[0].kind: kind must be one of the following values: cat, dog',
      'pets[1].trick: trick must be a string',
      'pets[2]: pets[2] must be an object',
    ]);
  });

  it('follows a @Type that chooses by the other fields', () => {
    class Visit {
      @IsString() kind!: string;
      @ValidateNested() @Type((help) => (help!.object.kind === 'cat' ? Cat : Dog)) pet!: Cat | Dog;
    }
    expect(bind(Visit, { kind: 'cat', pet: { lives: 1 } }).pet).toBeInstanceOf(Cat);
    expect(issues(Visit, { kind: 'dog', pet: {} })).toEqual(['pet.trick: trick must be a string']);
    for (const pet of [5, null, [], undefined]) expect(issues(Visit, { kind: 'dog', pet })).toHaveLength(1);
  });

  it('reads what another copy of class-validator recorded', () => {
    let theirs!: typeof import('class-validator');
    class Foreign {}
    jest.isolateModules(() => {
      theirs = jest.requireActual('class-validator');
    });
    expect(theirs.IsInt).not.toBe(IsInt);
    theirs.IsInt()(Foreign.prototype, 'count');
    expect(issues(Foreign, { count: 'x' })).toEqual(['count: count must be an integer number']);
  });
});

describe('custom rules', () => {
  @ValidatorConstraint({ async: true })
  class Free {
    async validate(name: string) {
      if (name === 'down') throw new Error('no database');
      return name.toLowerCase() !== 'taken';
    }
    defaultMessage({ property }: ValidationArguments) {
      return `${property} is taken`;
    }
  }
  class SignUp {
    @Validate(Free) name!: string;
    @IsOptional() @Validate(Free, { each: true }) @Type(() => String) aliases?: string[];
  }
  class Team {
    @Type(() => SignUp) members!: SignUp[];
  }

  it('waits for async ones, at any depth and for each item', async () => {
    await expect(bindAsync(SignUp, { name: 'a', aliases: ['b'] })).resolves.toBeInstanceOf(SignUp);
    await expect(
      bindAsync(Team, { members: [{ name: 'taken' }, { name: 'a', aliases: ['b', 'taken'] }] }),
    ).rejects.toMatchObject({
      errors: [
        { in: 'body', path: 'members[0].name', message: 'name is taken' },
        { in: 'body', path: 'members[1].aliases', message: 'aliases is taken' },
      ],
    });
    expect(() => bind(SignUp, { name: 'a' })).toThrow('bindAsync');
  });

  it("passes on a rule's own failure, but blames input of the wrong type", async () => {
    await expect(bindAsync(SignUp, { name: 'down' })).rejects.toThrow('no database');
    for (const plain of [{ name: 5 }, {}, { name: 'a', aliases: [5] }]) {
      await expect(bindAsync(SignUp, plain)).rejects.toBeInstanceOf(ValidationError);
    }
  });

  it('shows a condition the finished object, later fields included', () => {
    class Delivery {
      @ValidateIf((delivery: Delivery) => delivery.at.getUTCFullYear() > 2020) @IsString() slot?: string;
      @IsDate() at!: Date;
    }
    expect(issues(Delivery, { at: '2020-01-01' })).toEqual([]);
    expect(issues(Delivery, { at: '2021-01-01' })).toEqual(['slot: slot must be a string']);
    expect(issues(Delivery, {})).toContain('at: at must be a Date instance');
  });
});

describe('mapped types', () => {
  class User {
    @MinLength(2) @Expose({ name: 'full_name' }) @Transform(({ value }) => value?.trim()) name!: string;
    @IsOptional() @IsString() bio?: string | null;
    @IsInt() @Max(9) level: number = 1;
    @IsDefined() address!: Address;
  }
  class Patch extends PartialType(User) {}

  it('PartialType has no defaults, and allows null only where the base does', () => {
    expect(Object.keys(bind(Patch, {}))).toEqual([]);
    expect(bind(Patch, { bio: null, full_name: ' ab ' })).toEqual({ bio: null, name: 'ab' });
    expect(issues(Patch, { level: null, address: null }).map((issue) => issue.split(':')[0])).toEqual([
      'level',
      'level',
      'address',
    ]);
    expect(issues(Patch, { address: { city: 5 } })).toEqual(['address.city: city must be a string']);
  });

  it('PickType and OmitType keep rules and defaults, and compose', () => {
    class Picked extends PickType(User, ['name', 'level']) {
      @IsInt() extra: number = 2;
    }
    expect(bind(Picked, { full_name: 'ab' })).toEqual({ name: 'ab', level: 1, extra: 2 });
    expect(issues(Picked, { full_name: 'ab', bio: '' })).toEqual(['bio: property bio should not exist']);
    expect(issues(PartialType(OmitType(Picked, ['name'])), { level: 10 })).toEqual([
      'level: level must not be greater than 9',
    ]);
  });

  it('are understood by the libraries themselves', () => {
    expect(validateSync(plainToInstance(Patch, { level: 10 })).map(({ property }) => property)).toEqual(['level']);
  });
});

describe('text conversion', () => {
  enum Size {
    Small = 1,
    Large = 2,
  }
  class Sku {
    constructor(readonly code: string) {}
    static parse(text: string) {
      if (!/^[A-Z]+$/.test(text)) throw new Error('use capitals');
      return new Sku(text);
    }
  }
  class Text {
    @Allow() n?: number;
    @Allow() big?: bigint;
    @Allow() on?: boolean;
    @Allow() at?: Date;
    @Allow() s?: string;
    @Allow() sku?: Sku;
    @IsOptional() @IsEnum(Size) size?: Size;
    @Type(() => Number) list?: number[];
  }
  const read = (key: keyof Text, text: unknown) => bind(Text, { [key]: text }, { text: true })[key];

  it.each<[keyof Text, unknown, unknown]>([
    ['n', '-1.50', -1.5],
    ['n', '007', 7],
    ['n', '-0', 0],
    ['n', '9007199254740991', 2 ** 53 - 1],
    ['n', '', undefined],
    ['on', 'OFF', false],
    ['on', 'Yes', true],
    ['on', '0', false],
    ['s', '', ''],
    ['size', '2', Size.Large],
    ['at', '2024-02-29', new Date('2024-02-29T00:00:00Z')],
    ['at', '2024-01-01T10:30', new Date('2024-01-01T10:30:00Z')],
    ['at', '2024-01-01T10:30:00.123456+02:00', new Date('2024-01-01T08:30:00.123Z')],
    ['sku', 'AB', new Sku('AB')],
    ['list', '1', [1]],
    ['list', ['1', '', '2'], [1, 2]],
    ['list', '', undefined],
  ])('reads %s from %j', (key, text, value) => expect(read(key, text)).toEqual(value));

  it.each<[keyof Text, unknown[]]>([
    [
      'n',
      [
        'abc',
        '0x10',
        '1e',
        ' 1',
        '1 ',
        '1\n',
        '+1',
        '1.',
        '.',
        '1,5',
        'NaN',
        'Infinity',
        '١',
        '9007199254740993',
        ['1', '2'],
      ],
    ],
    ['big', ['1.0', '0x1', ' 1', '9'.repeat(1001)]],
    ['on', ['t', '2', ['on', 'on']]],
    ['at', ['2023-02-29', '2024-13-01', '2024-01-01T24:00', '1700000000', '01/02/2024', '2024-01-01T10:00:00 24:00']],
    ['s', [['a', 'b']]],
    ['size', ['Large', '3']],
    ['sku', ['ab']],
    ['list', [['1', 'x']]],
  ])('refuses malformed text for %s', (key, texts) => {
    for (const text of texts)
      expect(issues(Text, { [key]: text }, { text: true })).toEqual([expect.stringMatching(`^${key}`)]);
  });

  it('coerces JSON only to a date, a bigint or a class with parse', () => {
    const bound = bind(Text, { at: '2024-01-01', big: '9007199254740993', sku: 'A' });
    expect([bound.at, String(bound.big), bound.sku]).toEqual([
      new Date('2024-01-01'),
      '9007199254740993',
      new Sku('A'),
    ]);
    expect(issues(Text, { n: '1', on: 'true', s: 1, at: 0, big: 2 ** 53, sku: {}, list: 1 })).toHaveLength(7);
    expect(issues(Text, { sku: 'a' })).toEqual(['sku: sku is not a valid Sku: use capitals']);
  });

  it('reads back whatever was written', () => {
    const dates = fc.date({ min: new Date('0000-01-01'), max: new Date('9999-12-31'), noInvalidDate: true });
    fc.assert(
      fc.property(fc.maxSafeInteger(), fc.bigInt(), dates, (n, big, at) => {
        expect([read('n', String(n)), read('big', String(big)) === big, read('at', at.toISOString())]).toEqual([
          n,
          true,
          at,
        ]);
      }),
      { seed: 1 },
    );
  });

  it('gives any text either a refusal or the value that it spells', () => {
    const noise = fc.string({ unit: fc.constantFrom(...'0011229-+.:eExTZ ,\n'), maxLength: 20 });
    const nearDate = fc.stringMatching(/^\d{4}-[01]\d-[0-3]\d(T[0-2]\d:[0-6]\d:[0-6]\dZ)?$/);
    fc.assert(
      fc.property(fc.oneof(noise, nearDate, fc.string({ unit: 'binary' })), (text) => {
        const accepted = (key: keyof Text) => text !== '' && issues(Text, { [key]: text }, { text: true }).length === 0;
        if (accepted('n')) {
          const spelt = text.replace(/e /i, 'e+');
          expect([read('n', text), /[^\d.-]/.test(spelt.replace(/e[+-]?\d+$/i, ''))]).toEqual([
            parseFloat(spelt) + 0,
            false,
          ]);
        }
        if (accepted('big'))
          expect(String(read('big', text))).toBe(text.replace(/^(-?)0+(?=\d)/, '$1').replace(/^-0$/, '0'));
        if (accepted('at')) expect((read('at', text) as Date).toISOString()).toContain(text.replace('Z', ''));
        if (accepted('on')) expect(text).toMatch(/^(true|false|1|0|on|off|yes|no)$/i);
      }),
      { seed: 2, numRuns: 1500 },
    );
  });
});

describe('a class that is refused', () => {
  it('has a nested rule without a class', () => {
    class Cart {
      @ValidateNested({ each: true }) @IsArray() lines!: Line[];
    }
    expect(refusal(Cart)).toMatch(/\[UNKNOWN_TYPE\] Cart\.lines: .*\n.*@Type/);
  });

  it('has a default that breaks its rules or its type', () => {
    class Page {
      @Min(1) size: number = 0;
      @Allow() name: string = 5 as never;
    }
    expect(refusal(Page)).toMatch(/\[INVALID_DEFAULT\] Page\.size: .*less than 1[^]*\[INVALID_DEFAULT\] Page\.name/);
  });

  it('has a rule that its type can never pass', () => {
    class Event {
      @IsDateString() at!: Date;
      @IsString() tags!: string[];
    }
    expect(refusal(Event)).toMatch(/\[INVALID_DTO\] Event\.at[^]*Event\.tags.*\n.*each: true/);
  });

  it('has no decorated field, two fields with one name, or a constructor that needs arguments', () => {
    class Bare {
      name!: string;
    }
    class Twice {
      @Allow() bare!: Bare;
      @Expose({ name: 'bare' }) other!: string;
      constructor(source?: { other: string }) {
        this.other = source!.other;
      }
    }
    expect(refusal(Twice)).toMatch(
      /Twice: Its constructor throws[^]*Two fields are read from 'bare'[^]*Bare: It has no decorated field/,
    );
  });
});
