import { isThenable } from '../../modules/promises';
import type { Constraint, FieldModel, Message, RuleArguments, RuleModel } from '../model/model';
import type { Path, BindingState } from './plan';
import { fits } from './type-check';

/** One rule of one field, ready to run. The verdict always comes from the rule's own constraint. */
export class Rule {
  readonly model: RuleModel;
  readonly constraint: () => Constraint;
  /** Whether generated code may call the constraint itself, and come here only when it does not return `true`. */
  readonly direct: boolean;

  constructor(
    model: RuleModel,
    private readonly field: FieldModel,
    private readonly targetName: string,
    provided?: { readonly value: unknown },
  ) {
    let instance: Constraint | undefined;
    this.model = model;
    this.constraint = provided
      ? () => provided.value as Constraint
      : () => (instance ??= withShortcut(model, model.instance()));
    this.direct = !model.each && !model.condition && !model.constraintClass && model.name !== 'arrayUnique';
  }

  /** Returns false if the rule has failed already. An async one reports later. */
  check(object: object, value: unknown, state: BindingState): boolean {
    const { condition, each } = this.model;
    if (condition && !holds(condition, object, value)) return true;
    const args = this.#arguments(object, value);
    const items = each ? itemsOf(value) : undefined;
    if (!items) return this.settle(this.#validate(value, args, false), object, value, state);
    const waiting: Promise<unknown>[] = [];
    for (const item of items) {
      const verdict = this.#validate(item, args, true);
      if (!verdict) return this.settle(false, object, value, state);
      if (!isThenable(verdict)) continue;
      const promise = Promise.resolve(verdict);
      promise.catch(() => undefined);
      waiting.push(promise);
    }
    if (waiting.length === 0) return true;
    return this.settle(
      Promise.all(waiting).then((verdicts) => verdicts.every(Boolean)),
      object,
      value,
      state,
    );
  }

  settle(verdict: unknown, object: object, value: unknown, state: BindingState): boolean {
    if (verdict && !isThenable(verdict)) return true;
    const path = state.at(this.field.input.name);
    if (!verdict) {
      this.#report(path, object, value, state);
      return false;
    }
    const settled = Promise.resolve(verdict).catch((error: unknown) => this.excuse(error, value, this.model.each));
    state.wait(settled.then((passed) => passed || this.#report(path, object, value, state)));
    return true;
  }

  /**
   * A rule that trips over a value of the wrong type has failed it, as has a built-in rule that throws at all
   * (`@IsEmail` does on a lone surrogate). Any other error is the app's, such as a database that is down.
   */
  excuse(error: unknown, value: unknown, isItem = false): false {
    const { type } = this.field;
    const expected = isItem && 'items' in type && !itemsOf(value) ? type.items : type;
    const misfit = value === undefined || value === null || expected.kind === 'any' || !fits(expected, value);
    if (this.model.builtIn || (misfit && isTypeError(error))) return false;
    throw error;
  }

  #validate(value: unknown, args: RuleArguments, isItem: boolean): unknown {
    const constraint = this.constraint();
    const long = this.model.builtIn && this.model.name === 'arrayUnique' && Array.isArray(value) && value.length > 64;
    try {
      return constraint.validate(long ? IndexedArray.from(value) : value, args);
    } catch (error) {
      return this.excuse(error, value, isItem);
    }
  }

  #arguments(object: object, value: unknown): RuleArguments {
    const { constraints } = this.model;
    return { targetName: this.targetName, property: this.field.property, object, value, constraints };
  }

  #report(path: Path, object: object, value: unknown, state: BindingState): void {
    if (state.full) return;
    const { message, name } = this.model;
    const template = message || ((args: RuleArguments) => this.constraint().defaultMessage?.(args) ?? '');
    const hidden = state.secret && (message !== undefined || !this.model.builtIn);
    state.report(path, name, render(template, hidden ? this.#arguments({}, '…') : this.#arguments(object, value)));
  }
}

function itemsOf(value: unknown): Iterable<unknown> | undefined {
  if (Array.isArray(value) || value instanceof Set) return value as Iterable<unknown>;
  return value instanceof Map ? value.values() : undefined;
}

function isTypeError(error: unknown): boolean {
  return (error as Error | undefined)?.name === 'TypeError';
}

/** A condition that trips over malformed input leaves the rules in force. */
export function holds(condition: (object: object, value: unknown) => unknown, object: object, value: unknown): boolean {
  try {
    return Boolean(condition(object, value));
  } catch (error) {
    if (isTypeError(error)) return true;
    throw error;
  }
}

/** Fills in class-validator's tokens, in one pass so that a client's `$value` stays text. */
export function render(message: Message, args: RuleArguments): string {
  const { constraints, property, targetName, value } = args;
  let template = '';
  try {
    template = typeof message === 'string' ? message : message(args);
  } catch (error) {
    if (!isTypeError(error)) throw error;
  }
  return (template || '$property is not valid').replace(
    /\$(?:property|target|value|constraint([1-9]))/g,
    (token, place?: string) => {
      if (token === '$property') return property;
      if (token === '$target') return targetName;
      if (token === '$value') return ['string', 'number', 'boolean'].includes(typeof value) ? String(value) : token;
      if (!constraints || Number(place) > constraints.length) return token;
      const constraint = constraints[Number(place) - 1];
      if (Array.isArray(constraint)) return constraint.join(', ');
      return String(typeof constraint === 'symbol' ? constraint.description : constraint);
    },
  );
}

// Cheaper ways to the same verdict, for the built-in rules whose cost shows.

const PLAIN_EMAIL = /^[\w+-]+(?:\.[\w+-]+)*@(?:[a-z\d]+(?:-[a-z\d]+)*\.)+[a-z]{2,}$/i;

interface Shortcut {
  /** How the rule's message ends. An app may have a rule of its own by the same name. */
  readonly message: string;
  /** True only of text that passes the rule for certain. */
  readonly passes: (text: string) => boolean;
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

/** `@ArrayUnique` calls `indexOf` for each item, which takes seconds on a megabyte of them. */
class IndexedArray extends Array<unknown> {
  #first: Map<unknown, number> | undefined;

  override indexOf(item: unknown): number {
    if (!this.#first) {
      this.#first = new Map();
      for (let index = this.length - 1; index >= 0; index--) this.#first.set(this[index], index);
    }
    return Number.isNaN(item) ? -1 : (this.#first.get(item) ?? -1);
  }
}
