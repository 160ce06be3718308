import type { RuleModel, TypeModel } from '../validation/model/model';
import type { JsonSchema } from '../validation/schemas/standard-schema';

type Translate = (constraints: readonly unknown[], type: TypeModel) => JsonSchema | undefined;

const HASH_LENGTHS: Readonly<Record<string, number>> = {
  md4: 32,
  md5: 32,
  sha1: 40,
  sha256: 64,
  sha384: 96,
  sha512: 128,
  ripemd128: 32,
  ripemd160: 40,
  tiger128: 32,
  tiger160: 40,
  tiger192: 48,
  crc32: 8,
  crc32b: 8,
};
const VERSION_NUMBER = '(?:0|[1-9]\\d*)';
const PRE_RELEASE = '(?:0|[1-9]\\d*|\\d*[A-Za-z-][\\dA-Za-z-]*)';

const always =
  (schema: JsonSchema): Translate =>
  () =>
    schema;
const pattern = (source: string): Translate => always({ pattern: source });
/** Options change what the rule accepts, so its pattern holds only without them. */
const byDefault =
  (schema: JsonSchema): Translate =>
  ([options]) =>
    options === undefined || options === 'en-US' ? schema : undefined;
const isScalar = (value: unknown): boolean => value === null || ['string', 'number', 'boolean'].includes(typeof value);
const scalars = (values: unknown): unknown[] => (Array.isArray(values) ? [...new Set(values.filter(isScalar))] : []);
const literally = (text: unknown): string => String(text).replace(/[\\^$.*+?()[\]{}|/]/g, '\\$&');
const within =
  (limit: number): Translate =>
  (_, { kind }) =>
    kind === 'number' ? { minimum: -limit, maximum: limit } : undefined;

