import { lineage, type Class } from '../modules/annotation';
import { describeClass } from '../validation/model/describe-class';
import {
  reflectedType,
  TRANSFORMER_TABLES,
  transformerStorages,
  type TransformerStorage,
} from '../validation/model/library-metadata';
import type { FieldModel } from '../validation/model/model';
import { guardingRows, mayHide } from './typed-rows';

export type Fields = Record<string, unknown>;
type Transform = (value: unknown, source: object) => unknown;

/** What a class's decorators say about its instances, wherever in a response they are. */
export interface Exclusions {
  hides(key: string): boolean;
  /** The `@Transform`s that are for responses alone. One for both directions may have been written for input. */
  readonly masks: ReadonlyMap<string, Mask>;
  /** The exposed members that need not be own keys. */
  readonly computed: readonly Computed[];
  /** Whether the class's author wrote its `toJSON`, which has then chosen what is sent. */
  readonly hasOwnView: boolean;
  /** For each field whose `@Type` names a class that hides something: applies that class to the plain rows in it. */
  readonly nested: ReadonlyMap<string, Transform>;
}

interface Mask {
  readonly property: string;
  readonly apply: Transform;
}

interface Computed {
  readonly property: string;
  readonly name: string;
  /** `stored` is a field, or a getter with a setter, as ORMs define for columns. `lazy` starts a query when read. */
  readonly kind: 'derived' | 'stored' | 'lazy';
  /** The name that class-transformer gives it. */
  readonly alias: string;
  /** A member of the prototype is sent only as class-transformer would send it, with all of these. */
  readonly transforms: readonly Transform[] | undefined;
}

let watched: { readonly store: TransformerStorage; transforming: number }[] | undefined;
let excluding = false;
const byPrototype = new WeakMap<object, Exclusions | null>();

/** Looks for copies of class-transformer again. Each is then watched, so a class that loads later counts too. */
export function findTransformers(): NonNullable<typeof watched> {
  return (watched = transformerStorages().map((store) => ({ store, transforming: 0 })));
}

/** Whether any class in the process may hide, mask or add a field. */
export function anythingExcluded(): boolean {
  if (excluding) return true;
  for (const copy of watched ?? findTransformers()) {
    const { _excludeMetadatas: excluded, _exposeMetadatas: exposed, _transformMetadatas: transformed } = copy.store;
    if (excluded.size + exposed.size > 0) return (excluding = true);
    if (transformed.size === copy.transforming) continue;
    copy.transforming = transformed.size;
    const transforms = [...transformed.values()].flatMap((members) => [...members.values()].flat());
    if (transforms.some(({ options }) => options?.toPlainOnly)) return (excluding = true);
  }
  return false;
}

export function exclusionsOf(value: object): Exclusions | undefined {
  // Cheaper than asking for the prototype, and true of most values.
  if (value.constructor === Object || Array.isArray(value)) return undefined;
  const prototype = Object.getPrototypeOf(value) as object | null;
  return prototype === null ? undefined : exclusionsAt(prototype);
}

function exclusionsAt(prototype: object): Exclusions | undefined {
  let exclusions = byPrototype.get(prototype);
  if (exclusions === undefined) byPrototype.set(prototype, (exclusions = read(prototype.constructor)));
  return exclusions ?? undefined;
}

function stores(): TransformerStorage[] {
  return (watched ?? findTransformers()).map(({ store }) => store);
}

function read(given: unknown): Exclusions | null {
  if (typeof given !== 'function' || !lineage(given as Class).some(isDecorated)) return null;
  const type = given as Class;
  const { fields, excludeAll } = describeClass(type);
  const named = fields.filter(({ output }) => output.excluded !== excludeAll);
  const names = new Set(named.flatMap(({ property }) => keysOf(type, property, !excludeAll)));
  const sent = fields.filter(({ output }) => !output.excluded);
  const masks = new Map(sent.flatMap(({ property }) => masksOf(type, property)));
  const computed = sent.flatMap((field) => computedOf(type, field, excludeAll, masks.has(field.property)) ?? []);
  const nested = new Map(
    sent.filter((field) => mayHide(field)).map((field) => [field.property, guardingRows(field, guardRow)]),
  );
  if (!excludeAll && names.size + masks.size + computed.length + nested.size === 0) return null;
  return { hides: (key) => names.has(key) !== excludeAll, masks, computed, nested, hasOwnView: hasOwnView(type) };
}

function guardRow(row: object, type: Class): object {
  const exclusions = exclusionsAt(type.prototype as object);
  return exclusions ? pick(row, exclusions, row) : row;
}

function isDecorated(type: Class): boolean {
  return stores().some((store) => TRANSFORMER_TABLES.some((table) => store[table].has(type)));
}

/** An ORM's `toJSON` is on a base class that has no decorators or, with MikroORM, is a function with no name. */
function hasOwnView(type: Class): boolean {
  const links = lineage(type);
  const nameIn = (link: Class): unknown =>
    (Object.getOwnPropertyDescriptor(link.prototype, 'toJSON')?.value as { name?: string } | undefined)?.name;
  return links.slice(links.findIndex(isDecorated)).some((link) => nameIn(link) === 'toJSON');
}

interface MikroEntity {
  readonly __meta?: { readonly properties?: Record<string, { readonly serializedName?: string } | undefined> };
}

