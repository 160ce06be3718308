export type ImpliedKind = 'string' | 'number' | 'boolean' | 'date' | 'array';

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
