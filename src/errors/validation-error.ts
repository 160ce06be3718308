import type { HttpErrorOptions } from './http-error';
import { BadRequestError } from './statuses';

export const MAX_ISSUES = 100;

/** One thing that is wrong with the input. */
export interface ValidationIssue {
  readonly in: 'body' | 'query' | 'path' | 'header' | 'cookie';
  /** Such as `lines[2].quantity`; empty for the input as a whole. */
  readonly path: string;
  readonly message: string;
  /**
   * The rule that failed, such as `minLength` or `required`. Every issue that Holdfast makes has `rule` and `args`.
   * They are not enumerable there, so JSON and a spread leave them out.
   */
  readonly rule?: string | undefined;
  /** A copy of the rule's arguments, such as `[3]` for `@MinLength(3)`. It never holds the client's value. */
  readonly args?: readonly unknown[] | undefined;
}

/**
 * A 400 that lists what is wrong with the input, up to 100 entries.
 *
 * @example
 * throw new ValidationError([{ in: 'body', path: 'email', message: 'email is taken' }]);
 */
export class ValidationError extends BadRequestError {
  readonly errors: readonly ValidationIssue[];

  constructor(errors: readonly ValidationIssue[], options?: HttpErrorOptions) {
    const first = errors[0];
    const summary = first && (first.path === '' ? first.message : `${first.path}: ${first.message}`);
    super(errors.length > 1 ? `${summary ?? ''} (and more)` : summary, { code: 'VALIDATION_FAILED', ...options });
    this.errors = errors.slice(0, MAX_ISSUES);
  }
}

export function tooManyItems(limit: number, counting = 'an object counts as two'): Error {
  const message = `The body has more than ${limit} list items, where ${counting}.`;
  return new BadRequestError(message, { code: 'TOO_MANY_ITEMS' });
}
