import type { Constraint, RuleArguments, RuleModel } from './model';

// Cheaper ways to the same verdict, for the two built-in rules whose cost shows.

const PLAIN_EMAIL = /^[\w+-]+(?:\.[\w+-]+)*@(?:[a-z\d]+(?:-[a-z\d]+)*\.)+[a-z]{2,}$/i;

/** `@IsEmail()` takes longer than the rest of a typical DTO. A short, plain address passes it for certain. */
export function withShortcut({ builtIn, name, constraints }: RuleModel, constraint: Constraint): Constraint {
  if (!builtIn || name !== 'isEmail' || constraints?.length !== 1 || constraints[0] !== undefined) return constraint;
  const defaultMessage = (args: RuleArguments): string => constraint.defaultMessage?.(args) ?? '';
  // An app may have a rule of its own by this name.
  const probe = { targetName: '', property: '', object: {}, value: '', constraints };
  if (!defaultMessage(probe).endsWith('$property must be an email')) return constraint;
  return {
    validate: (value, args) =>
      (typeof value === 'string' && value.length <= 64 && PLAIN_EMAIL.test(value)) || constraint.validate(value, args),
    defaultMessage,
  };
}

/** `@ArrayUnique` calls `indexOf` for each item, which takes seconds on a megabyte of them. */
export class IndexedArray extends Array<unknown> {
  #first: Map<unknown, number> | undefined;

  override indexOf(item: unknown): number {
    if (!this.#first) {
      this.#first = new Map();
      for (let index = this.length - 1; index >= 0; index--) this.#first.set(this[index], index);
    }
    return Number.isNaN(item) ? -1 : (this.#first.get(item) ?? -1);
  }
}
