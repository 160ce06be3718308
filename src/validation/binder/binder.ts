import { issueAt } from '../../errors/issue';
import { ValidationError } from '../../errors/validation-error';
import { isThenable } from '../../modules/promises';
import { describeClass } from '../model/describe-class';
import { leafOf, type StandardSchema, type TypeModel } from '../model/model';
import { compileSchema } from '../schemas/standard-schema';
import { compileConvert } from './convert';
import { INEXACT, parseFailed, REQUIRED, wrongType } from './faults';
import { mayBeRoundedId } from './parse-text';
import { BindingState, holdsFields, type Fields, type Key, type Plan, type Source, type TextKeys } from './plan';
import { Planner, type BinderEnvironment } from './planner';
import { compileInspect } from './type-check';

export interface BinderSpec {
  readonly type: TypeModel;
  readonly in: Source;
  /** The name of one value. Without it the binder takes a whole query, body or set of headers. */
  readonly name?: string | undefined;
  /** It applies to bodies only, and defaults to `'reject'`. */
  readonly unknownFields?: 'reject' | 'strip' | undefined;
  /** Whether the values are text, unless a call says otherwise. */
  readonly text: boolean;
  readonly required?: boolean | undefined;
  readonly default?: unknown;
  /** Binding stops past this many items, where each object that it builds counts as two. */
  readonly itemLimit?: number | undefined;
  /** The class and member, for start-up problems. */
  readonly where: string;
}

/** Gives the bound value, or a promise of it if a rule is async. Throws a `ValidationError`. */
export type Binder = (value: unknown, text?: boolean) => unknown;

interface InputParts {
  readonly path: Readonly<Fields>;
  readonly query: Readonly<Fields>;
  readonly body: unknown;
  readonly bodyIsText: boolean;
}

interface Compiled {
  readonly keys?: ReadonlySet<string> | undefined;
  readonly checkSpelling?: Plan['checkSpelling'];
  readonly bind: (value: unknown, state: BindingState, text: TextKeys) => unknown;
}

export function compileBinder(spec: BinderSpec, environment: BinderEnvironment): Binder {
  const { bind } = compile(spec, environment, spec.in === 'body');
  return (value, text = spec.text) => bind(value, new BindingState(spec.in), text);
}

/** One DTO from three sources: the path wins, then the body. `spec.in` is where a missing field is reported. */
export function compileInputBinder(spec: BinderSpec, environment: BinderEnvironment): (parts: InputParts) => unknown {
  const { bind, keys, checkSpelling } = compile({ ...spec, text: spec.in !== 'body' }, environment, true);
  return ({ path, query, body = {}, bodyIsText }) => {
    if (!holdsFields(body))
      throw new ValidationError([issueAt('body', '', 'the body must be an object', wrongType('object'))]);
    const merged: Fields = { ...body };
    const origins = new Map<Key, Source>();
    const take = (values: Readonly<Fields>, source: Source): void => {
      for (const key of Object.keys(values)) {
        if (key === '__proto__' || keys?.has(key) === false) continue;
        if (source === 'query' && Object.hasOwn(body, key)) continue;
        merged[key] = values[key];
        origins.set(key, source);
      }
    };
    take(query, 'query');
    take(path, 'path');
    if (checkSpelling) {
      const inQuery = new BindingState('query');
      checkSpelling(query, inQuery);
      inQuery.finish(undefined);
    }
    const state = new BindingState(spec.in);
    state.origins = origins;
    return bind(merged, state, bodyIsText || origins);
  };
}

