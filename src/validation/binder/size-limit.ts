import type { RuleModel } from '../model/model';
import type { BindingState, Inspect } from './plan';
import { itemsOf, type Rule } from './rule';

/** Up to this many items or characters, a value that is too long is still told all else that is wrong with it. */
export const SMALL = 100;

/** The built-in rules that bound a length, each with the place of that bound among its arguments. */
const BOUND_AT = new Map([
  ['arrayMaxSize', 0],
  ['maxLength', 0],
  ['isLength', 1],
  ['isByteLength', 1],
]);

/** The rules for text that a limit need not protect: they are quick, and a long string passes them. */
const HARMLESS = ['isString', 'isDefined', 'isNotEmpty', 'minLength'];

interface Bound {
  readonly rule: Rule;
  readonly max: number;
  readonly ofList: boolean;
}

function boundOf({ builtIn, name, constraints }: RuleModel): unknown {
  return builtIn ? constraints?.[BOUND_AT.get(name) ?? -1] : undefined;
}

function lengthOf(value: unknown, ofList: boolean): number {
  return (ofList ? Array.isArray(value) : typeof value === 'string') ? (value as string | unknown[]).length : 0;
}

function longest({ rule, ofList }: Bound, value: unknown): number {
  const items = rule.model.each ? itemsOf(value) : undefined;
  if (!items) return lengthOf(value, ofList);
  let length = 0;
  for (const item of items) length = Math.max(length, lengthOf(item, ofList));
  return length;
}

/** A field's rules on length. They go before the work that grows with it. */
export class SizeLimit {
  /** No value with a `length` up to this is too long. It is `undefined` if a rule looks at the items' lengths. */
  readonly surelyFits: number | undefined;
  readonly maxItems: number | undefined;
  readonly conditional: boolean;

  private constructor(
    private readonly bounds: readonly Bound[],
    private readonly rules: readonly Rule[],
  ) {
    const whole = bounds.filter(({ rule }) => !rule.model.each);
    this.surelyFits = whole.length === bounds.length ? Math.min(...whole.map(({ max }) => max)) : undefined;
    this.maxItems = whole.find(({ ofList }) => ofList)?.max;
    this.conditional = bounds.some(({ rule }) => rule.model.condition !== undefined);
  }

  static of(rules: readonly Rule[]): SizeLimit | undefined {
    const bounds = rules.flatMap((rule) => {
      const max = boundOf(rule.model);
      return typeof max === 'number' ? [{ rule, max, ofList: rule.model.name === 'arrayMaxSize' }] : [];
    });
    const others = rules.filter(({ model }) => !model.builtIn || !HARMLESS.includes(model.name));
    if (others.length === 1 && bounds[0]?.ofList === false) return undefined;
    return bounds.length > 0 ? new SizeLimit(bounds, rules) : undefined;
  }

  /** The first pass: whether a list is to be left unbuilt. */
  stops(list: readonly unknown[], object: object, state: BindingState): boolean {
    if (state.care === 'none') return false;
    for (const bound of this.bounds) {
      if (!bound.ofList || longest(bound, list) <= Math.max(bound.max, SMALL)) continue;
      if (state.care === 'sample') state.restart();
      else if (bound.rule.check(object, list, state)) continue;
      // The app's own rules expect instances, also where they look at another field.
      state.builtInOnly = true;
      return true;
    }
    return false;
  }

  /** The second pass: whether the value is too long, in which case the field needs no more checks. */
  refuses(object: object, value: unknown, state: BindingState, key: string, inspect: Inspect | undefined): boolean {
    for (const bound of this.bounds) {
      const length = longest(bound, value);
      if (length > Math.max(bound.max, SMALL) && !bound.rule.check(object, value, state)) return true;
    }
    const isTooLong = (bound: Bound): boolean =>
      bound.ofList && longest(bound, value) > bound.max && bound.rule.applies(object, value);
    if (!this.bounds.some(isTooLong)) return false;
    const { builtInOnly } = state;
    state.builtInOnly = true;
    for (const rule of this.rules) rule.check(object, value, state);
    inspect?.(value, key, state, true);
    state.builtInOnly = builtInOnly;
    return true;
  }
}
