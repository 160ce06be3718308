import { isNested, leafOf, type ClassModel, type FieldModel } from '../model/model';
import { isIntRule } from './built-in-rules';
import type { BindingState, Fields, Inspect, Plan, ReadField } from './plan';
import { holds, type Rule } from './rule';
import type { SizeLimit } from './size-limit';

export interface CompiledField {
  readonly model: FieldModel;
  /** The key that is read from the source; `undefined` for a field that input never sets. */
  readonly key: string | undefined;
  readonly read: ReadField;
  readonly rules: readonly Rule[];
  readonly inspect: Inspect;
  readonly limit: SizeLimit | undefined;
}

interface CompiledClass {
  readonly model: ClassModel;
  readonly fields: readonly CompiledField[];
  /** Properties that the constructor sets to `undefined`, as class fields without an initializer do. */
  readonly unset: readonly string[];
  readonly checkSpelling: Plan['checkSpelling'];
  readonly reportUnknown: ((source: Fields, state: BindingState) => void) | undefined;
}

/**
 * Writes a class's two passes as functions of their own, so that each property access and each call to a rule sees
 * one shape. Names, keys and rules reach the code as numbered constants: the source holds no text of the user's.
 */
export function generate(compiled: CompiledClass): Pick<Plan, 'build' | 'check'> {
  const constants: unknown[] = [];
  const ref: Ref = (value) => {
    const index = constants.indexOf(value);
    return `c${index < 0 ? constants.push(value) - 1 : index}`;
  };
  const { model, fields } = compiled;
  // Deleting an object's last property keeps its compact form, where deleting another makes it a hash table.
  const unset = compiled.unset.toReversed();
  const body = `return {
    build(source, state, text) {
      const instance = new ${ref(model.type)}();
      let value, isText, found = 0;
      ${fields.map((field) => readSource(field, ref)).join('\n')}
      ${unset.map((key) => `if (instance[${ref(key)}] === undefined) delete instance[${ref(key)}];`).join('\n')}
      ${otherKeys(compiled, ref)}
      return instance;
    },
    check(object, state) {
      let value, verdict, failed;
      ${fields.map((field) => checkSource(field, model.name, ref)).join('\n')}
    },
  };`;
  const head = `'use strict'; const [${constants.map((_, index) => `c${index}`).join(', ')}] = constants;`;
  // eslint-disable-next-line @typescript-eslint/no-implied-eval
  const link = new Function('constants', `${head}\n${body}`) as (constants: unknown[]) => Plan;
  return link(constants);
}

type Ref = (value: unknown) => string;

function otherKeys({ checkSpelling, reportUnknown }: CompiledClass, ref: Ref): string {
  if (!checkSpelling && !reportUnknown) return '';
  return `if (${reportUnknown ? 'true' : 'text === true'}) {
      for (const key in source) found--;
      if (found !== 0) {
        ${checkSpelling ? `if (text === true) ${ref(checkSpelling)}(source, state);` : ''}
        ${reportUnknown ? `${ref(reportUnknown)}(source, state);` : ''}
      }
    }`;
}

function readSource({ model, key, read }: CompiledField, ref: Ref): string {
  if (key === undefined) return '';
  const { exposed, transforms, name } = model.input;
  const target = `instance[${ref(model.property)}]`;
  const own = key in Object.prototype ? `!Object.hasOwn(source, ${ref(key)}) ? undefined : ` : '';
  const asIs = transforms.length === 0 && ['string', 'number', 'boolean', 'enum', 'any'].includes(model.type.kind);
  const convert = `value = ${ref(read)}(value, ${ref(name)}, state, isText, source, instance);`;
  // class-transformer runs the transform of an exposed field even when its key is absent, to compute it from others.
  const computed = exposed && transforms.length > 0 && !model.partial;
  return `value = ${own}source[${ref(key)}];
    if (value !== undefined${computed ? ` || ${target} === undefined` : ''}) {
      if (value !== undefined) found++;
      isText = text !== false && (text === true || text.has(${ref(key)}));
      ${asIs ? `if (isText) ${convert}` : convert}
      if (value !== undefined) ${target} = value;
    }`;
}

function checkSource({ model, key, rules, inspect, limit }: CompiledField, className: string, ref: Ref): string {
  const gates = [
    ...(model.optional ? ['value !== undefined && value !== null'] : []),
    ...(model.partial ? ['value !== undefined'] : []),
    ...model.conditions.map((condition) => `${ref(holds)}(${ref(condition)}, object, value)`),
  ];
  const calls = rules.map((rule) => {
    const indirect = `if (!${ref(rule)}.check(object, value, state)) failed = true;`;
    if (!rule.direct) return indirect;
    const args = `{ targetName: ${ref(className)}, property: ${ref(model.property)}, object, value, constraints: ${ref(rule.model.constraints)} }`;
    const direct = `try { verdict = ${ref(rule.constraint())}.validate(value, ${args}); }
      catch (error) { verdict = ${ref(rule)}.excuse(error, value); }
      if (verdict !== true && !${ref(rule)}.settle(verdict, object, value, state)) failed = true;`;
    if (isIntRule(rule.model)) return `if (!Number.isSafeInteger(value)) { ${direct} }`;
    return rule.model.builtIn ? direct : `if (state.open) { ${direct} } else ${indirect}`;
  });
  const inspected = key === undefined && model.nested === undefined ? 'false' : needsInspection(model, key);
  if (limit) {
    const fits = limit.surelyFits === undefined ? '' : `!(value?.length > ${ref(limit.surelyFits)}) || `;
    const rest = `${ref(model.input.name)}, ${inspected} ? ${ref(inspect)} : undefined`;
    gates.push(`(${fits}!${ref(limit)}.refuses(object, value, state, ${rest}))`);
  }
  const property = ref(model.property);
  const inherited = model.property in Object.prototype ? `!Object.hasOwn(object, ${property}) ? undefined : ` : '';
  return `value = ${inherited}object[${property}];
    if (${gates.join(' && ') || 'true'}) {
      failed = false;
      ${calls.join('\n')}
      if (${inspected}) ${ref(inspect)}(value, ${ref(model.input.name)}, state, failed);
    }`;
}

/** Whether a scalar may be absent or `null` is for its rules to say. An object or a file must be there. */
function needsInspection({ type, rules }: FieldModel, key: string | undefined): string {
  if (isNested(type) || leafOf(type).kind === 'file') return key === undefined ? 'value !== undefined' : 'true';
  const present = 'value !== undefined && value !== null';
  switch (type.kind) {
    case 'any':
      return 'false';
    case 'string':
      return `typeof value !== 'string' && ${present}`;
    case 'boolean':
      return `typeof value !== 'boolean' && ${present}`;
    case 'number':
      // `@IsNumber` has options that allow NaN and Infinity.
      return `${rules.some(({ name }) => name === 'isNumber') ? "typeof value !== 'number'" : '!Number.isFinite(value)'} && ${present}`;
    default:
      return present;
  }
}