/** The keys that a property goes by: MikroORM may rename it, and TypeORM keeps a lazy relation under three others. */
function keysOf(type: Class, property: string, lazyToo: boolean): string[] {
  const renamed = (type.prototype as MikroEntity).__meta?.properties?.[property]?.serializedName ?? property;
  const lazy = lazyToo ? [`__${property}__`, `__has_${property}__`, `__promise_${property}__`] : [];
  return [property, renamed, ...lazy];
}

/** The value of class-transformer's `TransformationType.CLASS_TO_PLAIN`. */
const TO_PLAIN = 1;

function masksOf(type: Class, key: string): [string, Mask][] {
  const transforms = lineage(type)
    .flatMap((link) =>
      stores()
        .flatMap((store) => store._transformMetadatas.get(link)?.get(key) ?? [])
        .reverse(),
    )
    .filter(({ options }) => options?.toPlainOnly && !options.toClassOnly && !options.groups?.length);
  if (transforms.length === 0) return [];
  const apply: Transform = (found, obj) =>
    transforms.reduce(
      (value, { transformFn }) => transformFn?.({ value, key, obj, type: TO_PLAIN, options: {} }),
      found,
    );
  return [...keysOf(type, key, false), `__${key}__`].map((name) => [name, { property: key, apply }]);
}

function computedOf(type: Class, field: FieldModel, excludeAll: boolean, masked: boolean): Computed | undefined {
  const { property, output } = field;
  if (!output.exposed) return undefined;
  const member = lineage(type)
    .map((link) => Object.getOwnPropertyDescriptor(link.prototype, property))
    .findLast(Boolean);
  const as = (kind: Computed['kind']): Computed => ({
    property,
    name: excludeAll || member === undefined ? property : output.name,
    kind,
    alias: output.name,
    transforms: member && output.transforms,
  });
  if (member === undefined) return masked || excludeAll ? as(masked ? 'derived' : 'stored') : undefined;
  // MikroORM has decided on a getter that it maps, and may have been told to hide it.
  const isMapped = (type.prototype as MikroEntity).__meta?.properties?.[property] !== undefined;
  if (member.set === undefined) return as(isMapped ? 'stored' : 'derived');
  if (reflectedType(type, property) !== Promise) return as('stored');
  // Without `excludeAll`, a loaded relation already leaves under TypeORM's own key.
  return excludeAll ? as('lazy') : undefined;
}

/** A field of an entity, from where TypeORM or Sequelize keeps it if the entity itself does not. */
export function fieldOf(source: object, key: string): unknown {
  const fields = source as Fields;
  // Reading a lazy relation, which is a getter of this kind, would start a query.
  const isHidden = Object.hasOwn(source, key) && !Object.prototype.propertyIsEnumerable.call(source, key);
  if (isHidden && Object.getOwnPropertyDescriptor(source, key)?.set) return fields[`__${key}__`];
  const value = fields[key];
  return value === undefined ? (fields.dataValues as Fields | null | undefined)?.[key] : value;
}

/** A plain copy of `fields`, which is `instance` or was made from it, with its hidden fields gone and its masks on. */
export function pick(fields: object, exclusions: Exclusions | undefined, instance: object): Fields {
  const copy: Fields = {};
  for (const key of Object.keys(fields)) {
    if (key === '__proto__' || exclusions?.hides(key)) continue;
    const field = (fields as Fields)[key];
    if (typeof field === 'function' || field === undefined) continue;
    const mask = exclusions?.masks.get(key);
    const nested = exclusions?.nested.get(key);
    if (mask) copy[key] = fields === instance ? mask.apply(field, instance) : maskCopy(field, mask, instance);
    // What a `toJSON` has copied out of an instance is traced to that instance instead.
    else copy[key] = nested && field === fieldOf(instance, key) ? nested(field, instance) : field;
  }
  return copy;
}

/** A copy may hold the masked value already, so the mask starts from the instance's own. */
function maskCopy(field: unknown, { property, apply }: Mask, instance: object): unknown {
  const own = fieldOf(instance, property) ?? field;
  const stored = ((instance as Fields).dataValues as Fields | null | undefined)?.[property];
  const isRewritten =
    'toJSON' in instance &&
    Object(own) !== own &&
    Object(field) !== field &&
    field !== stored &&
    String(field) !== String(own);
  return isRewritten ? field : apply(own, instance);
}

/** Adds the exposed getters and methods. An ORM's `toJSON` has already chosen among the stored fields. */
export function addComputed(
  copy: Fields,
  { computed, masks, nested, hasOwnView }: Exclusions,
  instance: object,
  byToJson: boolean,
): Fields {
  if (byToJson && hasOwnView) return copy;
  for (const { property, name, kind, alias, transforms } of computed) {
    if (Object.hasOwn(copy, property) || Object.hasOwn(copy, alias) || (byToJson && kind !== 'derived')) continue;
    let value = (instance as Fields)[kind === 'lazy' ? `__${property}__` : property];
    if (kind === 'lazy' && value === undefined) continue;
    if (typeof value === 'function') value = value.call(instance);
    const mask = masks.get(property);
    if (transforms) value = transforms.reduce((found, transform) => transform(found, instance), value);
    else if (mask) value = mask.apply(value, instance);
    const guard = nested.get(property);
    if (value !== undefined) copy[name] = guard ? guard(value, instance) : value;
  }
  return copy;
}
