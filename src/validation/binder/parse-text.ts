// Each reader gives `undefined` for text that is not exactly of its form.

const DECIMAL = /^-?(?:\d+(?:\.\d+)?|\.\d+)$/;
// A plus that was not escaped arrives as a space.
const EXPONENTIAL = /^(-?(?:\d+(?:\.\d+)?|\.\d+))[eE]([-+ ]?\d+)$/;
const SPACED_OFFSET = /^(\d{4}-\d\d-\d\d[Tt ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?) (\d\d:?\d\d)$/;
/** A double tells apart all decimal numbers of up to this many digits. */
const SURE_DIGITS = 15;
// Reading a bigint takes more than linear time, so its length is bounded.
const INTEGER = /^-?\d{1,1000}$/;
// After a space a time needs its seconds, since `2024-01-02 07:00` may be a date and an offset that lost its plus.
const ISO_DATE =
  /^(\d{4})-(\d\d)-(\d\d)(?:(?:[Tt]| (?=\d\d:\d\d:))((?:[01]\d|2[0-3]):[0-5]\d)(?::([0-5]\d)(?:\.(\d{1,9}))?)?([Zz]|[+-](?:[01]\d|2[0-3]):?[0-5]\d)?)?$/;
const BOOLEANS = new Map([
  ...['true', '1', 'on', 'yes'].map((word) => [word, true] as const),
  ...['false', '0', 'off', 'no'].map((word) => [word, false] as const),
]);

export function readNumber(text: string): number | undefined {
  return readDigits(text) ?? readDecimal(text) ?? readExponential(text);
}

/** Most numbers in a URL are short ids, which a loop reads sooner than a regular expression and `Number`. */
function readDigits(text: string): number | undefined {
  if (text.length === 0 || text.length > 9) return undefined;
  let value = 0;
  for (let at = 0; at < text.length; at++) {
    const digit = text.charCodeAt(at) - 0x30;
    if (digit < 0 || digit > 9) return undefined;
    value = value * 10 + digit;
  }
  return value;
}

function readDecimal(text: string): number | undefined {
  if (!DECIMAL.test(text)) return undefined;
  const value = Number(text);
  // Adding zero turns -0 into 0.
  return isInexact(value) ? undefined : value + 0;
}

function readExponential(text: string): number | undefined {
  const [, digits, exponent = ''] = EXPONENTIAL.exec(text) ?? [];
  if (digits === undefined) return undefined;
  const value = Number(`${digits}e${exponent.trim()}`) + 0;
  if (!Number.isFinite(value) || (value === 0 && /[1-9]/.test(digits))) return undefined;
  return mayBeRoundedId(value) && digits.replace(/\D/g, '').length > SURE_DIGITS ? undefined : value;
}

/** Whether it is a number so large that it stands for several integers. */
export function isInexact(value: unknown): boolean {
  return typeof value === 'number' && Math.abs(value) > Number.MAX_SAFE_INTEGER;
}

/** From 1e21 up a number is written with an exponent, and is a quantity. Below that it may be a 64-bit id. */
export function mayBeRoundedId(value: unknown): boolean {
  return isInexact(value) && Math.abs(value as number) < 1e21;
}

export function readBigInt(text: string): bigint | undefined {
  return INTEGER.test(text) ? BigInt(text) : undefined;
}

export function readBoolean(text: string): boolean | undefined {
  return BOOLEANS.get(text.toLowerCase());
}

/** Whether these are a ticked checkbox and the hidden field that stands in for it when it is not, in either order. */
export function readCheckbox(values: readonly unknown[]): boolean {
  if (values.length !== 2) return false;
  const flags = values.map((value) => (typeof value === 'string' ? value !== '' && readBoolean(value) : undefined));
  return flags.includes(true) && flags.includes(false);
}

/** Puts back the plus of a time's offset, which arrives as a space if it was not escaped. */
export function restorePlus(text: string): string {
  return text.replace(SPACED_OFFSET, '$1+$2');
}

/** A time without a zone is UTC, so that the result does not depend on the server. */
export function readDate(text: string): Date | undefined {
  const parts = ISO_DATE.exec(text);
  if (!parts) return undefined;
  const [, year = '', month = '', day = '', time = '00:00', seconds = '00', fraction = '', zone = 'Z'] = parts;
  if (Number(day) < 1 || Number(day) > daysIn(Number(year), Number(month))) return undefined;
  const offset = zone.length === 1 ? 'Z' : `${zone.slice(0, 3)}:${zone.slice(-2)}`;
  return new Date(`${year}-${month}-${day}T${time}:${seconds}.${fraction.padEnd(3, '0').slice(0, 3)}${offset}`);
}

function daysIn(year: number, month: number): number {
  const leap = year % 4 === 0 && (year % 100 !== 0 || year % 400 === 0);
  return [31, leap ? 29 : 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31][month - 1] ?? 0;
}

export function readEnum(text: string, values: readonly unknown[]): unknown {
  if (values.includes(text)) return text;
  return [readNumber(text), readBoolean(text)].find((value) => value !== undefined && values.includes(value));
}

/** An object or array written as JSON, without its `__proto__` keys. */
export function readJson(text: string): object | undefined {
  try {
    const value: unknown = JSON.parse(text);
    dropProto(value);
    return typeof value === 'object' && value !== null ? value : undefined;
  } catch {
    return undefined;
  }
}

/** A reviver would do the same, but makes parsing several times slower. */
function dropProto(value: unknown): void {
  if (typeof value !== 'object' || value === null) return;
  if (Object.hasOwn(value, '__proto__')) Reflect.deleteProperty(value, '__proto__');
  for (const item of Array.isArray(value) ? value : Object.values(value)) dropProto(item);
}
