import * as transformer from 'class-transformer';
import * as validator from 'class-validator';
import fc from 'fast-check';
import { bind, ValidationError } from 'holdfast';
import { BUILT_IN_RULES } from '../../src/validation/model/field-type';
import { describeClass } from '../../src/validation/model/describe-class';

import { issues } from './support';

enum Colour {
  Red = 'red',
  Blue = 'blue',
}

/** Each decorator's arguments before its options, and a value that passes it. */
const RULES: Record<string, [args: unknown[], passing: unknown]> = {
  ArrayContains: [[[1]], [1, 2]],
  ArrayMaxSize: [[2], [1]],
  ArrayMinSize: [[2], [1, 2]],
  ArrayNotContains: [[[1]], [2]],
  ArrayNotEmpty: [[], ['a']],
  ArrayUnique: [[undefined], [1, 2]],
  IsArray: [[], []],
  Equals: [['a'], 'a'],
  NotEquals: [['a'], 'b'],
  IsDefined: [[], 0],
  IsEmpty: [[], ''],
  IsNotEmpty: [[], 'a'],
  IsIn: [[['a', 1]], 1],
  IsNotIn: [[['a', 1]], 2],
  IsEnum: [[Colour], 'red'],
  IsLatLong: [[], '1,2'],
  IsLatitude: [[], 45],
  IsLongitude: [[], '120'],
  IsDate: [[], '2020-02-29T00:00:00Z'],
  MinDate: [[new Date('2020-01-01')], '2021-01-01'],
  MaxDate: [[new Date('2020-01-01')], '2019-01-01'],
  IsDivisibleBy: [[3], 9],
  IsNegative: [[], -1],
  IsPositive: [[], 1],
  Max: [[5], 5],
  Min: [[2], 2],
  IsInt: [[], 3],
  IsNumber: [[{ maxDecimalPlaces: 1 }], 1.5],
  IsBoolean: [[], false],
  IsString: [[], 'a'],
  IsObject: [[], {}],
  IsNotEmptyObject: [[undefined], { a: 1 }],
  IsInstance: [[Object], {}],
  Contains: [['a'], 'cat'],
  NotContains: [['a'], 'dog'],
  IsAlpha: [[undefined], 'abc'],
  IsAlphanumeric: [[undefined], 'a1'],
  IsAscii: [[], 'a'],
  IsBIC: [[], 'DEUTDEFF'],
  IsBase32: [[], 'MFRGG==='],
  IsBase58: [[], 'abc'],
  IsBase64: [[undefined], 'YQ=='],
  IsBooleanString: [[], 'true'],
  IsBtcAddress: [[], '1' + 'A'.repeat(30)],
  IsByteLength: [[1, 3], 'é'],
  IsCreditCard: [[], '4111111111111111'],
  IsCurrency: [[undefined], '$1.00'],
  IsDataURI: [[], 'data:text/plain,a'],
  IsDateString: [[undefined], '2020-01-01'],
  IsDecimal: [[undefined], '1.5'],
  IsEAN: [[], '0000000000000'],
  IsEmail: [[undefined], 'a@example.com'],
  IsEthereumAddress: [[], '0x' + 'a'.repeat(40)],
  IsFQDN: [[undefined], 'example.com'],
  IsFirebasePushId: [[], 'a'.repeat(20)],
  IsFullWidth: [[], 'ａ'],
  IsHSL: [[], 'hsl(1,2%,3%)'],
  IsHalfWidth: [[], 'a'],
  IsHash: [['md5'], 'a'.repeat(32)],
  IsHexColor: [[], '#fff'],
  IsHexadecimal: [[], 'ff'],
  IsIBAN: [[undefined], 'GB82WEST12345698765432'],
  IsIP: [['4'], '127.0.0.1'],
  IsISBN: [[undefined], '0000000000'],
  IsISIN: [[], 'US0378331005'],
  IsISO31661Alpha2: [[], 'NL'],
  IsISO31661Alpha3: [[], 'NLD'],
  IsISO31661Numeric: [[], '528'],
  IsISO8601: [[undefined], '2020-01-01'],
  IsISRC: [[], 'USAT29900609'],
  IsISSN: [[undefined], '0000-0000'],
  IsIdentityCard: [['ES'], '00000000T'],
  IsJSON: [[], '{}'],
  IsJWT: [[], 'YQ.YQ.YQ'],
  IsLocale: [[], 'en-GB'],
  IsLowercase: [[], 'a'],
  IsMACAddress: [[undefined], 'aa:aa:aa:aa:aa:aa'],
  IsMagnetURI: [[], 'magnet:?xt=urn:btih:' + 'a'.repeat(40)],
  IsMilitaryTime: [[], '23:59'],
  IsMimeType: [[], 'text/plain'],
  IsMobilePhone: [['en-GB', undefined], '07700900123'],
  IsMongoId: [[], 'a'.repeat(24)],
  IsMultibyte: [[], 'é'],
  IsNumberString: [[undefined], '12'],
  IsOctal: [[], '17'],
  IsPassportNumber: [['GB'], '123456789'],
  IsPhoneNumber: [[undefined], '+12025550123'],
  IsPort: [[], '80'],
  IsPostalCode: [['US'], '12345'],
  IsRFC3339: [[], '2020-01-01T00:00:00Z'],
  IsRgbColor: [[undefined], 'rgb(1,2,3)'],
  IsSemVer: [[], '1.2.3'],
  IsStrongPassword: [[undefined], 'aB3$aB3$aB3$'],
  IsSurrogatePair: [[], '😀'],
  IsTimeZone: [[], 'UTC'],
  IsUUID: [['4'], '00000000-0000-4000-8000-000000000000'],
  IsUppercase: [[], 'A'],
  IsUrl: [[undefined], 'https://example.com'],
  IsVariableWidth: [[], 'aａ'],
  Length: [[2, 3], '😀😀'],
  Matches: [[/^a+$/, undefined], 'aa'],
  MaxLength: [[2], 'ab'],
  MinLength: [[2], 'ab'],
  IsISO4217CurrencyCode: [[], 'EUR'],
  IsTaxId: [['en-US'], '01-1234567'],
  IsISO6391: [[], 'en'],
};
const NAMES = Object.keys(RULES);

