import { describeType } from '../model/describe-type';
import { leafOf, type FieldModel, type TypeModel } from '../model/model';
import { compileConvert, reasonOf, type ConvertOptions } from './convert';
import type { BindingState, Convert, Fields, Key } from './plan';
import { fits } from './type-check';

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
