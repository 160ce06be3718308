import { describeType } from '../model/describe-type';
import { leafOf, withLeaf, type FieldModel, type TypeModel } from '../model/model';
import { compileConvert, reasonOf, type ConvertOptions } from './convert';
import { INEXACT, NO_TYPE_CHOSEN, NOT_CHOSEN_TYPE, transformFailed } from './faults';
import { isInexact, readBoolean, readCheckbox, restorePlus } from './parse-text';
import { holdsFields, type BindingState, type Convert, type Fields, type Key, type ReadField } from './plan';
import { isTypeError, type Rule } from './rule';
import { byIndex } from './text-lists';
import { fits } from './type-check';

const DATE_TEXT_RULES = ['isDateString', 'isIso8601', 'isRFC3339'];

/**
 * The first pass for one field. A `@Transform` gets what class-transformer would give it: the value as it was sent,
 * or as `@Type` converted it. So `({ value }) => value === 'true'` keeps working. What it returns is converted by type.
 */
export function compileRead(field: FieldModel, rules: readonly Rule[], options: ConvertOptions): ReadField {
  const read = field.input.transforms.length > 0 ? transformed(field, options) : converter(field.type, options);
  const tidy = tidier(field, rules);
  if (!tidy) return read;
  return (value, key, state, text, source, instance) => {
    const result = read(value, key, state, text, source, instance);
    return text ? tidy(result) : result;
  };
}

function converter(type: TypeModel, options: ConvertOptions): ReadField {
  return leafOf(type).kind === 'dynamic' ? chosenPerValue(type, options) : compileConvert(type, options);
}

/** Undoes what forms do to strings, where the field's rules could only refuse the result. */
function tidier(
  { type, optional, conditions }: FieldModel,
  rules: readonly Rule[],
): ((value: unknown) => unknown) | undefined {
  const isList = type.kind === 'array';
  if (!['string', 'any'].includes((isList ? type.items : type).kind)) return undefined;
  const certain = rules.filter(({ model }) => model.builtIn && !model.condition && (model.each || !isList));
  const has = (name: string): boolean => certain.some(({ model }) => model.name === name);
  // `@IsNotEmpty` asks for a blank to be refused, and a condition may be what lets one pass.
  const dropsBlank =
    optional && conditions.length === 0 && !has('isNotEmpty') && certain.some((rule) => rule.refuses(''));
  const isDate = DATE_TEXT_RULES.some(has);
  if (!dropsBlank && !isDate) return undefined;
  const tidy = (value: unknown): unknown => {
    if (value === '' && dropsBlank) return undefined;
    return isDate && typeof value === 'string' ? restorePlus(value) : value;
  };
  if (!isList) return tidy;
  const tidyAll = (items: unknown[]): unknown[] => items.map(tidy).filter((item) => item !== undefined);
  return (value) => {
    if (value instanceof Set) return new Set(tidyAll([...(value as Set<unknown>)]));
    return Array.isArray(value) ? tidyAll(value) : value;
  };
}

function transformed({ type, typed, input }: FieldModel, options: ConvertOptions): ReadField {
  const first = { ...options, lenient: true, limit: undefined };
  // A transform may be written for JSON text or for its value. The likelier is tried first, and the other if it fails.
  const before = converter(type, { ...first, keepsJson: input.parsesJson });
  const otherwise = converter(type, { ...first, keepsJson: !input.parsesJson });
  const after = compileConvert(type, { ...options, transformed: true });
  const blankIsAbsent = type.kind !== 'string' && type.kind !== 'any';
  const keepsDigits = ['bigint', 'string'].includes(leafOf(type).kind);

  const run = (
    convert: ReadField,
    value: unknown,
    key: Key,
    state: BindingState,
    text: boolean,
    source: Fields,
    instance: Fields,
  ): unknown => {
    let result = value;
    if (typed && value !== undefined) {
      const { care } = state;
      // The transform may yet mend what is built for it.
      if (care === 'all') state.care = 'sizes';
      result = convert(value, key, state, text, source, instance);
      state.care = care;
    }
    if (state.full) return undefined;
    const given = result;
    const mayRetry = typed && text && convert === before && isJsonText(value);
    try {
      for (const transform of input.transforms) result = transform(result, source);
    } catch (error) {
      if (mayRetry && (!input.parsesJson || isTypeError(error)))
        return run(otherwise, value, key, state, text, source, instance);
      if (value !== undefined) state.unreadable(key, transformFailed(reasonOf(error, state)));
      return value;
    }
    if (mayRetry && !input.parsesJson && isBlank(result) && !isBlank(given))
      return run(otherwise, value, key, state, text, source, instance);
    return result === undefined ? undefined : after(result, key, state, text, source, instance);
  };

  return (value, key, state, text, source, instance) => {
    if (text && value === '' && blankIsAbsent) return undefined;
    if (text && type.kind === 'boolean' && Array.isArray(value) && readCheckbox(value)) {
      value = (value as string[]).find(readBoolean);
    }
    if (text && type.kind === 'array' && holdsFields(value)) value = byIndex(value) ?? value;
    if (keepsDigits && (Array.isArray(value) ? value.some(isInexact) : isInexact(value))) {
      state.unreadable(key, INEXACT);
      return value;
    }
    return run(before, value, key, state, text, source, instance);
  };
}

/** What a transform gives when it has caught its own failure to parse. */
function isBlank(value: unknown): boolean {
  return (
    value === undefined ||
    value === null ||
    (typeof value === 'object' && Object.keys(value).length === 0 && Object.getPrototypeOf(value) === Object.prototype)
  );
}

function isJsonText(value: unknown): boolean {
  const first: unknown = Array.isArray(value) ? value[0] : value;
  return typeof first === 'string' && /^\s*[[{]/.test(first);
}

function chosenPerValue(type: TypeModel, options: ConvertOptions): ReadField {
  const leaf = leafOf(type) as TypeModel & { kind: 'dynamic' };
  const plans = { of: options.plans.late.bind(options.plans), late: options.plans.late.bind(options.plans) };
  const converters = new Map<unknown, Convert>();
  return (value, key, state, text, source, instance) => {
    let chosen: unknown;
    try {
      chosen = leaf.pick(instance, source);
    } catch {
      chosen = undefined;
    }
    if (typeof chosen !== 'function') {
      state.unreadable(key, NO_TYPE_CHOSEN);
      return value;
    }
    let convert = converters.get(chosen);
    if (!convert)
      converters.set(chosen, (convert = checked(withLeaf(type, describeType(chosen)), { ...options, plans })));
    return convert(value, key, state, text, source, instance);
  };
}

/** The second pass cannot know which type was chosen, so the form of the value is judged here. */
function checked(type: TypeModel, options: ConvertOptions): Convert {
  const convert = compileConvert(type, options);
  return (value, key, state, text, source, instance) => {
    const result = convert(value, key, state, text, source, instance);
    if (result !== undefined && result !== null && !options.lenient && !fits(type, result)) {
      state.unreadable(key, NOT_CHOSEN_TYPE);
    }
    return result;
  };
}
