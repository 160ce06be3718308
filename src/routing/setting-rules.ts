import { isErrorStatus } from '../errors/http-error';
import { isRecord, MAX_TIMER } from '../errors/rules';
import { needsNew } from '../modules/annotation';
import { isClass } from '../modules/token';
import type { ResolvedSettings } from '../pipeline/settings';
import type { SettingKey } from './setting';

interface Rule {
  readonly expected: string;
  accepts(value: unknown): boolean;
}

const isFunction = (value: unknown): boolean => typeof value === 'function';
const isSize = (value: unknown): boolean => value === Infinity || (Number.isInteger(value) && (value as number) >= 0);
const isCallable = (value: unknown): boolean => isFunction(value) && !needsNew(value);
const isMapping = (value: unknown): boolean => Array.isArray(value) && isClass(value[0]) && isErrorStatus(value[1]);
const isCodec = (value: unknown): boolean =>
  isRecord(value) &&
  Array.isArray(value.mediaTypes) &&
  value.mediaTypes.length > 0 &&
  [value.decode, value.encode].some(isFunction);

/** What each setting may be, beside `false`. A feature checks the inside of its own options. */
export const SETTING_RULES: Readonly<Record<SettingKey, Rule>> = {
  interceptors: { expected: 'a list of interceptors', accepts: Array.isArray },
  errors: {
    expected: 'a list of [ErrorClass, status from 400 to 599] pairs',
    accepts: (value) => Array.isArray(value) && value.every(isMapping),
  },
  onError: { expected: 'a function', accepts: isCallable },
  timeout: {
    expected: `a number of milliseconds from 1 to ${MAX_TIMER}`,
    accepts: (value) => typeof value === 'number' && value >= 1 && value <= MAX_TIMER,
  },
  bodyLimit: { expected: 'a whole number of bytes', accepts: isSize },
  bufferLimit: { expected: 'a whole number of bytes', accepts: isSize },
  unknownFields: { expected: "'reject' or 'strip'", accepts: (value) => value === 'reject' || value === 'strip' },
  codecs: {
    expected: 'one or more codecs, such as json()',
    accepts: (value) => Array.isArray(value) && value.length > 0 && value.every(isCodec),
  },
  transaction: { expected: 'true or an object of options', accepts: (value) => value === true || isRecord(value) },
  auth: {
    expected: "'required', 'optional' or 'none'",
    accepts: (value) => value === 'required' || value === 'optional' || value === 'none',
  },
  authenticator: {
    expected: 'an object or a class with an authenticate method',
    accepts: (value) => isFunction(value) || (isRecord(value) && isFunction(value.authenticate)),
  },
  authorize: { expected: 'a function or a list of them', accepts: (value) => [value].flat().every(isCallable) },
  rateLimit: { expected: 'an object with limit and window', accepts: isRecord },
  cache: { expected: 'an object with ttl', accepts: isRecord },
  meta: { expected: 'an object', accepts: isRecord },
};

export const SETTING_KEYS = Object.keys(SETTING_RULES) as SettingKey[];

export const ADDITIVE: ReadonlySet<SettingKey> = new Set(['interceptors', 'errors', 'authorize', 'meta']);

export const DEFAULT_SETTINGS: ResolvedSettings = {
  interceptors: Object.freeze([]),
  errors: Object.freeze([]),
  onError: false,
  timeout: false,
  bodyLimit: 1024 * 1024,
  bufferLimit: 16 * 1024 * 1024,
  unknownFields: 'reject',
  codecs: false,
  transaction: false,
  auth: 'none',
  authenticator: false,
  authorize: Object.freeze([]),
  rateLimit: false,
  cache: false,
  meta: Object.freeze({}),
};
