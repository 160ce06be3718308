import { HttpError } from '../../errors/http-error';
import { describeType } from '../model/describe-type';
import { leafOf, type FieldModel, type ParseClass, type TypeModel, type UnionModel } from '../model/model';
import { readBigInt, readBoolean, readDate, readEnum, readJson, readNumber } from './parse-text';
import { holdsFields, type BindingState, type Convert, type Fields, type Key, type Plan, type Plans } from './plan';
import { fits } from './type-check';

interface ConvertOptions {
  readonly plans: Plans;
  /** The value comes from a `@Transform`, so what is already an instance stays as it is. */
  readonly transformed?: boolean;
  /** A `@Transform` comes next and may yet make sense of the value, so nothing is reported. */
  readonly lenient?: boolean;
  /** Text that starts with `[` is a JSON array and not the only item of one. */
  readonly jsonArrays?: boolean;
}

/** The first pass for one value. Only text is ever coerced, and what does not convert is left for the second pass. */
export function compileConvert(type: TypeModel, options: ConvertOptions): Convert {
  if (type.kind === 'any' || type.kind === 'schema' || type.kind === 'dynamic') return (value) => value;
  if (type.kind === 'array') return arrayOf(type, options);
  const convert = single(type, options);
  const blankIsAbsent = type.kind !== 'string' && !(type.kind === 'enum' && type.values.includes(''));
  return (value, key, state, text) => {
    if (!text) return convert(value, key, state, false);
    if (Array.isArray(value)) {
      if (value.length > 1) {
        if (!options.lenient) state.unreadable(key, 'must be given only once');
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
      return (value) => (typeof value === 'string' ? (readDate(value) ?? value) : value);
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
      return fromRecord((source, key, state, text) =>
        options.transformed && source instanceof type.type ? source : build(plan, source, key, state, text),
      );
    }
    case 'union':
      return fromRecord(oneOf(type, options));
    case 'map':
      return fromRecord(mapOf(compileConvert(type.items, options)));
    default:
      return (value) => value;
  }
}

function fromText(read: (text: string) => unknown): Convert {
  return (value, _key, _run, text) => (text && typeof value === 'string' ? (read(value) ?? value) : value);
}

type ConvertRecord = (source: Fields, key: Key, state: BindingState, text: boolean) => unknown;

/** In a query, a form or the environment, an object is written as JSON. */
function fromRecord(convert: ConvertRecord): Convert {
  return (value, key, state, text) => {
    if (holdsFields(value)) return convert(value, key, state, text);
    const parsed = text && typeof value === 'string' ? readJson(value) : undefined;
    return holdsFields(parsed) ? convert(parsed, key, state, false) : value;
  };
}

function build(plan: Plan, source: Fields, key: Key, state: BindingState, text: boolean): Fields {
  state.enter(key);
  const instance = plan.build(source, state, text);
  state.leave();
  return instance;
}

function arrayOf(type: TypeModel & { kind: 'array' }, options: ConvertOptions): Convert {
  const convertItem = compileConvert(type.items, { ...options, jsonArrays: false });
  const jsonArrays = options.jsonArrays === true || ['class', 'union', 'array'].includes(type.items.kind);
  return (value, key, state, text) => {
    if (text && !Array.isArray(value) && !(value instanceof Set)) {
      if (value === '' || value === undefined) return undefined;
      if (value === null) return value;
      if (typeof value === 'string' && (options.jsonArrays || (jsonArrays && value.startsWith('[')))) {
        value = readJson(value) ?? value;
        text = false;
      } else if (options.lenient) {
        return value;
      } else {
        value = [value];
      }
    }
    if (!Array.isArray(value)) return value;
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

function mapOf(convertItem: Convert): ConvertRecord {
  return (source, key, state, text) => {
    const map = new Map<string, unknown>();
    state.enter(key);
    for (const name of Object.keys(source)) {
      const item = state.full || name === '__proto__' ? undefined : convertItem(source[name], name, state, text);
      if (item !== undefined) map.set(name, item);
    }
    state.leave();
    return map;
  };
}

function oneOf({ property, keep, subTypes }: UnionModel, { plans, transformed }: ConvertOptions): ConvertRecord {
  const choices = new Map(subTypes.map(({ name, type }) => [name, plans.of(type)]));
  const expected = `must be one of the following values: ${subTypes.map(({ name }) => String(name)).join(', ')}`;
  return (source, key, state, text) => {
    if (transformed && subTypes.some(({ type }) => source instanceof type)) return source;
    const { [property]: name, ...rest } = source;
    const plan = choices.get(name);
    if (!plan) {
      state.enter(key);
      state.unreadable(property, expected);
      state.leave();
      return source;
    }
    const declared = plan.keys.has(property);
    const instance = build(plan, keep && declared ? source : rest, key, state, text);
    if (keep && !declared) instance[property] = name;
    return instance;
  };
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
    if (!lenient) state.unreadable(key, `is not a valid ${type.name}${reason}`);
    return value;
  };
}

/** What a parser or a transform said about a value. The engine's own errors speak of code, so they are left out. */
function reasonOf(error: unknown, state: BindingState): string {
  if (error instanceof HttpError && error.status !== 400) throw error;
  const { name, message } = (error ?? {}) as Partial<Error>;
  return message && !state.secret && name !== 'TypeError' && name !== 'ReferenceError' ? `: ${message}` : '';
}

/** Like `Convert`, with the source and the instance that is being filled. */
export type ReadField = (
  value: unknown,
  key: Key,
  state: BindingState,
  text: boolean,
  source: Fields,
  instance: Fields,
) => unknown;

/**
 * The first pass for one field. A `@Transform` gets what class-transformer would give it: the value as it was sent,
 * or as `@Type` converted it. So `({ value }) => value === 'true'` keeps working. What it returns is converted by type.
 */
export function compileRead(field: FieldModel, options: ConvertOptions): ReadField {
  const { type, typed } = field;
  const { transforms } = field.input;
  const first = { ...options, lenient: transforms.length > 0 };
  const before = leafOf(type).kind === 'dynamic' ? chosenPerValue(type, first) : compileConvert(type, first);
  if (transforms.length === 0) return before;
  const after = compileConvert(type, { ...options, transformed: true });
  const blankIsAbsent = type.kind !== 'string' && type.kind !== 'any';
  return (value, key, state, text, source, instance) => {
    if (text && value === '' && blankIsAbsent) return undefined;
    let result = typed && value !== undefined ? before(value, key, state, text, source, instance) : value;
    try {
      for (const transform of transforms) result = transform(result, source);
    } catch (error) {
      if (value !== undefined) state.unreadable(key, `is not valid${reasonOf(error, state)}`);
      return value;
    }
    return result === undefined ? undefined : after(result, key, state, text);
  };
}

function chosenPerValue(type: TypeModel, options: ConvertOptions): ReadField {
  const leaf = leafOf(type) as TypeModel & { kind: 'dynamic' };
  const plans = { of: options.plans.late.bind(options.plans), late: options.plans.late.bind(options.plans) };
  const converters = new Map<unknown, Convert>();
  const withLeaf = (outer: TypeModel, chosen: TypeModel): TypeModel =>
    'items' in outer ? { ...outer, items: withLeaf(outer.items, chosen) } : chosen;
  return (value, key, state, text, source, instance) => {
    let chosen: unknown;
    try {
      chosen = leaf.pick(instance, source);
    } catch {
      chosen = undefined;
    }
    if (typeof chosen !== 'function') {
      state.unreadable(key, 'has no type that fits the other fields');
      return value;
    }
    let convert = converters.get(chosen);
    if (!convert)
      converters.set(chosen, (convert = checked(withLeaf(type, describeType(chosen)), { ...options, plans })));
    return convert(value, key, state, text);
  };
}

/** The second pass cannot know which type was chosen, so the form of the value is judged here. */
function checked(type: TypeModel, options: ConvertOptions): Convert {
  const convert = compileConvert(type, options);
  return (value, key, state, text) => {
    const result = convert(value, key, state, text);
    if (result !== undefined && result !== null && !options.lenient && !fits(type, result)) {
      state.unreadable(key, 'does not have the type that the other fields ask for');
    }
    return result;
  };
}
