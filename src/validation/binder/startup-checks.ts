import type { Problems } from '../../errors/problems';
import { ValidationError } from '../../errors/validation-error';
import { describeClass } from '../model/describe-class';
import { ANY } from '../model/describe-type';
import { BUILT_IN_RULES } from '../model/field-type';
import { reflectedType } from '../model/library-metadata';
import { isNested, leafOf, type ClassModel, type FieldModel, type TypeModel } from '../model/model';
import { warnOfRules } from '../model/rule-warnings';
import { warnOfUncheckedField } from '../model/unchecked-fields';
import { BindingState, type Fields } from './plan';
import type { Rule } from './rule';
import { fits } from './type-check';

export function checkClass(model: ClassModel, constructible: boolean, problems: Problems): void {
  const add = (cause: string, fix: string): void => problems.add('INVALID_DTO', model.name, cause, fix);
  if (model.fields.length === 0) {
    add(
      'It has no decorated field, so no input could fill it.',
      'Give each field a class-validator decorator (@Allow() for one without rules), or give the class a static parse(text).',
    );
  } else if (!constructible) {
    add('Its constructor throws when called with no arguments.', 'Use field initializers, and no required parameters.');
  }
  warnOfRules(model.type, problems);
  const names = new Set<string>();
  for (const { input, property } of model.fields) {
    if (input.excluded) continue;
    if (names.has(input.name)) add(`Two fields are read from '${input.name}'.`, 'Change one @Expose({ name }).');
    if (property === '__proto__' || input.name === '__proto__') add("'__proto__' cannot be a field.", 'Rename it.');
    names.add(input.name);
  }
}

/** Reports what is wrong with a field, and gives the model to compile it by. */
export function checkField(
  field: FieldModel,
  owner: ClassModel,
  { read, isText }: { readonly read: boolean; readonly isText: boolean },
  problems: Problems,
): FieldModel {
  const where = `${owner.name}.${field.property}`;
  const leaf = leafOf(field.type);
  const transformed = field.input.transforms.length > 0;
  const untyped = { ...field, type: ANY };
  if (field.readOnly) return { ...untyped, rules: [], conditions: [], nested: undefined };
  if (read) warnOfUncheckedField(field, owner, problems);
  if (!read && field.nested === undefined) return untyped;

  if (leaf.kind === 'union' && leaf.subTypes.some(({ type }) => typeof type !== 'function')) {
    const fix = 'Declare the subtypes before this class, and look for a circular import.';
    problems.add('UNKNOWN_TYPE', where, 'A subtype of its discriminator is undefined.', fix);
    return untyped;
  }
  if (leaf.kind === 'schema') {
    const fix = "Use a class here, or make the schema the argument's own type.";
    problems.add('INVALID_DTO', where, "A Standard Schema cannot be a field's type.", fix);
    return untyped;
  }
  // A transform may make a value of a class that is no DTO, such as a database's id.
  if (transformed && leaf.kind === 'class' && describeClass(leaf.type).fields.length === 0) return untyped;

  const hint =
    reflectedType(owner.type, field.property) === undefined
      ? ' The compiler recorded no type: turn on emitDecoratorMetadata, or look for a circular import.'
      : '';
  if (field.nested !== undefined && !isNested(field.type)) {
    const fix = `Add @Type(() => TheClass).${hint}`;
    problems.add('UNKNOWN_TYPE', where, 'It has @ValidateNested(), but its class cannot be known.', fix);
  } else if (field.typed && leaf.kind === 'any' && hint !== '') {
    problems.add('UNKNOWN_TYPE', where, 'Its @Type() gives no class.', `Return the class from it.${hint}`);
  } else if (isText && leaf.kind === 'any' && !transformed) {
    const example = leaf === field.type ? '@IsInt() or @IsString()' : '@IsString({ each: true })';
    const fix = `Annotate it, or add @Type(() => Number) or a rule such as ${example}. Unions, interfaces and array items are not reflected.${hint}`;
    problems.add('UNKNOWN_TYPE', where, 'It is read from text, but its type cannot be known.', fix);
  }

  for (const { name, each, builtIn, condition } of field.rules) {
    const needed = builtIn && !condition ? BUILT_IN_RULES.get(name) : undefined;
    const actual = each && 'items' in field.type ? field.type.items : field.type;
    if (needed === undefined || needed === 'any' || canBe(actual, needed)) continue;
    if (transformed) return untyped;
    const fix =
      actual.kind === 'array' && !each
        ? 'Add { each: true } to check its items, or use a rule for arrays.'
        : "Change the rule or the field's type. Rules see the converted value: a Date takes @IsDate(), a number @IsNumber().";
    const cause = `No value can pass: '${name}' needs the type ${needed}, and it has the type ${actual.kind}.`;
    problems.add('INVALID_DTO', where, cause, fix);
  }
  return field;
}

function canBe(type: TypeModel, kind: string): boolean {
  if (type.kind === 'enum') return type.values.some((value) => typeof value === kind);
  if (type.kind === 'array') return kind === 'array' && !type.set;
  return [kind, 'any', 'parsed', 'dynamic'].includes(type.kind);
}

export function checkDefault(
  field: FieldModel,
  owner: ClassModel,
  rules: readonly Rule[],
  initial: Fields,
  problems: Problems,
): void {
  const value = Object.hasOwn(initial, field.property) ? initial[field.property] : undefined;
  // Whether a conditional rule applies depends on the request.
  if (value === undefined || (value === null && field.optional) || field.conditions.length > 0) return;
  const state = new BindingState('body');
  for (const rule of rules) if (rule.model.builtIn && !rule.model.condition) rule.check(initial, value, state);
  let cause =
    value === null || (typeof value === 'number' && field.type.kind === 'number') || fits(field.type, value)
      ? undefined
      : `it is not of the type ${field.type.kind}`;
  try {
    state.finish(value);
  } catch (error) {
    if (!(error instanceof ValidationError)) throw error;
    cause = error.errors.map(({ message }) => message).join('; ');
  }
  if (cause === undefined) return;
  const where = `${owner.name}.${field.property}`;
  problems.add(
    'INVALID_DEFAULT',
    where,
    `Its default breaks its own rules: ${cause}.`,
    'Change or remove the initializer.',
  );
}
