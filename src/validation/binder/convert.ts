import { HttpError } from '../../errors/http-error';
import { MAX_ISSUES, tooManyItems } from '../../errors/validation-error';
import type { ParseClass, TypeModel, UnionModel } from '../model/model';
import { probe } from './early-refusal';
import { NEEDS_INDEXES, notOneOf, parseFailed, REPEATED } from './faults';
import {
  readBigInt,
  readBoolean,
  readCheckbox,
  readDate,
  readEnum,
  readJson,
  readNumber,
  restorePlus,
} from './parse-text';
import { holdsFields, type BindingState, type Convert, type Fields, type Key, type Plan, type Plans } from './plan';
import { SMALL, type SizeLimit } from './size-limit';
import { byIndex, isOneItem, wasIndexed } from './text-lists';

export interface ConvertOptions {
  readonly plans: Plans;
  /** The value comes from a `@Transform`, so what is already an instance stays as it is. */
  readonly transformed?: boolean;
  /** A `@Transform` comes next and may yet make sense of the value, so nothing is reported. */
  readonly lenient?: boolean;
  /** Text that starts with `[` is a JSON array and not the only item of one. */
  readonly jsonArrays?: boolean;
  /** JSON text is left as it is, for a `@Transform` that parses it. */
  readonly keepsJson?: boolean;
  /** The size rules of the field that the value is for. */
  readonly limit?: SizeLimit | undefined;
}

/** The first pass for one value. Only text is ever coerced, and what does not convert is left for the second pass. */
export function compileConvert(type: TypeModel, options: ConvertOptions): Convert {
  if (type.kind === 'any' || type.kind === 'schema' || type.kind === 'dynamic') return (value) => value;
  if (type.kind === 'array') return arrayOf(type, options);
  const convert = single(type, options);
  const blankIsAbsent = type.kind !== 'string' && !(type.kind === 'enum' && type.values.includes(''));
  const isFlag = type.kind === 'boolean' || (type.kind === 'enum' && type.values.includes(true));
  return (value, key, state, text) => {
    if (!text) return convert(value, key, state, false);
    if (Array.isArray(value)) {
      if (type.kind === 'map' && wasIndexed(value))
        return convert(Object.fromEntries(value.entries()), key, state, true);
      if (value.length > 1) {
        if (isFlag && readCheckbox(value)) return true;
        if (!options.lenient) state.unreadable(key, REPEATED);
        return value as unknown;
      }
      value = value[0];
    }
    return value === undefined || (value === '' && blankIsAbsent) ? undefined : convert(value, key, state, true);
  };
}

function single(type: TypeModel, options: ConvertOptions): Convert {
  switch (type.kind) {
    case 'number':
      return fromText(readNumber);
    case 'boolean':
      return fromText(readBoolean);
    case 'enum':
      return fromText((text) => readEnum(text, type.values));
    case 'date':
      return (value, _key, _state, text) =>
        typeof value === 'string'
          ? (readDate(value) ?? (text ? readDate(restorePlus(value)) : undefined) ?? value)
          : value;
    case 'bigint':
      // JSON has no bigint, so digits in a string and exact whole numbers stand for one.
      return (value) => {
        if (typeof value === 'string') return readBigInt(value) ?? value;
        return Number.isSafeInteger(value) ? BigInt(value as number) : value;
      };
    case 'parsed':
      return parsedBy(type.type, options);
    case 'class': {
      const plan = options.plans.of(type.type);
      return fromRecord(options, (source, key, state, text) =>
        options.transformed && source instanceof type.type ? source : build(plan, source, key, state, text),
      );
    }
    case 'union':
      return fromRecord(options, oneOf(type, options));
    case 'map':
      return fromRecord(options, mapOf(compileConvert(type.items, { ...options, limit: undefined })));
    default:
      return (value) => value;
  }
}

function fromText(read: (text: string) => unknown): Convert {
  return (value, _key, _run, text) => (text && typeof value === 'string' ? (read(value) ?? value) : value);
}

type ConvertRecord = (source: Fields, key: Key, state: BindingState, text: boolean) => unknown;

/** In a query, a form or the environment, an object is written as JSON. */
function fromRecord({ keepsJson }: ConvertOptions, convert: ConvertRecord): Convert {
  return (value, key, state, text) => {
    if (holdsFields(value)) return convert(value, key, state, text);
    const parsed = text && !keepsJson && typeof value === 'string' ? readJson(value) : undefined;
    return holdsFields(parsed) ? convert(parsed, key, state, false) : value;
  };
}

function build(plan: Plan, source: Fields, key: Key, state: BindingState, text: boolean): Fields {
  if (state.full) return source;
  if ((state.items += 2) > state.itemLimit) throw tooManyItems(state.itemLimit);
  state.enter(key);
  const instance = plan.build(source, state, text);
  if (--state.untilProbe === 0) probe(plan, instance, state);
  state.leave();
  return instance;
}

