// What Holdfast itself finds wrong with a value. Apps translate by these rules and arguments, so they never change.

import type { Reason } from '../../errors/issue';

export interface Fault extends Reason {
  /** The message, less the name of the value that it starts with. */
  readonly predicate: string;
}

const EXPECTED = {
  string: 'a string',
  number: 'a decimal number',
  bigint: 'an integer',
  boolean: 'true or false',
  date: 'an ISO 8601 date',
  bytes: 'bytes',
  file: 'a file',
  array: 'an array',
  object: 'an object',
};

/** Any kind of type that is not listed is sent as an object. */
export function wrongType(kind: string): Fault {
  const type = Object.hasOwn(EXPECTED, kind) ? (kind as keyof typeof EXPECTED) : 'object';
  return { rule: 'wrongType', args: [type], predicate: `must be ${EXPECTED[type]}` };
}

export function notOneOf(values: readonly unknown[]): Fault {
  const predicate = `must be one of the following values: ${values.map(String).join(', ')}`;
  return { rule: 'notOneOf', args: [values], predicate };
}

export function parseFailed(className: string, explanation = ''): Fault {
  return { rule: 'parseFailed', args: [className], predicate: `is not a valid ${className}${explanation}` };
}

export function transformFailed(explanation: string): Fault {
  return { rule: 'transformFailed', predicate: `is not valid${explanation}` };
}

export function decodeFailed(encoding: string, predicate: string): Fault {
  return { rule: 'decodeFailed', args: [encoding], predicate };
}

export function tooLong(limit: number): Fault {
  return { rule: 'tooLong', args: [limit], predicate: `is longer than the limit of ${limit} characters` };
}

export function tooDeep(limit: number): Fault {
  return { rule: 'tooDeep', args: [limit], predicate: `is nested deeper than the limit of ${limit}` };
}

export function tooManyIssues(limit: number): Reason {
  return { rule: 'tooManyIssues', args: [limit] };
}

export const REQUIRED: Fault = { rule: 'required', predicate: 'is required' };
export const NO_FILE: Fault = { ...REQUIRED, predicate: 'must hold a file' };
export const REPEATED: Fault = { rule: 'repeatedField', predicate: 'must be given only once' };
export const UNKNOWN_FIELD: Reason = { rule: 'unknownField' };

export const INEXACT: Fault = {
  rule: 'unsafeNumber',
  args: [Number.MAX_SAFE_INTEGER],
  predicate: `is a number outside ±${Number.MAX_SAFE_INTEGER}, where digits are lost`,
};

export const INEXACT_INTEGER: Fault = {
  ...INEXACT,
  predicate: `must be an integer number within ±${Number.MAX_SAFE_INTEGER}`,
};

export const BAD_NOTATION: Reason = { rule: 'badNotation' };
export const NEEDS_INDEXES: Fault = { ...BAD_NOTATION, predicate: 'must be a list, with indexes such as [0] and [1]' };

export const NO_TYPE_CHOSEN: Fault = { rule: 'noMatchingType', predicate: 'has no type that fits the other fields' };
export const NOT_CHOSEN_TYPE: Fault = {
  ...NO_TYPE_CHOSEN,
  predicate: 'does not have the type that the other fields ask for',
};

export const NOT_A_COUNT: Fault = { rule: 'notPositiveInteger', predicate: 'must be a whole number from 1 up' };
export const PAGE_TOO_LARGE: Fault = { rule: 'pageTooLarge', predicate: 'is too large' };

export const SANITIZE_FAILED: Reason = { rule: 'sanitizeFailed' };
export const SCHEMA_FAILED: Reason = { rule: 'schemaFailed' };
