import { isThenable } from '../../modules/promises';
import {
  leafOf,
  type Constraint,
  type FieldModel,
  type Message,
  type RuleArguments,
  type RuleModel,
} from '../model/model';
import { adapt, holdsInexact, isIntRule, withFastRepeats } from './built-in-rules';
import { INEXACT, INEXACT_INTEGER, type Fault } from './faults';
import type { Path, BindingState } from './plan';
import { expectation, fits } from './type-check';

/** The types that text is converted to, and whose rules do not say how to write them. */
const WRITTEN = ['number', 'bigint', 'boolean', 'date'];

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
    initial?: unknown,
  ) {
    let instance: Constraint | undefined;
    this.model = model;
    this.constraint = provided
      ? () => provided.value as Constraint
      : () => (instance ??= adapt(model, model.instance(), initial));
    this.direct = !model.each && !model.condition && !model.constraintClass && model.name !== 'arrayUnique';
  }

  applies(object: object, value: unknown): boolean {
    const { condition } = this.model;
    return !condition || holds(condition, object, value);
  }

  /** Asks a built-in rule about one value or item, outside any request. */
  refuses(value: unknown): boolean {
    return !this.#validate(value, this.#arguments({}, value), true);
  }

  /** Returns false if the rule has failed already. An async one reports later. */
  check(object: object, value: unknown, state: BindingState): boolean {
    const { builtIn, each } = this.model;
    if (state.full || (state.builtInOnly && !builtIn) || !this.applies(object, value)) return true;
    const args = this.#arguments(object, value);
    const items = each ? itemsOf(value) : undefined;
    if (!items) {
      if (!builtIn && state.busy) return this.#inTurns([value].values(), undefined, args, state);
      return this.settle(this.#validate(value, args, false), object, value, state);
    }
    if (!builtIn && state.busy) return this.#inTurns(items[Symbol.iterator](), undefined, args, state);
    let done = 0;
    for (const item of items) {
      const verdict = this.#validate(item, args, true);
      done++;
      if (verdict === true) continue;
      if (!verdict) return this.settle(false, object, value, state);
      if (isThenable(verdict))
        return this.#inTurns([...(itemsOf(value) ?? [])].slice(done).values(), verdict, args, state);
    }
    return true;
  }

  /** Goes through the remaining items as there is room for them, and no further than the first that fails. */
  #inTurns(rest: Iterator<unknown>, begun: unknown, args: RuleArguments, state: BindingState): true {
    const { object, value } = args;
    const path = state.at(this.field.input.name);
    let failed = false;
    const judge = (verdict: unknown): void => {
      if (isThenable(verdict)) {
        const settled = Promise.resolve(verdict).catch((error: unknown) => this.excuse(error, value, this.model.each));
        state.wait(settled.then(judge));
      } else if (!verdict && !failed) {
        failed = true;
        this.#report(path, object, value, state);
      }
    };
    if (begun) judge(begun);
    state.queue(() => {
      const next = failed ? undefined : rest.next();
      if (!next || next.done) return false;
      judge(this.#validate(next.value, args, this.model.each));
      return true;
    });
    return true;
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
    if (this.model.builtIn) return false;
    const { type } = this.field;
    const expected = isItem && 'items' in type && !itemsOf(value) ? type.items : type;
    const misfit = value === undefined || value === null || expected.kind === 'any' || !fits(expected, value);
    if (misfit && isTypeError(error)) return false;
    throw error;
  }

  #validate(value: unknown, args: RuleArguments, isItem: boolean): unknown {
    const constraint = this.constraint();
    const long = this.model.builtIn && this.model.name === 'arrayUnique' && Array.isArray(value) && value.length > 64;
    try {
      return constraint.validate(long ? withFastRepeats(value) : value, args);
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
    const { message, name, constraints } = this.model;
    const format = !message && this.model.builtIn && state.isText(path) ? this.#missedFormat(value) : undefined;
    if (format !== undefined) {
      const subject = `${this.model.each ? 'each value in ' : ''}${state.labelOf(path)}`;
      state.report(path, 'type', `${subject} ${format.predicate}`, format);
      return;
    }
    const template = message || ((args: RuleArguments) => this.constraint().defaultMessage?.(args) ?? '');
    const hidden = state.secret && (message !== undefined || !this.model.builtIn);
    const text = render(template, hidden ? this.#arguments({}, '…') : this.#arguments(object, value));
    if (!message && isIntRule(this.model) && holdsInexact(value)) state.report(path, 'type', text, INEXACT);
    else state.report(path, name, text, { rule: name, args: Array.isArray(constraints) ? constraints : [] });
  }

  /**
   * How to write the value, if it is text that could not be converted. `@IsInt` says so itself, and of a number
   * that is too large the other rules say the same, which makes one issue.
   */
  #missedFormat(value: unknown): Fault | undefined {
    const { type, rules } = this.field;
    const leaf = leafOf(type);
    if (!WRITTEN.includes(leaf.kind) || (leaf !== type && !this.model.each)) return undefined;
    const integer = rules.find(({ name }) => name === 'isInt');
    if (integer && (integer === this.model || leaf.kind !== 'number')) return undefined;
    for (const item of (this.model.each ? itemsOf(value) : undefined) ?? [value]) {
      if (typeof item !== 'string') continue;
      if (!integer) return expectation(leaf, item);
      if (holdsInexact(item)) return INEXACT_INTEGER;
    }
    return undefined;
  }
}

export function itemsOf(value: unknown): Iterable<unknown> | undefined {
  if (Array.isArray(value) || value instanceof Set) return value as Iterable<unknown>;
  return value instanceof Map ? value.values() : undefined;
}

export function isTypeError(error: unknown): boolean {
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