/** Rules whose keywords accept just what the rule does. */
const EXACT: Readonly<Record<string, Translate>> = {
  // The type, `required` and nullability say these.
  isDefined: always({}),
  isDate: always({}),
  isEnum: always({}),
  isString: always({ type: 'string' }),
  isBoolean: always({ type: 'boolean' }),
  isArray: always({ type: 'array' }),
  isObject: (_, { kind }) => (kind === 'any' ? { type: 'object' } : {}),
  isNotEmptyObject: (_, { kind }) => (kind === 'any' ? { type: 'object', minProperties: 1 } : undefined),
  isInt: always({ type: 'integer' }),
  isNumber: ([options]) => {
    // `multipleOf: 0.01` would be right, but validators that use floating point refuse 0.07 for it.
    const places = (options as { maxDecimalPlaces?: number } | undefined)?.maxDecimalPlaces;
    return places === undefined || places === 0 ? { type: places === 0 ? 'integer' : 'number' } : undefined;
  },
  min: ([minimum]) => ({ minimum }),
  max: ([maximum]) => ({ maximum }),
  isPositive: always({ exclusiveMinimum: 0 }),
  isNegative: always({ exclusiveMaximum: 0 }),
  isDivisibleBy: ([by]) => (Math.abs(Number(by)) >= 1 ? { multipleOf: Math.abs(Math.trunc(Number(by))) } : undefined),
  isLatitude: within(90),
  isLongitude: within(180),
  equals: ([value]) => (isScalar(value) ? { const: value } : undefined),
  notEquals: ([value]) => (isScalar(value) ? { not: { const: value } } : undefined),
  isIn: ([values]) => (scalars(values).length > 0 ? { enum: scalars(values) } : undefined),
  isNotIn: ([values]) => (scalars(values).length > 0 ? { not: { enum: scalars(values) } } : undefined),
  isEmpty: always({ enum: ['', null] }),
  isNotEmpty: (_, { kind }) => {
    if (kind === 'string') return { minLength: 1 };
    return kind === 'any' ? { not: { enum: ['', null] } } : {};
  },
  minLength: ([minLength]) => ({ minLength }),
  maxLength: ([maxLength]) => ({ maxLength }),
  isLength: ([minLength, maxLength]) => ({ minLength, maxLength }),
  contains: ([seed]) => ({ pattern: literally(seed) }),
  notContains: ([seed]) => ({ not: { pattern: literally(seed) } }),
  matches: ([expression, modifiers]) => {
    const { source, flags } =
      expression instanceof RegExp ? expression : { source: String(expression), flags: modifiers };
    // A JSON Schema pattern has no flags, and is read as Unicode.
    if (typeof flags === 'string' && /[imsy]/.test(flags)) return undefined;
    try {
      return { pattern: new RegExp(source, 'u').source };
    } catch {
      return undefined;
    }
  },
  arrayMinSize: ([minItems]) => ({ minItems }),
  arrayMaxSize: ([maxItems]) => ({ maxItems }),
  arrayNotEmpty: always({ minItems: 1 }),
  // The rule compares objects by identity, so two equal ones pass it.
  arrayUnique: (_, type) =>
    'items' in type && ['string', 'number', 'boolean', 'enum'].includes(type.items.kind)
      ? { uniqueItems: true }
      : undefined,
  arrayContains: ([values]) =>
    scalars(values).length > 0
      ? { allOf: scalars(values).map((value) => ({ contains: { const: value } })) }
      : undefined,
  arrayNotContains: ([values]) =>
    scalars(values).length > 0 ? { not: { contains: { enum: scalars(values) } } } : undefined,
  isAlpha: byDefault({ pattern: '^[A-Za-z]+$' }),
  isAlphanumeric: byDefault({ pattern: '^[A-Za-z0-9]+$' }),
  isNumberString: byDefault({ pattern: '^[+-]?(?:\\d*\\.)?\\d+$' }),
  isDecimal: byDefault({ pattern: '^[+-]?(?:\\d+(?:\\.\\d+)?|\\.\\d+)$' }),
  isAscii: pattern('^[\\x00-\\x7F]+$'),
  isMultibyte: pattern('[^\\x00-\\x7F]'),
  isSurrogatePair: pattern('[^\\u0000-\\uFFFF]'),
  isLowercase: pattern('^\\P{Changes_When_Lowercased}*$'),
  isUppercase: pattern('^\\P{Changes_When_Uppercased}*$'),
  isBooleanString: always({ enum: ['true', 'false', '1', '0'] }),
  isHexadecimal: pattern('^(?:0[xXhH])?[0-9A-Fa-f]+$'),
  isHexColor: pattern('^#?(?:[0-9A-Fa-f]{3,4}|[0-9A-Fa-f]{6}|[0-9A-Fa-f]{8})$'),
  isOctal: pattern('^(?:0[oO])?[0-7]+$'),
  isMongoId: pattern('^(?:0[xXhH]|[0-9A-Fa-f]{2})[0-9A-Fa-f]{22}$'),
  isEthereumAddress: pattern('^0[xX][0-9A-Fa-f]{40}$'),
  isBase58: pattern('^[A-HJ-NP-Za-km-z1-9]*$'),
  IsFirebasePushId: pattern('^[A-Za-z0-9_-]{20}$'),
  isMilitaryTime: pattern('^(?:[01]\\d|2[0-3]):?[0-5]\\d$'),
  isISRC: pattern('^[A-Z]{2}[0-9A-Z]{3}\\d{7}$'),
  isSemVer: pattern(
    `^${VERSION_NUMBER}(?:\\.${VERSION_NUMBER}){2}(?:-${PRE_RELEASE}(?:\\.${PRE_RELEASE})*)?(?:\\+[\\dA-Za-z-]+(?:\\.[\\dA-Za-z-]+)*)?$`,
  ),
  isHash: ([algorithm]) => {
    const length = HASH_LENGTHS[String(algorithm)];
    return length === undefined ? undefined : { pattern: `^[0-9A-Fa-f]{${length}}$` };
  },
};

const isoDate = always({ anyOf: [{ format: 'date-time' }, { format: 'date' }] });

