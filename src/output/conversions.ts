import { types } from 'node:util';
import { readDate } from '../validation/binder/parse-text';
import type { TypeModel } from '../validation/model/model';
import { UnsendableError } from './unsendable';

/** Gives a single value, which is not `null`, the type that OpenAPI publishes for it. */
export type Conversion = (value: unknown) => unknown;

export function conversionTo(type: TypeModel, where: string): Conversion | undefined {
  const refuse = (what: string, fix: string): never => {
    throw new UnsendableError(what, `${where} is declared as a ${type.kind}. ${fix}`);
  };
  switch (type.kind) {
    case 'number':
      return (value) => toNumber(value, refuse);
    case 'boolean':
      return (value) => toBoolean(value) ?? refuse('a value that is neither true nor false', 'Return a boolean.');
    case 'string':
      return (value) => (['number', 'bigint', 'boolean'].includes(typeof value) ? String(value) : value);
    case 'bigint':
      return (value) => {
        if (typeof value !== 'number') return value;
        return Number.isSafeInteger(value) ? BigInt(value) : refuse('a number that is not exact', 'Return a bigint.');
      };
    case 'date':
      return toDate;
    case 'enum':
      return type.values.every((value) => typeof value === 'number')
        ? conversionTo({ kind: 'number' }, where)
        : undefined;
    default:
      return undefined;
  }
}

const DECIMAL = /^[+-]?(?=\.?\d)(\d*)(?:\.(\d*))?(?:e[+-]?\d+)?$/i;

function significantDigits(text: string): string | undefined {
  const [found, whole = '', fraction = ''] = DECIMAL.exec(text) ?? [];
  return found && (/[1-9](?:\d*[1-9])?/.exec(whole + fraction)?.[0] ?? '');
}

function toNumber(value: unknown, refuse: (what: string, fix: string) => never): number {
  if (typeof value === 'number' || typeof value === 'boolean' || types.isDate(value)) return Number(value);
  const text = typeof value === 'string' || typeof value === 'bigint' ? String(value) : '';
  const digits = significantDigits(text);
  if (digits === undefined) return refuse('a value that is not a number', 'Return one, or change its @Type.');
  const number = Number(text);
  // A fraction is rounded, as any number is. A whole number that changes would be another id or amount.
  const isClose = Math.abs(number) <= Number.MAX_SAFE_INTEGER && number !== 0;
  if (isClose || significantDigits(String(number)) === digits) return number;
  return refuse('more digits than a number can keep', 'Round it, or send it as text with @Type(() => String).');
}

/** As drivers give them: MySQL's TINYINT and BIT, SQLite's integers, and PostgreSQL's text. */
function toBoolean(value: unknown): boolean | undefined {
  if (typeof value === 'boolean') return value;
  const text = String(types.isUint8Array(value) && value.length === 1 ? value[0] : value);
  if (['1', 't', 'true'].includes(text)) return true;
  return ['0', 'f', 'false'].includes(text) ? false : undefined;
}

const SQL_TIME = /^(\d{4}-\d\d-\d\d) (\d\d:\d\d:\d\d(?:\.\d+)?) ?([+-]\d\d)(?::?(\d\d))?$/;

/** Text stays text where it can, since a `Date` would drop its microseconds. A time with no zone is not guessed at. */
function toDate(value: unknown): unknown {
  if (typeof value === 'number' || typeof value === 'bigint') return new Date(Number(value));
  if (typeof value !== 'string') return value;
  if (/^\d{4}-\d\d-\d\d$/.test(value)) return readDate(value) ?? value;
  const [found, day = '', time = '', hours = '', minutes = '00'] = SQL_TIME.exec(value) ?? [];
  return found ? `${day}T${time}${hours}:${minutes}` : value;
}
