import { Expose, Type } from 'class-transformer';
import {
  Allow,
  IsDefined,
  IsEmail,
  IsInt,
  IsNotEmpty,
  IsOptional,
  IsIn,
  IsString,
  MaxLength,
  ValidateNested,
} from 'class-validator';
import {
  bind,
  Body,
  configProvider,
  Controller,
  Env,
  inspectModule,
  OmitType,
  PartialType,
  PickType,
  Post,
  Returns,
  type ModuleOptions,
} from 'holdfast';
import { Describe, openApiDocument } from 'holdfast/openapi';
import { build, rootOf } from '../support/app';

function taking(type: new () => object): ModuleOptions {
  @Controller()
  class Things {
    @Post() @Returns(type) add(@Body({ type }) body: object) {
      return { id: 7, ...body };
    }
  }
  return { controllers: [Things] };
}

const warningsOf = (module: ModuleOptions) => inspectModule(rootOf(module)).warnings;
const places = (module: ModuleOptions) =>
  warningsOf(module).map(({ code, message }) => `${code} ${message.split(':')[0]}`);
const warned = (type: new () => object) => places(taking(type));

describe('a field with no rule', () => {
  test('gets a warning if a decorator with another purpose opened it, and is still set', () => {
    class User {
      @IsString() name!: string;
      @Describe({ description: 'Staff' }) isAdmin?: boolean;
      @Expose() credit?: number;
      @Env('ROLE') role?: string;
    }
    class Patch extends PartialType(User) {}
    expect(warned(User).sort()).toEqual(['credit', 'isAdmin', 'role'].map((name) => `UNCHECKED_FIELD User.${name}`));
    expect(warned(Patch)).toHaveLength(3);
    expect(bind(User, { name: 'a', isAdmin: true }).isAdmin).toBe(true);
  });

  test('gets none if its author said whether input sets it', () => {
    class User {
      @Describe({}) @Allow() a?: string;
      @Describe({}) @IsOptional() b?: string;
      @Describe({ readOnly: true }) c?: string;
      @Describe({}) @Type(() => Number) d?: number;
      @Expose({ name: 'e_mail' }) e?: string;
      @Describe({}) @Expose() get f() {
        return 1;
      }
    }
    class Config {
      @Env('A') @Describe({}) a: string = '';
    }
    expect([...warned(User), ...places({ providers: [configProvider(Config)] })]).toEqual([]);
  });

  test('a misspelt readOnly gets a warning', () => {
    class User {
      @Describe({ readonly: true } as never) @IsInt() id!: number;
    }
    expect(warned(User)).toEqual(['IGNORED_OPTION User.id']);
  });
});

describe('readOnly', () => {
  class User {
    @Describe({ readOnly: true }) @IsInt() id!: number;
    @IsString() name!: string;
  }
  class Described extends User {
    @Describe({ description: 'Its key' }) override id: number = undefined as never;
  }

  test.each([{ name: 'a' }, { name: 'a', id: 1 }, { name: 'a', id: 'junk' }])('%j does not set it', async (payload) => {
    const { app } = await build(taking(User), { strict: true });
    expect((await app.inject({ method: 'POST', url: '/', payload })).json()).toEqual({ id: 7, name: 'a' });
  });

  test.each<new () => object>([Described, PartialType(User), OmitType(User, []), PickType(Described, ['id', 'name'])])(
    'holds for %p',
    (type) => expect({ ...bind(type, { id: 1, name: 'a' }) }).toEqual({ name: 'a' }),
  );

  test('a subclass can undo it', () => {
    class Imported extends User {
      @Describe({ readOnly: false }) override id: number = 0;
    }
    expect(bind(Imported, { id: 1, name: 'a' }).id).toBe(1);
  });

  test('OpenAPI shows it, and requires it only of a response', () => {
    const document: any = openApiDocument(rootOf(taking(User)), { title: 't', version: '1' });
    const properties = { id: { type: 'integer', readOnly: true } };
    expect(document.components.schemas).toMatchObject({
      User: { properties, required: expect.arrayContaining(['id', 'name']) },
      UserInput: { properties, required: ['name'] },
    });
  });
});

