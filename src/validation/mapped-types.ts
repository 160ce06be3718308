import { problem, StartupError } from '../errors/problems';
import { lineage, type Class } from '../modules/annotation';
import type { Fields } from './binder/plan';
import { forEachTransformer } from './copies/transformers';
import { IF_PRESENT, initialValues } from './model/describe-class';
import {
  openValidatorStorage,
  reflectedType,
  TRANSFORMER_TABLES,
  validationsOf,
  type TransformerMetadata,
  type TransformerStorage,
} from './model/library-metadata';
import { fieldNotes } from './model/model';
import { copyOfRule } from './model/rule-warnings';

/**
 * The base's fields, each of which may be absent. It has no defaults, so a PATCH holds only what was sent.
 *
 * @example
 * class UserPatch extends PartialType(NewUser) {}
 */
export function PartialType<T extends object>(base: abstract new () => T): new () => Partial<T> {
  return derive('Partial', base, () => true) as new () => Partial<T>;
}

/**
 * Only the named fields of the base, with their rules and defaults.
 *
 * @example
 * class Login extends PickType(NewUser, ['email', 'password']) {}
 */
export function PickType<T extends object, K extends keyof T>(
  base: abstract new () => T,
  keys: readonly K[],
): new () => Pick<T, NoInfer<K>> {
  return derive('Pick', base, (property) => keys.includes(property as K)) as new () => Pick<T, K>;
}

/**
 * The base without the named fields.
 *
 * @example
 * class PublicUser extends OmitType(User, ['password']) {}
 */
export function OmitType<T extends object, K extends keyof T>(
  base: abstract new () => T,
  keys: readonly K[],
): new () => Omit<T, NoInfer<K>> {
  return derive('Omit', base, (property) => !keys.includes(property as K)) as new () => Omit<T, K>;
}

type Keeps = (property: string) => boolean;

const origins = new WeakMap<Class, { readonly base: Class; readonly keeps: Keeps }>();

/** The properties of a new instance, in order, with those that a `PartialType` among its bases leaves unset. */
export function writtenFields(type: Class): string[] {
  const derived = lineage(type).flatMap((link) => {
    const origin = origins.get(link);
    return origin ? writtenFields(origin.base).filter(origin.keeps) : [];
  });
  const own = Object.entries(initialValues(type) ?? {}).filter(([, value]) => typeof value !== 'function');
  return [...new Set([...derived, ...own.map(([key]) => key)])];
}

/** The metadata is copied within the libraries' own stores, so that they too understand the new class. */
function derive(kind: 'Partial' | 'Pick' | 'Omit', given: abstract new () => object, keeps: Keeps): Class {
  const base = given as new () => object;
  if (typeof base !== 'function') {
    const fix = 'Declare the base first, and look for a circular import.';
    throw new StartupError([problem('CIRCULAR_IMPORT', `${kind}Type()`, 'Its base class is undefined.', fix)]);
  }
  // eslint-disable-next-line @typescript-eslint/no-extraneous-class
  class Derived {
    constructor() {
      if (kind === 'Partial') return;
      for (const [property, value] of Object.entries(new base())) {
        if (keeps(property)) (this as Fields)[property] = value;
      }
    }
  }
  Object.defineProperty(Derived, 'name', { value: kind + base.name });
  origins.set(Derived, { base, keeps });

  const declared = new Set<string>();
  const declare = (property: string): void => {
    if (declared.has(property)) return;
    declared.add(property);
    Reflect.defineMetadata('design:type', reflectedType(base, property), Derived.prototype, property);
    if (kind !== 'Partial') return;
    openValidatorStorage().addValidationMetadata({
      type: 'conditionalValidation',
      name: IF_PRESENT,
      target: Derived,
      propertyName: property,
      constraints: [(_object: object, value: unknown) => value !== undefined],
    });
  };
  copyRules(base, Derived, keeps).forEach(declare);
  forEachTransformer((store) => copyTransforms(store, base, Derived, keeps).forEach(declare));
  for (const property of fieldNotes.members(base)) {
    if (typeof property !== 'string' || !keeps(property)) continue;
    declare(property);
    for (const note of fieldNotes.all(base, property).toReversed()) fieldNotes.add(Derived, property, note);
  }
  for (const link of lineage(base)) {
    for (const [name, member] of Object.entries(Object.getOwnPropertyDescriptors(link.prototype))) {
      if (name !== 'constructor' && keeps(name)) Object.defineProperty(Derived.prototype, name, member);
    }
  }
  return Derived;
}

function copyRules(base: Class, target: Class, keeps: Keeps): string[] {
  const rules = validationsOf(base).filter(({ propertyName }) => keeps(propertyName));
  for (const rule of rules) openValidatorStorage().addValidationMetadata(copyOfRule(rule, target));
  return rules.map(({ propertyName }) => propertyName);
}

function copyTransforms(store: TransformerStorage, base: Class, target: Class, keeps: Keeps): string[] {
  const properties: string[] = [];
  for (const name of TRANSFORMER_TABLES) {
    const table: Map<Class, Map<string | undefined, TransformerMetadata | TransformerMetadata[]>> = store[name];
    const copies = new Map<string | undefined, TransformerMetadata | TransformerMetadata[]>();
    for (const [property, entry] of lineage(base).flatMap((link) => [...(table.get(link) ?? [])])) {
      if (property !== undefined && !keeps(property)) continue;
      if (property !== undefined) properties.push(property);
      // A list of transforms runs from its end, and a base's run first.
      copies.set(property, Array.isArray(entry) ? entry.concat(copies.get(property) ?? []) : { ...entry, target });
    }
    if (copies.size > 0) table.set(target, copies);
  }
  return properties;
}
