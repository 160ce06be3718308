import { inspect } from 'node:util';
import { isErrorStatus } from '../errors/http-error';
import type { Problems } from '../errors/problems';
import { isRecord, MAX_TIMER } from '../errors/rules';
import { Annotation, lineage, needsNew, type Class, type Member } from '../modules/annotation';
import type { ModuleNode } from '../modules/graph';
import { isClass } from '../modules/token';
import type { ResolvedSettings, RouteSettings } from '../pipeline/settings';
import { recording, type RouteDecorator } from './controller';

export type SettingKey = keyof RouteSettings;

export const writtenSettings = new Annotation<{ readonly key: SettingKey; readonly value: unknown }>();

/** The decorator form of a module's key. */
export function setting<Key extends SettingKey>(key: Key, value: RouteSettings[Key]): RouteDecorator {
  return recording(writtenSettings, { key, value });
}

/** What a setting may be, and how routes inherit it. Its feature checks the inside of an object of options. */
export interface SettingRule<Value = unknown> {
  /** What it may be beside `false`. It follows the word 'Give' in a problem's fix. */
  readonly expected: string;
  accepts(value: unknown): boolean;
  readonly default: Value;
  /** Present when the declarations on the way to a route add up. Otherwise the nearest wins. */
  combine?(values: unknown[]): Value;
  /** Gives the settings that follow from this one, once all are inherited. */
  resolve?(inherited: ResolvedSettings, route: Inheritor, problems: Problems): Partial<ResolvedSettings>;
  /** Whether a 404 and a 405 take it from the root module. */
  readonly forUnmatched?: true;
  /** The name of its decorator, if that also works on a provider. */
  readonly onProviders?: string;
}

export type SettingRules = { readonly [Key in keyof ResolvedSettings]?: SettingRule<ResolvedSettings[Key]> };

/** The part of a rule for a list whose declarations add up. */
export const ADDS_UP = { default: Object.freeze([]), combine: (all: unknown[]): never[] => all.flat() as never[] };

export function isCallable(value: unknown): boolean {
  return typeof value === 'function' && !needsNew(value);
}

const isSize = (value: unknown): boolean => value === Infinity || (Number.isInteger(value) && (value as number) >= 0);
const isMapping = (value: unknown): boolean => Array.isArray(value) && isClass(value[0]) && isErrorStatus(value[1]);
const isCodec = (value: unknown): boolean =>
  isRecord(value) &&
  Array.isArray(value.mediaTypes) &&
  value.mediaTypes.length > 0 &&
  [value.decode, value.encode].some((method) => typeof method === 'function');

/** The settings that belong to no feature. */
const CORE_SETTINGS: SettingRules = {
  host: {
    expected: "one host, such as ':tenant.example.com'",
    accepts: (it) => typeof it === 'string',
    default: false,
  },
  interceptors: { expected: 'a list of interceptors', accepts: Array.isArray, ...ADDS_UP, forUnmatched: true },
  errors: {
    expected: 'a list of [ErrorClass, status from 400 to 599] pairs',
    accepts: (value) => Array.isArray(value) && value.every(isMapping),
    ...ADDS_UP,
    forUnmatched: true,
  },
  onError: { expected: 'a function', accepts: isCallable, default: false, forUnmatched: true },
  timeout: {
    expected: `a number of milliseconds from 1 to ${MAX_TIMER}`,
    accepts: (value) => typeof value === 'number' && value >= 1 && value <= MAX_TIMER,
    default: false,
    forUnmatched: true,
  },
  bodyLimit: { expected: 'a whole number of bytes', accepts: isSize, default: 2 ** 20, forUnmatched: true },
  bufferLimit: { expected: 'a whole number of bytes', accepts: isSize, default: 16 * 2 ** 20, forUnmatched: true },
  unknownFields: {
    expected: "'reject' or 'strip'",
    accepts: (it) => it === 'reject' || it === 'strip',
    default: 'reject',
  },
  codecs: {
    expected: 'one or more codecs, such as json()',
    accepts: (value) => Array.isArray(value) && value.length > 0 && value.every(isCodec),
    default: false,
  },
  meta: {
    expected: 'an object',
    accepts: isRecord,
    default: Object.freeze({}),
    combine: (values) => Object.assign({}, ...values) as Record<string, unknown>,
    forUnmatched: true,
  },
};

