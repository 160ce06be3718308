import { types } from 'node:util';
import type { Class } from '../../modules/annotation';
import { isNested, type TypeModel } from '../model/model';
import { Upload } from '../upload';
import { INEXACT, notOneOf, REQUIRED, wrongType, type Fault } from './faults';
import { isInexact } from './parse-text';
import { holdsFields, type BindingState, type Inspect, type Key, type Plans } from './plan';

/** Whether a converted value is of the type, its items included and its rules aside. */
export function fits(type: TypeModel, value: unknown): boolean {
  switch (type.kind) {
    case 'string':
    case 'bigint':
    case 'boolean':
      return typeof value === type.kind;
    case 'number':
      return Number.isFinite(value);
    case 'date':
      return types.isDate(value) && !Number.isNaN(value.getTime());
    case 'bytes':
      return types.isUint8Array(value);
    case 'file':
      return value instanceof Upload;
    case 'enum':
      return type.values.includes(value);
    case 'class':
    case 'union':
    case 'dynamic':
      return holdsFields(value);
    case 'array':
    case 'map': {
      const entries = entriesOf(type, value);
      for (const [, item] of entries ?? []) if (!fits(type.items, item)) return false;
      return entries !== undefined;
    }
    // These are judged while they are converted, or not at all.
    case 'parsed':
    case 'schema':
    case 'any':
      return true;
  }
}

function entriesOf(type: TypeModel, value: unknown): Iterable<[Key, unknown]> | undefined {
  if (type.kind === 'map') return types.isMap(value) ? (value as Map<string, unknown>) : undefined;
  if (Array.isArray(value)) return value.entries();
  return types.isSet(value) ? [...value].entries() : undefined;
}

export function expectation(type: TypeModel, value: unknown): Fault {
  if (value === undefined) return REQUIRED;
  if (type.kind === 'enum') return notOneOf(type.values);
  if (type.kind === 'number' && Math.abs(typeof value === 'string' ? Number(value) : 0) > Number.MAX_SAFE_INTEGER) {
    return { ...INEXACT, predicate: `must be a decimal number within ±${Number.MAX_SAFE_INTEGER}` };
  }
  if (type.kind === 'bigint' && isInexact(value)) {
    return { ...INEXACT, predicate: `${INEXACT.predicate}: send it as a string` };
  }
  return wrongType(type.kind);
}

/** The message of `@ValidateNested` for a value that is neither object nor array. */
type NestedMessage = (value: unknown) => string;

export function compileInspect(type: TypeModel, plans: Plans, nestedMessage?: NestedMessage): Inspect {
  const misfit = (value: unknown, key: Key, state: BindingState, explained: boolean): void => {
    if (nestedMessage && !state.secret && value !== undefined && (typeof value !== 'object' || value === null)) {
      state.report(state.at(key), 'type', nestedMessage(value), { rule: 'nestedValidation' });
    } else if (!explained) {
      const fault = expectation(type, value);
      state.report(state.at(key), 'type', `${state.label(key)} ${fault.predicate}`, fault);
    }
  };

  if (type.kind === 'array' || type.kind === 'map') {
    const inspectItem = compileInspect(type.items, plans, nestedMessage);
    const nested = isNested(type);
    return (value, key, state, explained) => {
      const isList = type.kind === 'array' && Array.isArray(value);
      const entries = isList ? undefined : entriesOf(type, value);
      if (!isList && !entries) {
        misfit(value, key, state, explained);
        return;
      }
      if (type.items.kind === 'any' || (explained && !nested)) return;
      state.enter(key);
      if (isList) for (let i = 0; i < value.length && !state.full; i++) inspectItem(value[i], i, state, false);
      for (const [at, item] of entries ?? []) {
        if (state.full) break;
        inspectItem(item, at, state, false);
      }
      state.leave();
    };
  }

  if (type.kind === 'class') {
    const plan = plans.of(type.type);
    const isInstance = (value: unknown): value is object => value instanceof type.type;
    return (value, key, state, explained) => {
      if (!isInstance(value) && !holdsFields(value)) {
        misfit(value, key, state, explained);
        return;
      }
      if (state.shallow || state.full) return;
      state.enter(key);
      plan.check(value, state);
      state.leave();
    };
  }

  if (type.kind === 'union' || type.kind === 'dynamic') {
    return (value, key, state, explained) => {
      if (!holdsFields(value)) {
        if (type.kind === 'union' || value === undefined || value === null) misfit(value, key, state, explained);
        return;
      }
      if (state.shallow || state.full) return;
      // A plain object is left over only where no class was chosen for it, and converting has dealt with that.
      const prototype = Object.getPrototypeOf(value) as { constructor: Class } | null;
      if (prototype === null || Object.getPrototypeOf(prototype) === null) return;
      state.enter(key);
      plans.late(prototype.constructor).check(value, state);
      state.leave();
    };
  }

  return (value, key, state, explained) => {
    if (!fits(type, value)) misfit(value, key, state, explained);
  };
}
