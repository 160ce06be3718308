import { isThenable } from '../../modules/thenable';
import type { Constraint, FieldModel, Message, RuleArguments, RuleModel } from './model';
import type { Path, Run } from './run';
import { fits } from './shape';
import { IndexedArray, withShortcut } from './shortcuts';

/** One rule of one field, ready to run. The verdict always comes from the rule's own constraint. */
export class Rule {
  readonly model: RuleModel;
  readonly constraint: () => Constraint;
  /** Whether generated code may call the constraint itself, and come here only when it does not return `true`. */
  readonly direct: boolean;
  readonly #field: FieldModel;
  readonly #targetName: string;

  constructor(model: RuleModel, field: FieldModel, targetName: string, provided?: { readonly value: unknown }) {
    let instance: Constraint | undefined;
    this.model = model;
    this.constraint = provided
      ? () => provided.value as Constraint
      : () => (instance ??= withShortcut(model, model.instance()));
    this.direct = !model.each && !model.condition && !model.constraintClass && model.name !== 'arrayUnique';
    this.#field = field;
    this.#targetName = targetName;
  }

  /** Returns false if the rule has failed already. An async one reports later. */
  check(object: object, value: unknown, run: Run): boolean {
    const { condition, each } = this.model;
    if (condition && !holds(condition, object, value)) return true;
    const args = this.#arguments(object, value);
    const items = each ? itemsOf(value) : undefined;
    if (!items) return this.settle(this.#validate(value, args, false), object, value, run);
    const waiting: Promise<unknown>[] = [];
    for (const item of items) {
      const verdict = this.#validate(item, args, true);
      if (!verdict) return this.settle(false, object, value, run);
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
      run,
    );
  }

  settle(verdict: unknown, object: object, value: unknown, run: Run): boolean {
    if (verdict && !isThenable(verdict)) return true;
    const path = run.at(this.#field.input.name);
    if (!verdict) {
      this.#report(path, object, value, run);
      return false;
    }
    const settled = Promise.resolve(verdict).catch((error: unknown) => this.excuse(error, value, this.model.each));
    run.wait(settled.then((passed) => passed || this.#report(path, object, value, run)));
    return true;
  }

  /**
   * A rule that trips over a value of the wrong type has failed it, as has a built-in rule that throws at all
   * (`@IsEmail` does on a lone surrogate). Any other error is the app's, such as a database that is down.
   */
  excuse(error: unknown, value: unknown, isItem = false): false {
    const { type } = this.#field;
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
    return { targetName: this.#targetName, property: this.#field.property, object, value, constraints };
  }

  #report(path: Path, object: object, value: unknown, run: Run): void {
    if (run.full) return;
    const { message, name } = this.model;
    const template = message || ((args: RuleArguments) => this.constraint().defaultMessage?.(args) ?? '');
    const hidden = run.secret && (message !== undefined || !this.model.builtIn);
    run.report(path, name, render(template, hidden ? this.#arguments({}, '…') : this.#arguments(object, value)));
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