/** Rules that a format or a pattern comes close to. */
const NEAR: Readonly<Record<string, Translate>> = {
  isEmail: always({ format: 'email' }),
  isUrl: always({ format: 'uri' }),
  isDataURI: always({ format: 'uri' }),
  isMagnetURI: always({ format: 'uri' }),
  isFqdn: always({ format: 'hostname' }),
  isUuid: always({ format: 'uuid' }),
  isIp: ([version]) =>
    version === '4' || version === '6' || typeof version === 'number'
      ? { format: `ipv${version}` }
      : { anyOf: [{ format: 'ipv4' }, { format: 'ipv6' }] },
  isRFC3339: always({ format: 'date-time' }),
  isDateString: isoDate,
  isIso8601: isoDate,
  isJson: always({ contentMediaType: 'application/json' }),
  isJwt: pattern('^[\\w-]*\\.[\\w-]*\\.[\\w-]*$'),
  isBase64: always({ contentEncoding: 'base64' }),
  isBase32: always({ contentEncoding: 'base32' }),
  isByteLength: ([, maxLength]) => ({ maxLength }),
  isStrongPassword: ([options]) => ({ minLength: (options as { minLength?: number } | undefined)?.minLength ?? 8 }),
  isPort: pattern('^[+-]?\\d{1,5}$'),
  isEAN: pattern('^(?:\\d{8}|\\d{13,14})$'),
  isIsin: pattern('^[A-Z]{2}[0-9A-Z]{9}\\d$'),
  isBIC: pattern('^[A-Za-z]{6}[A-Za-z0-9]{2}(?:[A-Za-z0-9]{3})?$'),
  isISO31661Alpha2: pattern('^[A-Za-z]{2}$'),
  isISO31661Alpha3: pattern('^[A-Za-z]{3}$'),
  isISO31661Numeric: pattern('^\\d{3}$'),
  isISO4217CurrencyCode: pattern('^[A-Za-z]{3}$'),
  isISO6391: pattern('^[a-z]{2}$'),
};

/** Narrows `schema` by the rules. One that keywords cannot say in full is named in `x-rules`. */
export function withRules(schema: JsonSchema, rules: readonly RuleModel[], type: TypeModel): JsonSchema {
  const unsaid: string[] = [];
  let narrowed = schema;
  for (const { name, builtIn, constraints = [] } of rules.toReversed()) {
    // Rules see the converted value, which for these types is not what travels.
    const comparable = builtIn && !['parsed', 'file', 'bytes', 'bigint'].includes(type.kind);
    const exact = comparable || name === 'isDefined' ? EXACT[name]?.(constraints, type) : undefined;
    if (!exact) unsaid.push(name);
    narrowed = intersect(narrowed, exact ?? (comparable ? NEAR[name]?.(constraints, type) : undefined) ?? {});
  }
  return unsaid.length > 0 ? { ...narrowed, 'x-rules': unsaid } : narrowed;
}

export function intersect(schema: JsonSchema, more: JsonSchema): JsonSchema {
  const result = { ...schema };
  const also = (...parts: unknown[]): unknown[] => [...((result.allOf as unknown[] | undefined) ?? []), ...parts];
  for (const [keyword, value] of Object.entries(more)) {
    const held = result[keyword];
    if (value === undefined || (typeof value === 'number' && !Number.isFinite(value))) continue;
    if (held === undefined || JSON.stringify(held) === JSON.stringify(value)) result[keyword] = value;
    else if (keyword === 'type' && [held, value].every((type) => type === 'integer' || type === 'number'))
      result.type = 'integer';
    else if (keyword.startsWith('min')) result[keyword] = Math.max(held as number, value as number);
    else if (keyword.startsWith('max')) result[keyword] = Math.min(held as number, value as number);
    else result.allOf = keyword === 'allOf' ? also(...(value as unknown[])) : also({ [keyword]: value });
  }
  return result;
}
