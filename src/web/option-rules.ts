import { inspect } from 'node:util';
import { problem, type StartupProblem } from '../errors/problems';
import { unknownKeys } from '../errors/unknown-keys';
import { optional, type FieldRules } from '../security/checks';

export const FLAG = [optional((value) => typeof value === 'boolean'), 'true or false'] as const;

export function isRecord(value: unknown): value is object {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

export function listOf(accepts: (item: unknown) => boolean): (value: unknown) => boolean {
  return (value) => Array.isArray(value) && value.every((item) => accepts(item));
}

export function isSize(value: unknown): boolean {
  return Number.isSafeInteger(value) && (value as number) >= 0;
}

/** The unknown keys and the bad values of a plugin's options. */
export function optionProblems(where: string, options: unknown, rules: FieldRules): StartupProblem[] {
  if (!isRecord(options)) {
    const fix = `Give an object. Its keys are ${Object.keys(rules).join(', ')}.`;
    return [problem('INVALID_OPTION', where, 'its options are not an object.', fix)];
  }
  const bad = Object.entries(rules).flatMap(([key, [accepts, expected]]) => {
    const value: unknown = Reflect.get(options, key);
    if (accepts(value)) return [];
    return problem('INVALID_OPTION', where, `'${key}' cannot be ${inspect(value, { depth: 1 })}.`, `Give ${expected}.`);
  });
  return [...unknownKeys('INVALID_OPTION', where, options, Object.keys(rules)), ...bad];
}