/** A setting as it was written in one place. Routes that inherit it share this very object. */
export interface Declared {
  readonly key: SettingKey;
  readonly rule: SettingRule;
  readonly value: unknown;
  /** Whose providers a class named by the setting can inject. */
  readonly module: ModuleNode;
  /** The module, controller or method, by name. */
  readonly where: string;
}

/** A route's HTTP method, its handler's name, and every setting written on the way to it, outermost first. */
export interface Inheritor {
  readonly method: string;
  readonly where: string;
  readonly declared: readonly Declared[];
}

/** The declarations of `key` that count, outermost first: none before a `false`, and one unless they add up. */
export function inEffect(declared: readonly Declared[], key: SettingKey): Declared[] {
  const ofKey = declared.filter((entry) => entry.key === key);
  const counting = ofKey.slice(ofKey.findLastIndex((entry) => entry.value === false) + 1);
  return counting[0]?.rule.combine === undefined ? counting.slice(-1) : counting;
}

/** Reads, checks and inherits the settings of one app. It reports to the app's `problems`. */
export class Settings {
  readonly rules: Readonly<Record<SettingKey, SettingRule>>;
  readonly keys: readonly SettingKey[];
  readonly #defaults: ResolvedSettings;

  constructor(
    features: readonly { readonly settings?: SettingRules }[],
    readonly problems: Problems,
  ) {
    this.rules = Object.assign({}, CORE_SETTINGS, ...features.map(({ settings }) => settings)) as Settings['rules'];
    this.keys = Object.keys(this.rules) as SettingKey[];
    this.#defaults = Object.fromEntries(this.keys.map((key) => [key, this.rules[key].default])) as never;
  }

  /** The settings among the keys of a module, a function route or a mount. */
  inKeys(options: object, module: ModuleNode, where: string): Declared[] {
    const values = options as Readonly<Record<string, unknown>>;
    const given = this.keys.filter((key) => values[key] !== undefined);
    return given.flatMap((key) => this.#checked(key, values[key], module, where));
  }

  /** The settings that decorators put on a class or on one method, those of base classes first. */
  inDecorators(type: Class, member: Member | undefined, module: ModuleNode): Declared[] {
    return lineage(type).flatMap((owner) => {
      const where = member === undefined ? type.name : `${type.name}.${String(member)}`;
      const written = writtenSettings.own(owner, member);
      for (const [index, { key }] of written.entries()) {
        if (this.rules[key].combine || written.findIndex((other) => other.key === key) === index) continue;
        this.problems.add('INVALID_SETTING', where, `'${key}' is set twice.`, 'Keep one of the two decorators.');
      }
      // The order of decorators never matters, so one that switches inheritance off counts first.
      const ordered = written.toSorted((a, b) => Number(b.value === false) - Number(a.value === false));
      return ordered.flatMap(({ key, value }) => this.#checked(key, value, module, where));
    });
  }

  resolve(route: Inheritor): ResolvedSettings {
    if (route.declared.length === 0) return this.#defaults;
    const resolved = { ...this.#defaults };
    const keys = new Set(route.declared.map((entry) => entry.key));
    for (const key of keys) {
      const values = inEffect(route.declared, key).map((entry) => entry.value);
      const rule = this.rules[key];
      if (values.length > 0) Reflect.set(resolved, key, rule.combine ? Object.freeze(rule.combine(values)) : values[0]);
    }
    for (const key of keys) Object.assign(resolved, this.rules[key].resolve?.(resolved, route, this.problems));
    return resolved;
  }

  #checked(key: SettingKey, value: unknown, module: ModuleNode, where: string): Declared[] {
    const rule = this.rules[key];
    if (value === false || rule.accepts(value)) return [{ key, rule, value, module, where }];
    const shown = inspect(value, { depth: 1, breakLength: Infinity });
    this.problems.add('INVALID_SETTING', where, `'${key}' cannot be ${shown}.`, `Give ${rule.expected}, or false.`);
    return [];
  }
}
