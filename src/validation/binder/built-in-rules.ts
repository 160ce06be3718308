import type { Constraint, RuleArguments, RuleModel } from '../model/model';
import { isInexact } from './parse-text';

const PLAIN_EMAIL = /^[\w+-]+(?:\.[\w+-]+)*@(?:[a-z\d]+(?:-[a-z\d]+)*\.)+[a-z]{2,}$/i;

/** A cheaper way to the same verdict, for a built-in rule whose cost shows. */
interface Shortcut {
  /** How the rule's message ends. An app may have a rule of its own by the same name. */
  readonly message: string;
  /** True only of text that passes the rule for certain. */
  readonly passes: (text: string) => boolean;
}

/** The constraint to call for a rule. `initial` is its field's default. */
export function adapt(model: RuleModel, constraint: Constraint, initial: unknown): Constraint {
  return isIntRule(model) ? exactly(constraint, initial) : withShortcut(model, constraint);
}

/** Whether it is class-validator's `@IsInt`, and not a rule of the app's by the same name. */
export function isIntRule(model: RuleModel): boolean {
  if (!model.builtIn || model.name !== 'isInt') return false;
  const probe = { targetName: '', property: '', object: {}, value: '', constraints: model.constraints };
  return model.instance().defaultMessage?.(probe).endsWith('$property must be an integer number') === true;
}

/** A number past the safe integers may have lost digits on its way. The field's own default has not. */
function exactly(constraint: Constraint, initial: unknown): Constraint {
  const isOwn = (value: unknown): boolean => value === initial || (Array.isArray(initial) && initial.includes(value));
  return {
    validate: (value, args) => (!isInexact(value) || isOwn(value)) && constraint.validate(value, args),
    defaultMessage(args) {
      const message = constraint.defaultMessage?.(args) ?? '';
      return holdsInexact(args.value) ? `${message} within ±${Number.MAX_SAFE_INTEGER}` : message;
    },
  };
}

/** Whether it is a number past the safe integers, the text of one, or a list with either. */
export function holdsInexact(value: unknown): boolean {
  const isLarge = (item: unknown): boolean => isInexact(typeof item === 'string' ? Number(item) : item);
  return Array.isArray(value) ? value.some(isLarge) : isLarge(value);
}

function withShortcut(model: RuleModel, constraint: Constraint): Constraint {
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

/**
 * Stands in for a long array under `@ArrayUnique`, whose `indexOf` for each item takes seconds on a megabyte of them.
 * The rule maps the items to their identities, filters out the repeats, and compares the lengths.
 */
export function withFastRepeats(items: readonly unknown[]): unknown[] {
  return Object.assign(items.slice(), {
    map: (identify: (item: unknown) => unknown) => withFastRepeats(items.map((item) => identify(item))),
    filter(keeps: (item: unknown, index: number, all: object) => boolean): readonly unknown[] {
      const first = new Map<unknown, number>();
      const all = { indexOf: (item: unknown) => (Number.isNaN(item) ? -1 : (first.get(item) ?? -1)) };
      // One item that is left out settles the verdict.
      const keepsAll = items.every((item, index) => {
        if (!first.has(item)) first.set(item, index);
        return keeps(item, index, all);
      });
      return keepsAll ? items : [];
    },
  });
}
