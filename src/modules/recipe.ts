import type { Problems } from '../errors/problems';
import { isRecord } from '../errors/rules';
import { suggest, unknownKeys } from '../errors/suggestions';
import type { Class } from './annotation';
import type { Need, Recipe } from './binding';
import { moduleDefinition } from './graph';
import { injectables } from './inject';
import { checkToken, reportUndefined } from './messages';
import { checkNestScope, refuseNestToken } from './nest-providers';
import { constructorNeeds, NOTHING } from './parameters';
import { SCOPES, type Scope } from './provider';
import { isClass, tokenName } from './token';

type Fields = Record<string, unknown>;

const KEYS_BY_FORM: Readonly<Record<string, readonly string[]>> = {
  useClass: ['inject', 'scope', 'dispose'],
  useFactory: ['inject', 'scope', 'dispose'],
  useValue: ['dispose'],
  useExisting: [],
};
const FORMS = Object.keys(KEYS_BY_FORM);
const EXTRAS = ['inject', 'scope', 'dispose'];

/** What can be said of a factory without calling it, and so by `inspectModule` too. */
export const factoryChecks = new WeakMap<object, (problems: Problems) => void>();

/** The token that a provider, checked or not, is for. */
export function providedToken(provider: unknown): unknown {
  return isRecord(provider) ? provider.provide : provider;
}

/** Checks a provider as the user wrote it. A faulty one still claims its token, so that its users are not blamed too. */
export function readProvider(provider: unknown, where: string, problems: Problems): Recipe | undefined {
  if (provider === undefined) {
    reportUndefined(problems, where, 'the provider');
  } else if (isClass(provider) && moduleDefinition(provider) !== undefined) {
    problems.add('INVALID_PROVIDER', where, `${provider.name} is a module.`, "Move it to 'imports'.");
  } else if (isClass(provider)) {
    return readFields({ provide: provider, useClass: provider }, where, problems);
  } else if (!isRecord(provider) || !('provide' in provider)) {
    const fix = Array.isArray(provider)
      ? 'Spread it into the list.'
      : `Use a class, or an object with 'provide' and one of ${FORMS.join(', ')}.`;
    problems.add('INVALID_PROVIDER', where, `${tokenName(provider)} is not a provider.`, fix);
  } else if (checkToken(problems, where, "'provide'", provider.provide)) {
    if (refuseNestToken(provider.provide, where, problems)) return valueRecipe(provider.provide, undefined);
    const name = tokenName(provider.provide);
    return readFields(provider, `${where} (${name})`, problems) ?? valueRecipe(provider.provide, undefined);
  }
  return undefined;
}

/** A class that is built for a route, and is per-request if what it injects is. */
export function consumerRecipe(type: Class, problems: Problems): Recipe {
  return {
    ...classRecipe(type, type, constructorNeeds(type, problems)),
    kind: 'consumer',
    scope: declaredScope(type, problems),
  };
}

export function aliasRecipe(token: unknown, name: string, need: Need): Recipe {
  return { kind: 'alias', token, name, needs: [need], create: (args) => args[0], source: need.token };
}

function valueRecipe(token: unknown, value: unknown): Recipe {
  const name = tokenName(token);
  return { kind: 'value', token, name, scope: 'singleton', needs: [], create: () => value, source: value };
}

function classRecipe(token: unknown, type: Class, needs: readonly Need[]): Recipe {
  const Type = type as unknown as new (...args: unknown[]) => unknown;
  const create = (args: unknown[]): unknown => new Type(...args);
  return { kind: 'class', token, name: tokenName(type), needs, create, type, source: type };
}