function compile(spec: BinderSpec, environment: BinderEnvironment, hasBody: boolean): Compiled {
  const whole = spec.name === undefined;
  // As a whole input, a DTO that happens to have a static `parse` is still a DTO.
  const type: TypeModel =
    whole && spec.type.kind === 'parsed' && describeClass(spec.type.type).fields.length > 0
      ? { kind: 'class', type: spec.type.type }
      : spec.type;
  const planner = new Planner(
    {
      rejectUnknown: hasBody && spec.unknownFields !== 'strip',
      textRoot: whole && spec.in !== 'body' && type.kind === 'class' ? type.type : undefined,
      keyOf: spec.in === 'header' ? (field) => field.input.name.toLowerCase() : undefined,
    },
    environment,
  );
  const leaf = leafOf(type);
  if (leaf.kind === 'schema') return schemaBinder(spec, leaf.schema, leaf !== type, planner, hasBody);
  if (leaf.kind === 'any') {
    environment.problems.add(
      'UNKNOWN_TYPE',
      spec.where,
      leaf === type
        ? 'Its type cannot be known: unions, interfaces and parameters without an annotation are not reflected.'
        : 'The type of its items cannot be known.',
      `Give it as { type: ${leaf === type ? 'Number' : '[String]'} }, or pass { validate: false } to take the value unchecked.`,
    );
  } else if (whole && spec.in !== 'body' && type.kind !== 'class') {
    const cause = `Without a name it takes the whole ${spec.in}, which fills only a DTO class or a schema.`;
    environment.problems.add('INVALID_ARGUMENT', spec.where, cause, 'Name the value, or use a class.');
  }

  const key = spec.name ?? '';
  const convert = compileConvert(type, { plans: planner });
  const inspect = compileInspect(type, planner);
  const plan = whole && type.kind === 'class' ? planner.of(type.type) : undefined;
  const required = spec.required ?? whole;
  const { itemLimit = Infinity } = spec;
  const isNumeric = leaf.kind === 'number';
  const build = (given: unknown, state: BindingState, text: TextKeys): unknown => {
    if (plan && holdsFields(given)) return plan.build(given, state, text);
    return given === undefined ? undefined : convert(given, key, state, text === true && !plan);
  };
  const bind: Compiled['bind'] = (given, state, text) => {
    // With no body at all, the fields say what is missing.
    if (plan && given === undefined && spec.required === undefined && spec.default === undefined) given = {};
    state.text = text;
    state.care = 'sample';
    state.itemLimit = itemLimit;
    let value = build(given, state, text);
    if (state.restarted) {
      state.beginWithCare();
      value = build(given, state, text);
    }
    state.care = 'none';
    if (state.full) return state.finish(undefined);
    if (plan && holdsFields(given)) {
      plan.check(value as object, state);
      return state.finish(value);
    }
    // An argument has no rule to say whether it is an integer, so one that may be an id is taken for one.
    if (isNumeric && (Array.isArray(given) ? given.some(mayBeRoundedId) : mayBeRoundedId(given))) {
      state.unreadable(key, INEXACT);
    }
    if (value === undefined && spec.default !== undefined) {
      if (spec.default === null) return null;
      value = convert(copyOfDefault(spec.default), key, state, false);
    }
    if (value === undefined) {
      if (required) state.unreadable(key, REQUIRED);
    } else if (value === null && type.kind === 'parsed') {
      state.unreadable(key, parseFailed(type.type.name));
    } else {
      inspect(value, key, state, false);
    }
    return state.finish(value);
  };
  checkDefault(spec, type, bind, environment);
  return { bind, keys: plan?.keys, checkSpelling: plan?.checkSpelling };
}

function schemaBinder(
  spec: BinderSpec,
  schema: StandardSchema,
  isList: boolean,
  planner: Planner,
  hasBody: boolean,
): Compiled {
  const optional = !(spec.required ?? spec.name === undefined);
  const { keys, checkSpelling, convert, validate } = compileSchema(schema, planner, {
    isList,
    optional,
    dropUnknown: !hasBody,
  });
  const key = spec.name ?? '';
  const bind: Compiled['bind'] = (given, state, text) => {
    state.text = text;
    let value = given === undefined ? undefined : convert(given, key, state, text);
    if (value === undefined) value = copyOfDefault(spec.default);
    if (value === undefined && spec.required === true) {
      state.unreadable(key, REQUIRED);
      return state.finish(undefined);
    }
    // An absent value that is not required still meets the schema, which may have a default, but cannot fail it.
    const mayBeAbsent = value === undefined && optional;
    const finish = (output: unknown): unknown => state.finish(output);
    const output = validate(value, key, mayBeAbsent ? new BindingState(spec.in) : state);
    return isThenable(output) ? Promise.resolve(output).then(finish) : finish(output);
  };
  return { bind, keys, checkSpelling };
}

function checkDefault(
  spec: BinderSpec,
  type: TypeModel,
  bind: Compiled['bind'],
  { problems }: BinderEnvironment,
): void {
  // The rules of a class may need providers, which do not exist yet.
  if (spec.default === undefined || leafOf(type).kind === 'class') return;
  try {
    bind(undefined, new BindingState(spec.in), false);
  } catch (error) {
    if (!(error instanceof ValidationError)) throw error;
    const cause = `Its default does not fit its type: ${error.errors[0]?.message ?? ''}.`;
    problems.add('INVALID_DEFAULT', spec.where, cause, 'Change the default or the type.');
  }
}

/** A copy of an argument's default, so that what one handler does to it does not reach the next request. */
export function copyOfDefault(value: unknown): unknown {
  if (typeof value !== 'object' || value === null) return value;
  const entry = ([key, item]: [unknown, unknown]): [unknown, unknown] => [key, copyOfDefault(item)];
  switch (value.constructor) {
    case Array:
      return (value as unknown[]).map(copyOfDefault);
    case Object:
      return Object.fromEntries(Object.entries(value).map(entry)) as unknown;
    case Date:
      return new Date(value as Date);
    case Set:
      return new Set([...(value as Set<unknown>)].map(copyOfDefault));
    case Map:
      return new Map([...(value as Map<unknown, unknown>)].map(entry));
    default:
      return value;
  }
}
