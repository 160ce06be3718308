import { lineage, type Class } from '../../modules/annotation';
import { describeClass } from '../dto/describe-class';
import { transformerStorages, type TransformerStorage } from '../dto/library-metadata';

/** What a class keeps out of responses. */
export interface Exclusions {
  hides(property: string): boolean;
  /** The exposed members of a class that excludes the rest. Getters among them are not own keys. */
  readonly computed: readonly string[];
}

let watched: { readonly store: TransformerStorage; exposing: number }[] | undefined;
let excluding = false;
const byPrototype = new WeakMap<object, Exclusions | null>();

/** Looks for copies of class-transformer again. Each is then watched, so a class that loads later counts too. */
export function findTransformers(): NonNullable<typeof watched> {
  return (watched = transformerStorages().map((store) => ({ store, exposing: 0 })));
}

/** Whether any class in the process hides a field. While none does, a response is never walked. */
export function anythingExcluded(): boolean {
  if (excluding) return true;
  for (const copy of watched ?? findTransformers()) {
    const { _excludeMetadatas: excluded, _exposeMetadatas: exposed } = copy.store;
    if (excluded.size > 0) return (excluding = true);
    if (exposed.size === copy.exposing) continue;
    copy.exposing = exposed.size;
    // A field that is exposed only to some groups is hidden, since a response has no groups.
    const exposures = [...exposed.values()].flatMap((members) => [...members.values()]);
    if (exposures.some(({ options }) => options?.groups?.length)) return (excluding = true);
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

function read(type: unknown): Exclusions | null {
  if (typeof type !== 'function' || !lineage(type as Class).some(isMarked)) return null;
  const { fields, excludeAll } = describeClass(type as Class);
  const named = fields.filter(({ output }) => output.excluded !== excludeAll).map(({ property }) => property);
  const names = new Set(named);
  if (excludeAll) return { hides: (property) => !names.has(property), computed: named };
  return names.size === 0 ? null : { hides: (property) => names.has(property), computed: [] };
}

function isMarked(type: Class): boolean {
  const copies = watched ?? findTransformers();
  return copies.some(({ store }) => store._excludeMetadatas.has(type) || store._exposeMetadatas.has(type));
}
