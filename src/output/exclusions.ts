import { lineage, type Class } from '../modules/annotation';
import { describeClass } from '../validation/model/describe-class';
import { reflectedType, transformerStorages, type TransformerStorage } from '../validation/model/library-metadata';
import type { FieldModel } from '../validation/model/model';

export type Fields = Record<string, unknown>;
type Transform = (value: unknown, source: object) => unknown;

/** What a class's decorators say about its instances, wherever in a response they are. */
export interface Exclusions {
  hides(key: string): boolean;
  /** The `@Transform`s that are for responses alone. One for both directions may have been written for input. */
  readonly masks: ReadonlyMap<string, Mask>;
  /** The exposed members that need not be own keys. */
  readonly computed: readonly Computed[];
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
  if (prototype === null) return undefined;
  let exclusions = byPrototype.get(prototype);
  if (exclusions === undefined) byPrototype.set(prototype, (exclusions = read(prototype.constructor)));
  return exclusions ?? undefined;
}

function stores(): TransformerStorage[] {
  return (watched ?? findTransformers()).map(({ store }) => store);
}

function read(given: unknown): Exclusions | null {
  if (typeof given !== 'function' || !lineage(given as Class).some(isMarked)) return null;
  const type = given as Class;
  const { fields, excludeAll } = describeClass(type);
  const named = fields.filter(({ output }) => output.excluded !== excludeAll);
  const names = new Set(named.flatMap(({ property }) => keysOf(type, property, !excludeAll)));
  const sent = fields.filter(({ output }) => !output.excluded);
  const masks = new Map(sent.flatMap(({ property }) => masksOf(type, property)));
  const computed = sent.flatMap((field) => computedOf(type, field, excludeAll, masks.has(field.property)) ?? []);
  if (!excludeAll && names.size + masks.size + computed.length === 0) return null;
  return { hides: (key) => names.has(key) !== excludeAll, masks, computed };
}

function isMarked(type: Class): boolean {
  return stores().some(
    (store) =>
      store._excludeMetadatas.has(type) || store._exposeMetadatas.has(type) || store._transformMetadatas.has(type),
  );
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
  if (member === undefined) {
    return masked || excludeAll ? { property, name: property, kind: masked ? 'derived' : 'stored' } : undefined;
  }
  const name = excludeAll ? property : output.name;
  if (member.set === undefined) return { property, name, kind: 'derived' };
  if (reflectedType(type, property) !== Promise) return { property, name, kind: 'stored' };
  // Without `excludeAll`, a loaded relation already leaves under TypeORM's own key.
  return excludeAll ? { property, name, kind: 'lazy' } : undefined;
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
    // A copy may hold the masked value already, so the mask starts from the instance's own.
    copy[key] = mask
      ? mask.apply(fields === instance ? field : (fieldOf(instance, mask.property) ?? field), instance)
      : field;
  }
  return copy;
}

/** Adds the exposed getters and methods. A `toJSON` has already chosen among the stored fields. */
export function addComputed(
  copy: Fields,
  { computed, masks }: Exclusions,
  instance: object,
  byToJson: boolean,
): Fields {
  for (const { property, name, kind } of computed) {
    if (Object.hasOwn(copy, property) || Object.hasOwn(copy, name) || (byToJson && kind !== 'derived')) continue;
    let value = (instance as Fields)[kind === 'lazy' ? `__${property}__` : property];
    if (kind === 'lazy' && value === undefined) continue;
    if (typeof value === 'function') value = value.call(instance);
    const mask = masks.get(property);
    if (mask) value = mask.apply(value, instance);
    if (value !== undefined) copy[name] = value;
  }
  return copy;
}