const decorator = (name: string, options?: object): PropertyDecorator => validator[name](...RULES[name]![0], options);

function ruleName(name: string): string {
  class Probe {}
  decorator(name)(Probe.prototype, 'value');
  return describeClass(Probe).fields[0]!.rules[0]!.name;
}
const KINDS = new Map(NAMES.map((name) => [name, BUILT_IN_RULES.get(ruleName(name))]));
// These give the field a type of its own.
const TYPED = ['IsEnum', 'IsIn', 'Equals'];
const companions = (name: string) =>
  NAMES.filter(
    (other) =>
      !TYPED.includes(other) &&
      // Text that is no date stays text, where the library has an Invalid Date, which is an object.
      !(['IsObject', 'IsInstance'].includes(other) && KINDS.get(name) === 'date') &&
      (KINDS.get(other) === 'any' || KINDS.get(other) === KINDS.get(name)),
  );

interface Field {
  rules: string[];
  each: boolean;
  gate: 'none' | 'optional' | 'if' | 'ruleIf';
  message: boolean;
  rename: boolean;
  inherited: boolean;
  nested?: Field[];
}

const JUNK = [
  undefined,
  null,
  '',
  'a',
  'A b',
  'red',
  '😀',
  0,
  1,
  -2,
  1.25,
  7,
  true,
  false,
  {},
  { a: 1 },
  [],
  [1, 1],
  ['a', 2],
  [null],
];

const flags = {
  each: fc.boolean(),
  gate: fc.constantFrom('none', 'none', 'optional', 'if', 'ruleIf'),
  message: fc.boolean(),
  rename: fc.boolean(),
  inherited: fc.boolean(),
} as const;
const ruled = (first: fc.Arbitrary<string>): fc.Arbitrary<Field> =>
  first.chain((name) =>
    fc.record({
      ...flags,
      rules: fc.array(fc.constantFrom(...companions(name)), { maxLength: 2 }).map((more) => [name, ...more]),
    }),
  );
const anyRule = ruled(fc.constantFrom(...NAMES));
const fieldsOf = (depth: number): fc.Arbitrary<Field[]> =>
  fc.array(
    depth === 0
      ? anyRule
      : fc.oneof(anyRule, fc.record({ ...flags, rules: fc.constant<string[]>([]), nested: fieldsOf(depth - 1) })),
    {
      minLength: 1,
      maxLength: 3,
    },
  );