describe('groups and inheritance', () => {
  class Base {
    @IsEmail() email!: string;
    @IsOptional() @IsString() nick?: string;
    @IsString() @MaxLength(9) name!: string;
  }
  class Shorter extends Base {
    @MaxLength(20) override email: string = undefined as never;
  }
  class Grouped {
    @IsOptional({ groups: ['update'] }) @IsString() name!: string;
  }

  test('a lost rule is named', () => {
    expect(warningsOf(taking(Shorter))).toEqual([
      { code: 'OVERRIDDEN_RULES', message: expect.stringMatching(/^Shorter.email: .* @IsEmail\(\) is not checked/) },
    ]);
    expect(bind(Shorter, { email: 'x', name: 'a' }).email).toBe('x');
  });

  test('a field that stays optional gets a warning', () => {
    class Named extends Base {
      @IsNotEmpty() @IsString() override nick?: string = undefined;
    }
    class Deeper extends Named {}
    class Patch extends PartialType(Base) {
      @IsDefined() override name?: string = undefined;
    }
    expect([...warned(Deeper), ...warned(Patch)]).toEqual([
      'OVERRIDDEN_RULES Named.nick',
      'OVERRIDDEN_RULES Patch.name',
    ]);
  });

  test('a mapped type passes the warning on only with the field', () => {
    expect(warned(PartialType(Shorter))).toEqual(['OVERRIDDEN_RULES Shorter.email']);
    expect(warned(OmitType(Shorter, ['email']))).toEqual([]);
  });

  test('nothing is lost by repeating, by mapped types, or by declaring afresh', () => {
    class Repeats extends Base {
      @IsEmail() @MaxLength(20) override email: string = undefined as never;
      @IsOptional() @IsNotEmpty() @IsString() override nick?: string = undefined;
      @MaxLength(5) override name: string = undefined as never;
    }
    class Afresh extends OmitType(Base, ['email', 'nick']) {
      @MaxLength(20) email!: string;
      @IsNotEmpty() nick!: string;
    }
    class Loosened extends Base {
      @IsOptional() override email: string = undefined as never;
    }
    class Patch extends PartialType(Base) {
      @IsNotEmpty() @IsEmail() override email?: string = undefined;
    }
    class Inherits extends Shorter {}
    const types = [Repeats, Afresh, Loosened, Patch, PartialType(Repeats), PickType(Base, ['nick']), Inherits];
    expect(types.flatMap(warned)).toEqual([]);
    expect(() => bind(Inherits, { email: 'x', name: 'a' })).toThrow();
  });

  test('a list of allowed strings stands for @IsString()', () => {
    class Shape {
      @IsString() kind!: string;
    }
    class Circle extends Shape {
      @IsIn(['circle']) override kind = 'circle';
    }
    expect(warned(Circle)).toEqual([]);
  });

  test('groups get a warning, unless the rule always applies', () => {
    class Always {
      @IsString({ groups: ['a'], always: true }) @MaxLength(3, { groups: [] }) name!: string;
    }
    expect([...warned(Grouped), ...warned(Always)]).toEqual(['UNSELECTED_GROUPS Grouped']);
  });

  test('nested classes and configuration classes are covered', () => {
    class Outer {
      @Env('A') @ValidateNested() @Type(() => Grouped) a!: Grouped[];
      @Env('B') @ValidateNested() b!: Shorter;
    }
    const expected = ['UNSELECTED_GROUPS Grouped', 'OVERRIDDEN_RULES Shorter.email'];
    expect(warned(Outer)).toEqual(expected);
    expect(places({ providers: [configProvider(Outer)] })).toEqual(expected);
  });
});
