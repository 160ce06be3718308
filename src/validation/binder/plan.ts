import type { Class } from '../../modules/annotation';
import type { Key, BindingState } from './binding-state';

export type Fields = Record<string, unknown>;

/** Whether a source's values are text: all, none, or those of the listed keys. */
export type TextKeys = boolean | { has(key: string): boolean };

/**
 * A DTO class, compiled. Binding takes two passes, as with the libraries, because a rule may read any part of the
 * finished object: `build` makes the instances and `check` runs the rules.
 */
export interface Plan {
  /** The wire names that `build` reads. */
  readonly keys: ReadonlySet<string>;
  build(source: Fields, state: BindingState, text: TextKeys): Fields;
  check(instance: object, state: BindingState): void;
}

export interface Plans {
  of(type: Class): Plan;
  /** For a class that `@Type` chose while a request ran. Throws if it is not a sound DTO. */
  late(type: Class): Plan;
}

/** Gives the converted value, `undefined` for an absent one, or the value as it came if it has the wrong form. */
export type Convert = (value: unknown, key: Key, state: BindingState, text: boolean) => unknown;

/** Checks a converted value against its type. With `explained`, a rule has already said what is wrong with it. */
export type Inspect = (value: unknown, key: Key, state: BindingState, explained: boolean) => void;
