// The rules that options are held to, and the problems that breaking them gives.
import { inspect } from 'node:util';
import { problem, type Problems, type StartupProblem } from './problems';
import { unknownKeys } from './suggestions';

type Accepts = (value: unknown) => boolean;

/** `expected` follows the word 'Give' in a problem's fix. */
export type Rule = readonly [accepts: Accepts, expected: string];
export type Rules = Readonly<Record<string, Rule>>;

/** Node runs a longer timer at once. */
export const MAX_TIMER = 2 ** 31 - 1;
export const MIN_KEY_BYTES = 32;

export const FLAG: Rule = [optional((value) => typeof value === 'boolean'), 'true or false'];
export const FUNCTION: Rule = [optional((value) => typeof value === 'function'), 'a function'];

export function optional(accepts: Accepts): Accepts {
  return (value) => value === undefined || accepts(value);
}

export function listOf(accepts: Accepts): Accepts {
  return (value) => Array.isArray(value) && value.every((item) => accepts(item));
}

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** Whether `value` can be the name of a header, a cookie or an authentication scheme. */
export function isHttpName(value: unknown): value is string {
  return typeof value === 'string' && /^[\w!#$%&'*+.^`|~-]+$/.test(value);
}

export function isCount(value: unknown): value is number {
  return Number.isSafeInteger(value) && (value as number) > 0;
}

export function isSize(value: unknown): boolean {
  return value === 0 || isCount(value);
}

/** Whether `value` is a list of one or more secret keys, each long enough. */
export function areKeys(value: unknown): boolean {
  const isKey = (key: unknown): boolean =>
    (typeof key === 'string' || ArrayBuffer.isView(key)) && Buffer.byteLength(key as string) >= MIN_KEY_BYTES;
  return Array.isArray(value) && value.length > 0 && value.every(isKey);
}

/** The unknown keys and the bad values of a plugin's options. */
export function optionProblems(where: string, options: unknown, rules: Rules): StartupProblem[] {
  const keys = Object.keys(rules);
  if (!isRecord(options)) {
    const fix = `Give an object. Its keys are ${keys.join(', ')}.`;
    return [problem('INVALID_OPTION', where, 'its options are not an object.', fix)];
  }
  const bad = broken(options, rules).map(({ key, shown, fix }) =>
    problem('INVALID_OPTION', where, `'${key}' cannot be ${shown}.`, fix),
  );
  return [...unknownKeys('INVALID_OPTION', where, options, keys), ...bad];
}

/** Reports the unknown keys and the bad values of a setting's options, and tells whether there were none. */
export function checkFields(
  setting: string,
  options: object,
  rules: Rules,
  where: string,
  problems: Problems,
): boolean {
  const unknown = unknownKeys('INVALID_SETTING', `${where}, ${setting}`, options, Object.keys(rules));
  const bad = broken(options, rules).map(({ key, shown, fix }) =>
    problem('INVALID_SETTING', where, `${setting}'s \`${key}\` cannot be ${shown}.`, fix),
  );
  problems.addAll([...unknown, ...bad]);
  return unknown.length + bad.length === 0;
}

function broken(options: object, rules: Rules): { key: string; shown: string; fix: string }[] {
  return Object.entries(rules).flatMap(([key, [accepts, expected]]) => {
    const value: unknown = Reflect.get(options, key);
    if (accepts(value)) return [];
    // A list shows its items. An object keeps its inner ones to itself, for it may be a client with a password.
    return { key, shown: inspect(value, { depth: Array.isArray(value) ? 1 : 0 }), fix: `Give ${expected}.` };
  });
}