function readFields(fields: Fields, where: string, problems: Problems): Recipe | undefined {
  const form = readForm(fields, where, problems);
  if (form === undefined) return undefined;
  const { provide: token, [form]: target } = fields;
  const dispose = fields.dispose as Recipe['dispose'];
  if (form === 'useValue') return { ...valueRecipe(token, target), dispose };
  if (target === undefined) {
    reportUndefined(problems, where, `'${form}'`);
    return undefined;
  }
  if (form === 'useExisting') {
    const valid = checkToken(problems, where, "'useExisting'", target);
    return aliasRecipe(token, tokenName(token), valid ? { token: target, optional: false } : NOTHING);
  }
  const scope = readScope(fields.scope, where, problems);
  const listed = (fields.inject as unknown[] | undefined)?.map((entry, at) => readNeed(entry, at, where, problems));
  if (form === 'useClass' && isClass(target)) {
    const recipe = classRecipe(token, target, listed ?? constructorNeeds(target, problems));
    const source = listed === undefined ? target : fields;
    return { ...recipe, scope: scope ?? declaredScope(target, problems) ?? 'singleton', source, dispose };
  }
  if (form === 'useClass' || typeof target !== 'function' || isClassSyntax(target)) {
    const fix = 'Use useClass for a class, useFactory for a function and useValue for a finished value.';
    problems.add('INVALID_PROVIDER', where, `'${form}' cannot be ${tokenName(target)}.`, fix);
    return undefined;
  }
  const needs = listed ?? [];
  if (target.length > needs.length) {
    const cause = `the factory takes ${target.length} argument${target.length > 1 ? 's' : ''}, but 'inject' lists ${needs.length}.`;
    problems.add('INVALID_PROVIDER', where, cause, "List a token for each parameter in 'inject', in order.");
  }
  factoryChecks.get(target)?.(problems);
  const create = (args: unknown[]): unknown => Reflect.apply(target, fields, args);
  const name = tokenName(token);
  return { kind: 'factory', token, name, scope: scope ?? 'singleton', needs, create, source: fields, dispose };
}

/** Which of the `use…` keys the provider has, if its keys fit together. */
function readForm(fields: Fields, where: string, problems: Problems): string | undefined {
  const refuse = (cause: string, fix: string): void => problems.add('INVALID_PROVIDER', where, cause, fix);
  const unknown = unknownKeys('INVALID_PROVIDER', where, fields, ['provide', ...FORMS, ...EXTRAS]);
  const forms = FORMS.filter((key) => key in fields);
  const [form = ''] = forms;
  const surplus = EXTRAS.find((key) => fields[key] !== undefined && !KEYS_BY_FORM[form]?.includes(key));
  if (unknown.length > 0) {
    problems.addAll(unknown);
  } else if (forms.length !== 1) {
    refuse(`it has ${forms.join(' and ') || 'no way to get its value'}.`, `Give it one of ${FORMS.join(', ')}.`);
  } else if (surplus !== undefined) {
    refuse(`'${surplus}' has no meaning beside '${form}'.`, 'Remove it, or use useFactory.');
  } else if (fields.inject !== undefined && !Array.isArray(fields.inject)) {
    refuse("'inject' must be an array.", `Write inject: [${tokenName(fields.inject)}].`);
  } else if (fields.dispose !== undefined && typeof fields.dispose !== 'function') {
    refuse("'dispose' must be a function.", 'Write dispose: (value) => value.close().');
  } else {
    return form;
  }
  return undefined;
}

function readNeed(entry: unknown, index: number, where: string, problems: Problems): Need {
  const fields = isRecord(entry) && 'token' in entry ? entry : { token: entry };
  problems.addAll(unknownKeys('INVALID_PROVIDER', where, fields, ['token', 'optional']));
  if (!checkToken(problems, where, `inject[${index}]`, fields.token)) return NOTHING;
  return { token: fields.token, optional: fields.optional === true };
}

function declaredScope(type: Class, problems: Problems): Scope | undefined {
  const where = `@Injectable() on ${tokenName(type)}`;
  let scope: Scope | undefined;
  for (const options of injectables.all(type) as readonly unknown[]) {
    if (isRecord(options)) {
      problems.addAll(unknownKeys('INVALID_PROVIDER', where, options, ['scope']));
      scope = readScope(options.scope, where, problems) ?? scope;
    } else {
      problems.add('INVALID_PROVIDER', where, 'its options must be an object.', "Write { scope: 'request' }.");
    }
  }
  if (scope === undefined) checkNestScope(type, problems);
  return scope;
}

function readScope(value: unknown, where: string, problems: Problems): Scope | undefined {
  const scope = SCOPES.find((known) => known === value);
  if (scope === undefined && value !== undefined) {
    const fix = suggest(typeof value === 'string' ? value.toLowerCase() : '', SCOPES);
    problems.add('INVALID_PROVIDER', where, `${tokenName(value)} is not a scope.`, fix);
  }
  return scope;
}

function isClassSyntax(value: object): boolean {
  return /^class\b/.test(Function.prototype.toString.call(value));
}