function arrayOf(type: TypeModel & { kind: 'array' }, options: ConvertOptions): Convert {
  const { lenient, limit, keepsJson } = options;
  const convertItem = compileConvert(type.items, { ...options, jsonArrays: false, limit: undefined });
  const holdsObjects = type.items.kind === 'class' || type.items.kind === 'union';
  const jsonArrays = holdsObjects || type.items.kind === 'array';
  const itemKeys = keysOf(type.items, options.plans);
  const keepsBlanks = type.items.kind === 'string' || type.items.kind === 'any';
  return (value, key, state, text, _source, instance) => {
    if (text && !Array.isArray(value) && !(value instanceof Set)) {
      if (value === '' || value === undefined) return undefined;
      if (value === null || (keepsJson && typeof value === 'string')) return value;
      if (typeof value === 'string' && (options.jsonArrays || (jsonArrays && value.startsWith('[')))) {
        value = readJson(value) ?? value;
        text = false;
      } else if (lenient) {
        return value;
      } else {
        const parsed = holdsObjects && typeof value === 'string' ? readJson(value) : undefined;
        if (holdsFields(parsed)) [value, text] = [parsed, false];
        const list = holdsFields(value) ? listOf(value, itemKeys) : [value];
        if (!list) state.unreadable(key, NEEDS_INDEXES);
        value = list ?? [];
      }
    }
    if (!Array.isArray(value)) return value;
    if (limit && instance && (value.length > SMALL || limit.surelyFits === undefined)) {
      const list: unknown[] = text && !keepsBlanks ? value.filter((item) => item !== '') : value;
      if (limit.stops(list, instance, state)) return list;
    }
    const items: unknown[] = [];
    state.enter(key);
    for (let index = 0; index < value.length && !state.full; index++) {
      const item = convertItem(value[index], index, state, text);
      if (item !== undefined || !text) items.push(item);
    }
    state.leave();
    return type.set ? new Set(items) : items;
  };
}

/** The list that a group of fields stands for: its values if they are numbered, or else itself as the only item. */
export function listOf(group: Fields, itemKeys: ReadonlySet<string> | undefined): unknown[] | undefined {
  const isItem = itemKeys !== undefined && Object.keys(group).every((key) => itemKeys.has(key));
  return (isItem ? undefined : byIndex(group)) ?? (isOneItem(group, itemKeys) ? [group] : undefined);
}

function keysOf(type: TypeModel, plans: Plans): ReadonlySet<string> | undefined {
  if (type.kind === 'class') return plans.of(type.type).keys;
  if (type.kind !== 'union') return undefined;
  return new Set([type.property, ...type.subTypes.flatMap((subType) => [...plans.of(subType.type).keys])]);
}

function mapOf(convertItem: Convert): ConvertRecord {
  return (source, key, state, text) => {
    const map = new Map<string, unknown>();
    state.enter(key);
    for (const name of Object.keys(source)) {
      if (state.full) break;
      const item = name === '__proto__' ? undefined : convertItem(source[name], name, state, text);
      if (item !== undefined) map.set(name, item);
    }
    state.leave();
    return map;
  };
}

function oneOf({ property, keep, subTypes }: UnionModel, { plans, transformed }: ConvertOptions): ConvertRecord {
  const choices = new Map(subTypes.map(({ name, type }) => [name, plans.of(type)]));
  const expected = notOneOf(subTypes.map(({ name }) => name));
  return (source, key, state, text) => {
    if (transformed && subTypes.some(({ type }) => source instanceof type)) return source;
    const name = source[property];
    const plan = choices.get(name);
    if (!plan) {
      state.enter(key);
      state.unreadable(property, expected);
      state.leave();
      return source;
    }
    const declared = plan.keys.has(property);
    const instance = build(plan, keep && declared ? source : without(source, property, plan), key, state, text);
    if (keep && !declared && !state.full) instance[property] = name;
    return instance;
  };
}

function without(source: Fields, property: string, { keys, rejectsUnknown }: Plan): Fields {
  const rest: Fields = {};
  const names = Object.keys(source);
  // So many keys hold more unknown ones than can be reported, so the rest need not be copied.
  if (rejectsUnknown) names.length = Math.min(names.length, keys.size + 10 * MAX_ISSUES);
  for (const key of names) {
    if (key === '__proto__') Object.defineProperty(rest, key, { value: source[key], enumerable: true });
    else if (key !== property) rest[key] = source[key];
  }
  return rest;
}

function parsedBy(type: ParseClass, { lenient }: ConvertOptions): Convert {
  return (value, key, state) => {
    if (value === null || value === undefined || value instanceof type) return value;

    let reason = '';
    try {
      const parsed = typeof value === 'string' ? type.parse(value) : undefined;
      if (parsed !== undefined && parsed !== null) return parsed;
    } catch (error) {
      reason = reasonOf(error, state);
    }
    if (!lenient) state.unreadable(key, parseFailed(type.name, reason));
    return value;
  };
}

/** What a parser or a transform said about a value. The engine's own errors speak of code, so they are left out. */
export function reasonOf(error: unknown, state: BindingState): string {
  if (error instanceof HttpError && error.status !== 400) throw error;
  const { name, message } = (error ?? {}) as Partial<Error>;
  return message && !state.secret && name !== 'TypeError' && name !== 'ReferenceError' ? `: ${message}` : '';
}
