import { inspect } from 'node:util';
import type { Problems } from '../errors/problems';
import { lineage, type Class, type Member } from '../modules/annotation';
import type { ModuleNode } from '../modules/graph';
import type { ResolvedSettings, TransactionOptions } from '../pipeline/settings';
import { ADDITIVE, DEFAULT_SETTINGS, SETTING_KEYS, SETTING_RULES, writtenSettings, type SettingKey } from './settings';

/** A setting as it was written in one place. Routes that inherit it share this very object. */
export interface Declared {
  readonly key: SettingKey;
  readonly value: unknown;
  /** Whose providers a class named by the setting can inject. */
  readonly module: ModuleNode;
  /** The module, controller or method, by name. */
  readonly where: string;
}

/** The settings among the keys of a module, a function route or a mount. */
export function declaredByKeys(options: object, module: ModuleNode, where: string, problems: Problems): Declared[] {
  const values = options as Readonly<Record<string, unknown>>;
  return SETTING_KEYS.filter((key) => values[key] !== undefined)
    .map((key) => ({ key, value: values[key], module, where }))
    .filter((declared) => isValid(declared, problems));
}

/** The settings that decorators put on a class or on one method, those of base classes first. */
export function declaredByDecorators(
  type: Class,
  member: Member | undefined,
  module: ModuleNode,
  problems: Problems,
): Declared[] {
  return lineage(type).flatMap((owner) => {
    const where = member === undefined ? type.name : `${type.name}.${String(member)}`;
    const written = writtenSettings.own(owner, member);
    for (const [index, { key }] of written.entries()) {
      if (ADDITIVE.has(key) || written.findIndex((other) => other.key === key) === index) continue;
      problems.add('INVALID_SETTING', where, `'${key}' is set twice.`, 'Keep one of the two decorators.');
    }
    // The order of decorators never matters, so one that switches inheritance off counts first.
    const ordered = written.toSorted((a, b) => Number(b.value === false) - Number(a.value === false));
    return ordered.map((entry) => ({ ...entry, module, where })).filter((declared) => isValid(declared, problems));
  });
}

/** The declarations of `key` that count, outermost first: none before a `false`, and one unless they add up. */
export function inEffect(declared: readonly Declared[], key: SettingKey): Declared[] {
  const ofKey = declared.filter((entry) => entry.key === key);
  const counting = ofKey.slice(ofKey.findLastIndex((entry) => entry.value === false) + 1);
  return ADDITIVE.has(key) ? counting : counting.slice(-1);
}

export function resolveSettings(declared: readonly Declared[], method: string, problems: Problems): ResolvedSettings {
  if (declared.length === 0) return DEFAULT_SETTINGS;
  const resolved: Record<string, unknown> = { ...DEFAULT_SETTINGS };
  for (const key of new Set(declared.map((entry) => entry.key))) {
    const values = inEffect(declared, key).map((entry) => entry.value);
    if (values.length === 0) continue;
    if (key === 'meta') resolved.meta = Object.freeze(Object.assign({}, ...values));
    else resolved[key] = ADDITIVE.has(key) ? Object.freeze(values.flat()) : values[0];
  }
  resolved.transaction = transactionFor(resolved.transaction as TransactionOptions | boolean, method);
  return { ...(resolved as unknown as ResolvedSettings), ...access(declared, problems) };
}

function transactionFor(given: TransactionOptions | boolean, method: string): TransactionOptions | false {
  if (typeof given === 'boolean') return given && Object.freeze({});
  const { methods } = given;
  const covered =
    !Array.isArray(methods) || method === '*' || methods.some((one) => String(one).toUpperCase() === method);
  return covered && given;
}

/** `authorize` implies `auth: 'required'`, so it and a weaker level cannot both hold. */
function access(declared: readonly Declared[], problems: Problems): Partial<ResolvedSettings> {
  const level = declared.findLast((entry) => entry.key === 'auth');
  const rules = inEffect(declared, 'authorize').filter((entry) => [entry.value].flat().length > 0);
  const nearestRule = rules.at(-1);
  if (nearestRule === undefined) return {};
  if (level === undefined || level.value === 'required') return { auth: 'required' };
  const together = level.where === nearestRule.where;
  if (!together && declared.indexOf(nearestRule) > declared.indexOf(level)) return { auth: 'required' };
  if (!together && level.value !== 'optional') return { authorize: DEFAULT_SETTINGS.authorize };
  problems.add(
    'INVALID_SETTING',
    level.where,
    `auth is ${inspect(level.value)}, but the authorize rule of ${nearestRule.where} needs a user.`,
    together ? 'Remove one of the two.' : "Add @Authorize(false) to drop the rule, or make auth 'required'.",
  );
  return { auth: 'required' };
}

function isValid({ key, value, where }: Declared, problems: Problems): boolean {
  const rule = SETTING_RULES[key];
  if (value === false || rule.accepts(value)) return true;
  const shown = inspect(value, { depth: 1, breakLength: Infinity });
  problems.add('INVALID_SETTING', where, `'${key}' cannot be ${shown}.`, `Give ${rule.expected}, or false.`);
  return false;
}