const wire = (field: Field, index: number) => (field.rename ? `wire_${index}` : `f${index}`);

function classOf(fields: Field[]): new () => object {
  class Base {}
  class Dto extends Base {}
  fields.forEach((field, index) => {
    const apply = (decorate: PropertyDecorator) => decorate((field.inherited ? Base : Dto).prototype, `f${index}`);
    // Text that is no date stays text, where the library has an Invalid Date, so there `$value` differs.
    const shown = KINDS.get(field.rules[0]!) === 'date' ? '' : '$value';
    const message = field.message ? `$target.$property: ${shown}, $constraint1` : undefined;
    const options = { each: field.each, message };
    const validateIf = field.gate === 'ruleIf' ? (_: unknown, value: unknown) => value !== undefined : undefined;
    for (const name of field.rules) apply(decorator(name, { ...options, validateIf }));
    if (KINDS.get(field.rules[0]!) === 'date') apply(transformer.Type(() => Date));
    if (field.nested) {
      const type = classOf(field.nested);
      apply(transformer.Type(() => type));
      apply(validator.ValidateNested({ each: field.each }));
    }
    if (field.gate === 'optional') apply(validator.IsOptional());
    if (field.gate === 'if') apply(validator.ValidateIf((object) => object.f0 !== undefined && object.f0 !== null));
    if (field.rename) apply(transformer.Expose({ name: wire(field, index) }));
  });
  return Dto;
}

/** Values of every form, but for the stricter cases that docs/validation.md lists. `dto.test.ts` has those. */
function valuesOf(fields: Field[]): fc.Arbitrary<object> {
  const entries = fields.map((field, index) => {
    const [first = ''] = field.rules;
    const junk = JUNK.filter((value) => {
      if (KINDS.get(first) === 'date') return value === undefined || value === null || value === 'red';
      return !(field.each && Array.isArray(value));
    });
    const one = field.nested
      ? fc.oneof({ weight: 5, arbitrary: valuesOf(field.nested) }, fc.constantFrom(null, 5, 'a'))
      : fc.oneof({ weight: 3, arbitrary: fc.constant(RULES[first]![1]) }, fc.constantFrom(...junk));
    const lists = fc.array(
      one.filter((item) => item !== undefined),
      { maxLength: 3 },
    );
    return [wire(field, index), field.each ? lists : one] as const;
  });
  const extra = fc.constantFrom(undefined, undefined, undefined, undefined, 1);
  return fc.record(Object.fromEntries(entries)).chain((value) => extra.map((unknown) => ({ ...value, unknown })));
}

function flatten(errors: validator.ValidationError[], fields: Field[], prefix: string): string[] {
  return errors.flatMap(({ property, constraints = {}, children = [] }) => {
    const index = Number(property.slice(1));
    const isItem = /^\d+$/.test(property);
    const field = isItem ? undefined : fields[index];
    const path = isItem
      ? `${prefix}[${property}]`
      : `${prefix}${prefix && '.'}${field ? wire(field, index) : property}`;
    const own = Object.values(constraints).map((message) => `${path}: ${message}`);
    return [...own, ...flatten(children, field?.nested ?? fields, path)];
  });
}

function compare(fields: Field[], value: object): boolean {
  const type = classOf(fields);
  const json = JSON.stringify(value);
  const instance = transformer.plainToInstance(type, JSON.parse(json) as object);
  const errors = validator.validateSync(instance, { whitelist: true, forbidNonWhitelisted: true });
  const expected = flatten(errors, fields, '').sort();
  let actual: string[] = [];
  let bound: object | undefined;
  try {
    bound = bind(type, JSON.parse(json));
  } catch (error) {
    if (!(error instanceof ValidationError)) throw error;
    actual = error.errors.map(({ path, message }) => `${path}: ${message}`).sort();
  }
  // An unknown key is refused even inside a field whose @ValidateIf is off.
  const skipped = (line: string) =>
    /\.unknown: /.test(line) && !expected.includes(line) && JSON.stringify(fields).includes('"if"');
  expect(actual.filter((line) => !skipped(line))).toEqual(expected);
  if (bound) expect(JSON.parse(JSON.stringify(bound))).toEqual(JSON.parse(JSON.stringify(instance)));
  return bound !== undefined;
}

