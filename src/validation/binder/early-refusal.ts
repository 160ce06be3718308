// Rules run once everything is built, and a small body can ask for a great deal of building. So the first pass samples
// a large input, and starts again with care when it meets a bad object or a list far past its size. Only built-in
// rules are tried early: they have no effects, so it does not matter that they run twice.

import type { FieldModel } from '../model/model';
import type { BindingState, Fields, Inspect, Plan, ReadField } from './plan';
import { holds } from './rule';

/** The gaps between samples are random, so that no pattern of good objects can hide the bad ones. */
const MAX_GAP = 32;
const MIN_PREVIEW = 1000;

/** Tries the rules of an object that has just been built. The objects inside it have had their own turn. */
export function probe(plan: Plan, instance: object, state: BindingState): void {
  const { care } = state;
  state.untilProbe = care === 'sample' ? 1 + Math.floor(Math.random() * MAX_GAP) : 1;
  if (state.full || (care !== 'sample' && care !== 'all')) return;
  const trial = (state.trial ??= state.fork(true));
  plan.check(instance, trial);
  if (care === 'sample' && trial.failed) state.restart();
  else if (trial.full) state.adopt(trial);
}

const isCareful = ({ care }: BindingState): boolean => care === 'all' || care === 'sizes';

/** Whether a field's rules apply depends on the other fields, so a careful pass reads it after them. */
export function readLast(read: ReadField, { property, conditions }: FieldModel): ReadField {
  return (value, key, state, text, source, instance) => {
    if (!isCareful(state) || !value) return read(value, key, state, text, source, instance);
    const initial = instance[property];
    state.postponed?.push(() => {
      const { care } = state;
      if (!conditions.every((condition) => holds(condition, instance, value))) state.care = 'none';
      const result = read(value, key, state, text, source, instance);
      state.care = care;
      if (result === undefined && initial === undefined) Reflect.deleteProperty(instance, property);
      else instance[property] = result === undefined ? initial : result;
    });
    return value;
  };
}

/** The first pass for a class that has fields of `readLast`. */
export function withLastReads(build: Plan['build']): Plan['build'] {
  return (source, state, text): Fields => {
    if (!isCareful(state)) return build(source, state, text);
    const outer = state.postponed;
    const reads: (() => void)[] = (state.postponed = []);
    const instance = build(source, state, text);
    state.postponed = outer;
    for (const read of reads) read();
    return instance;
  };
}

/**
 * A `@Transform` gets a list's items built, and may drop or mend them. So a long list is judged by what the transform
 * makes of its start: that may already be too long or, if no item was dropped, have all the errors that fit.
 */
export function previewed(read: ReadField, inspect: Inspect, maxItems: number | undefined): ReadField {
  const length = Math.max(MIN_PREVIEW, 2 * (maxItems ?? 0));
  return (value, key, state, text, source, instance) => {
    if (Array.isArray(value) && value.length > length) {
      if (state.care === 'sample' && maxItems !== undefined) state.restart();
      if (isCareful(state)) {
        const start = read(value.slice(0, length), key, state, text, source, instance);
        if (state.builtInOnly) return start;
        if (
          state.care === 'all' &&
          (start instanceof Set ? start.size : (start as unknown[] | null)?.length) === length
        ) {
          const trial = state.fork(false);
          inspect(start, key, trial, false);
          if (trial.full) state.adopt(trial);
        }
      }
    }
    return state.full ? value : read(value, key, state, text, source, instance);
  };
}
