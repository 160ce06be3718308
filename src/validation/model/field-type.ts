import { ANY, describeEnum, describeType, describeValues } from './describe-type';
import type { TransformerMetadata } from './library-metadata';
import type { RuleModel, TypeModel } from './model';

interface TypeEvidence {
  readonly property: string;
  readonly reflected: unknown;
  readonly typeDecorator: TransformerMetadata | undefined;
  readonly rules: readonly RuleModel[];
  readonly nested: { readonly each?: boolean } | undefined;
}

/** A field's type, from `@Type`, else from the compiler, else from its rules. */
export function fieldType({ property, reflected, typeDecorator, rules, nested }: TypeEvidence): TypeModel {
  const declared = describeType(reflected);
  const given = typeDecorator ? givenType(typeDecorator, property) : ANY;
  const builtIn = rules.filter((rule) => rule.builtIn);
  const whole = builtIn.filter((rule) => !rule.each);
  const each = builtIn.filter((rule) => rule.each);
  const single = (type: TypeModel, own: readonly RuleModel[]): TypeModel => {
    if (type.kind === 'parsed' && nested) return { kind: 'class', type: type.type };
    return refine(type, own);
  };
  const items = (): TypeModel => (impliesArray(each) ? { kind: 'array', items: given } : single(given, each));

  if (declared.kind === 'array' || declared.kind === 'map') {
    return { ...declared, items: items() };
  }
  if (given.kind === 'array' || given.kind === 'map') return given;
  if (declared.kind === 'any' && (impliesArray(whole) || nested?.each || rules.some((rule) => rule.each))) {
    return { kind: 'array', items: items() };
  }
  return single(given.kind === 'any' ? declared : given, builtIn);
}

function impliesArray(rules: readonly RuleModel[]): boolean {
  return rules.some((rule) => BUILT_IN_RULES.get(rule.name) === 'array');
}

function refine(type: TypeModel, rules: readonly RuleModel[]): TypeModel {
  // A rule that applies only sometimes says nothing certain about the type.
  const certain = rules.filter((rule) => !rule.condition);
  const argumentOf = (name: string): unknown => certain.find((rule) => rule.name === name)?.constraints?.[0];
  const entity = argumentOf('isEnum');
  if (entity && ['any', 'string', 'number'].includes(type.kind)) {
    const members = describeEnum(entity);
    if (members.kind === 'enum') return members;
  }
  if (type.kind !== 'any') return type;
  for (const { name } of certain) {
    const kind = BUILT_IN_RULES.get(name);
    if (kind !== undefined && kind !== 'any' && kind !== 'array') return { kind };
  }
  const allowed = argumentOf('isIn');
  if (Array.isArray(allowed)) return describeValues(allowed);
  if (certain.some((rule) => rule.name === 'equals')) return describeValues([argumentOf('equals')]);
  return describeType(argumentOf('isInstance'));
}

function givenType({ typeFunction, options }: TransformerMetadata, property: string): TypeModel {
  if (options?.discriminator) {
    return {
      kind: 'union',
      property: options.discriminator.property,
      keep: options.keepDiscriminatorProperty === true,
      subTypes: options.discriminator.subTypes.map(({ name, value }) => ({ name, type: value })),
    };
  }
  if (!typeFunction) return ANY;
  // `@Type(type => Line)` ignores its argument. One that reads it chooses a class for each value.
  const read = new Set<PropertyKey>();
  const spy = new Proxy({}, { get: (_target, key) => void read.add(key) });
  try {
    const chosen = typeFunction(spy);
    if (read.size === 0) return describeType(chosen);
  } catch {
    if (read.size === 0) return ANY;
  }
  return { kind: 'dynamic', pick: (newObject, object) => typeFunction({ newObject, object, property }) };
}

type ImpliedKind = 'string' | 'number' | 'boolean' | 'date' | 'array';

const BY_KIND: Readonly<Record<ImpliedKind | 'any', string>> = {
  string: `isString contains notContains isAlpha isAlphanumeric isAscii isBIC isBase32 isBase58 isBase64
    isBooleanString isBtcAddress isByteLength isCreditCard isCurrency isDataURI isDateString isDecimal isEAN isEmail
    isEthereumAddress isFqdn IsFirebasePushId isFullWidth isHSL isHalfWidth isHash isHexColor isHexadecimal isIBAN isIp
    isIsbn isIsin isISO31661Alpha2 isISO31661Alpha3 isISO31661Numeric isIso8601 isISRC isISSN isIdentityCard isJson
    isJwt isLocale isLowercase isMacAddress isMagnetURI isMilitaryTime isMimeType isMobilePhone isMongoId isMultibyte
    isNumberString isOctal isPassportNumber isPhoneNumber isPort isPostalCode isRFC3339 isRgbColor isSemVer
    isStrongPassword isSurrogatePair isUuid isUppercase isUrl isVariableWidth isLength matches maxLength
    minLength isISO4217CurrencyCode isTaxId isISO6391 isLatLong isTimeZone`,
  number: 'isInt isNumber min max isPositive isNegative isDivisibleBy',
  boolean: 'isBoolean',
  date: 'isDate minDate maxDate',
  array: 'isArray arrayContains arrayNotContains arrayMaxSize arrayMinSize arrayNotEmpty arrayUnique',
  any: `isDefined equals notEquals isEmpty isNotEmpty isIn isNotIn isEnum isLatitude isLongitude isObject
    isNotEmptyObject isInstance`,
};

/** class-validator's own rules, each with the only type that can pass it. */
export const BUILT_IN_RULES: ReadonlyMap<string, ImpliedKind | 'any'> = new Map(
  Object.entries(BY_KIND).flatMap(([kind, names]) =>
    names.split(/\s+/).map((name) => [name, kind as ImpliedKind | 'any'] as const),
  ),
);