describe('a compiled plan, beside plainToInstance and validateSync', () => {
  it('is compared on every rule that class-validator has', () => {
    const notRules = /^(Allow|IsOptional|Validat.*|MetadataStorage)$/;
    const exported = Object.keys(validator).filter(
      (name) => /^[A-Z]/.test(name) && typeof validator[name] === 'function',
    );
    expect(exported.filter((name) => !notRules.test(name)).sort()).toEqual([...NAMES].sort());
    expect(NAMES.map(ruleName).sort()).toEqual([...BUILT_IN_RULES.keys()].sort());
  });

  it('agrees on each rule alone, for a value that passes and for values of every other form', () => {
    const plain = { each: false, gate: 'none', message: false, rename: false, inherited: false } as const;
    for (const name of NAMES) {
      const fields = [{ ...plain, rules: [name] }];
      expect([name, compare(fields, { f0: RULES[name]![1] })]).toEqual([name, true]);
      const others =
        KINDS.get(name) === 'date' ? [undefined, null, 'red'] : [undefined, null, 'A b', 7, true, {}, [1, 1]];
      for (const f0 of others) compare(fields, { f0 });
    }
  });

  it('agrees on e-mail addresses, for the commonest of which it has a shortcut', () => {
    class Contact {
      @validator.IsEmail() email!: string;
    }
    const part = fc.string({ unit: fc.constantFrom(...'aaabbbZZ19.-_+'), minLength: 1, maxLength: 5 });
    const ending = fc.constantFrom('com', 'c', 'c1', 'xn', 'com.', 'com\n', 'a'.repeat(64));
    fc.assert(
      fc.property(part, part, ending, (user, host, end) => {
        const email = `${user}@${host}.${end}`;
        expect(issues(Contact, { email }).length === 0).toBe(validator.isEmail(email));
      }),
      { seed: 3, numRuns: 1500 },
    );
  });

  it('agrees on the length of text with surrogates and variation selectors', () => {
    class Note {
      @validator.MinLength(3) @validator.MaxLength(4) text!: string;
    }
    const unit = fc.constantFrom('a', 'é', '😀', '\ud800', '\udc00', '\ufe0f', '\ufe0e');
    fc.assert(
      fc.property(fc.string({ unit, maxLength: 7 }), (text) => {
        expect(issues(Note, { text }).length === 0).toBe(validator.length(text, 3, 4));
      }),
      { seed: 3, numRuns: 1000 },
    );
  });

  it('agrees on verdict, paths, messages and result for generated classes and values', () => {
    const verdicts: boolean[] = [];
    const cases = fieldsOf(2).chain((fields) => fc.tuple(fc.constant(fields), valuesOf(fields)));
    fc.assert(
      fc.property(cases, ([fields, value]) => void verdicts.push(compare(fields, value))),
      { seed: Number(process.env.SEED ?? 4), numRuns: Number(process.env.RUNS ?? 600) },
    );
    expect(verdicts.filter(Boolean).length).toBeGreaterThan(30);
    expect(verdicts.filter((passed) => !passed).length).toBeGreaterThan(30);
  });
});

it.each(NAMES)('%s fails under the name and with the constraints that the library has for it', (name) => {
  class Dto {}
  const constraints: unknown[] = [];
  const message = (args: validator.ValidationArguments) => {
    constraints.splice(0, Infinity, ...(args.constraints ?? []));
    return 'refused';
  };
  decorator(name, { message })(Dto.prototype, 'value');
  const refusalOf = (value: unknown) => validator.validateSync(Object.assign(new Dto(), { value }))[0];
  const value = [undefined, 'a'].find(refusalOf);
  const [rule] = Object.keys(refusalOf(value)!.constraints!);
  while (constraints.length > 0 && constraints.at(-1) === undefined) constraints.pop();
  const expected = [{ rule, args: [...constraints] }];

  let found: unknown;
  try {
    bind(Dto, { value });
  } catch (error) {
    found = (error as ValidationError).errors.map(({ rule, args }) => ({ rule, args }));
  }
  expect(found).toEqual(expected);
});
