import { inspect } from 'node:util';
import type { Problems } from '../errors/problems';
import { unknownKeys } from '../errors/unknown-keys';

type Accepts = (value: unknown) => boolean;

export type FieldRules = Readonly<Record<string, readonly [accepts: Accepts, expected: string]>>;

/** Reports the unknown keys and the bad values of a setting's options, and tells whether there were none. */
export function checkFields(
  setting: string,
  options: object,
  rules: FieldRules,
  where: string,
  problems: Problems,
): boolean {
  const unknown = unknownKeys('INVALID_SETTING', `${where}, ${setting}`, options, Object.keys(rules));
  problems.addAll(unknown);
  const bad = Object.entries(rules).filter(([key, [accepts]]) => !accepts(Reflect.get(options, key)));
  for (const [key, [, expected]] of bad) {
    const shown = inspect(Reflect.get(options, key), { depth: 0 });
    problems.add('INVALID_SETTING', where, `${setting}'s \`${key}\` cannot be ${shown}.`, `Give ${expected}.`);
  }
  return unknown.length + bad.length === 0;
}

export function optional(accepts: Accepts): Accepts {
  return (value) => value === undefined || accepts(value);
}

/** Whether `value` can be the name of a header, a cookie or an authentication scheme. */
export function isToken(value: unknown): value is string {
  return typeof value === 'string' && /^[\w!#$%&'*+.^`|~-]+$/.test(value);
}

export function isCount(value: unknown): value is number {
  return Number.isSafeInteger(value) && (value as number) > 0;
}
