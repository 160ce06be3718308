import type { Constraint, RuleArguments, RuleModel } from './model';

// Cheaper ways to the same verdict, for the built-in rules whose cost shows.

const PLAIN_EMAIL = /^[\w+-]+(?:\.[\w+-]+)*@(?:[a-z\d]+(?:-[a-z\d]+)*\.)+[a-z]{2,}$/i;

interface Shortcut {
  /** How the rule's message ends. An app may have a rule of its own by the same name. */
  readonly message: string;
  /** True only of text that passes the rule for certain. */
  readonly passes: (text: string) => boolean;
}

export function withShortcut(model: RuleModel, constraint: Constraint): Constraint {
  const shortcut = shortcutOf(model);
  if (shortcut === undefined) return constraint;
  const { message, passes } = shortcut;
  const defaultMessage = (args: RuleArguments): string => constraint.defaultMessage?.(args) ?? '';
  const probe = { targetName: '', property: '', object: {}, value: '', constraints: model.constraints };
  if (!defaultMessage(probe).endsWith(message)) return constraint;
  return {
    validate: (value, args) => (typeof value === 'string' && passes(value)) || constraint.validate(value, args),
    defaultMessage,
  };
}

function shortcutOf({ builtIn, name, constraints }: RuleModel): Shortcut | undefined {
  if (!builtIn || constraints?.length !== 1) return undefined;
  const [given] = constraints;
  if (name === 'isEmail' && given === undefined) {
    return { message: '$property must be an email', passes: (text) => text.length <= 64 && PLAIN_EMAIL.test(text) };
  }
  if (typeof given !== 'number') return undefined;
  if (name === 'minLength') {
    return { message: 'longer than or equal to $constraint1 characters', passes: (text) => hasAtLeast(text, given) };
  }
  if (name === 'maxLength') {
    return { message: 'shorter than or equal to $constraint1 characters', passes: (text) => text.length <= given };
  }
  return undefined;
}

/** The library leaves some surrogates and variation selectors uncounted, but no code unit below them. */
function hasAtLeast(text: string, count: number): boolean {
  if (!(text.length >= count)) return false;
  for (let at = 0; at < count; at++) if (text.charCodeAt(at) >= 0xd800) return false;
  return true;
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
