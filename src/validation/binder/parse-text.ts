// Each reader gives `undefined` for text that is not exactly of its form.

const DECIMAL = /^-?\d+(?:\.\d+)?$/;
// Reading a bigint takes more than linear time, so its length is bounded.
const INTEGER = /^-?\d{1,1000}$/;
const ISO_DATE =
  /^(\d{4})-(\d\d)-(\d\d)(?:[Tt]((?:[01]\d|2[0-3]):[0-5]\d)(?::([0-5]\d)(?:\.(\d{1,9}))?)?([Zz]|[+-](?:[01]\d|2[0-3]):?[0-5]\d)?)?$/;
const BOOLEANS = new Map([
  ...['true', '1', 'on', 'yes'].map((word) => [word, true] as const),
  ...['false', '0', 'off', 'no'].map((word) => [word, false] as const),
]);

export function readNumber(text: string): number | undefined {
  return readDigits(text) ?? readDecimal(text);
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
  return Math.abs(value) <= Number.MAX_SAFE_INTEGER ? value + 0 : undefined;
}

export function readBigInt(text: string): bigint | undefined {
  return INTEGER.test(text) ? BigInt(text) : undefined;
}

export function readBoolean(text: string): boolean | undefined {
  return BOOLEANS.get(text.toLowerCase());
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
    const value: unknown = JSON.parse(text, (key, item: unknown) => (key === '__proto__' ? undefined : item));
    return typeof value === 'object' && value !== null ? value : undefined;
  } catch {
    return undefined;
  }
}
