import { types } from 'node:util';
import type { Class } from '../../modules/annotation';

export interface TransformerMetadata {
  readonly target: Class;
  readonly propertyName: string | undefined;
  readonly options?: {
    readonly name?: string;
    readonly groups?: readonly string[];
    readonly toClassOnly?: boolean;
    readonly toPlainOnly?: boolean;
    readonly keepDiscriminatorProperty?: boolean;
    readonly discriminator?: {
      readonly property: string;
      readonly subTypes: readonly { readonly name: unknown; readonly value: Class }[];
    };
  };
  readonly typeFunction?: (help: object) => unknown;
  readonly transformFn?: (parameters: object) => unknown;
}

type Table<T> = Map<Class, Map<string | undefined, T>>;

/** Where one copy of class-transformer keeps what its decorators say. It leaves no mark on the class itself. */
export interface TransformerStorage {
  readonly _typeMetadatas: Table<TransformerMetadata>;
  readonly _exposeMetadatas: Table<TransformerMetadata>;
  readonly _excludeMetadatas: Table<TransformerMetadata>;
  readonly _transformMetadatas: Table<TransformerMetadata[]>;
}

export const TRANSFORMER_TABLES = [
  '_typeMetadatas',
  '_exposeMetadatas',
  '_excludeMetadatas',
  '_transformMetadatas',
] as const;

type TableName = (typeof TRANSFORMER_TABLES)[number];

const DECORATORS = {
  _typeMetadatas: 'Type',
  _exposeMetadatas: 'Expose',
  _excludeMetadatas: 'Exclude',
  _transformMetadatas: 'Transform',
} as const;

/** The public exports of a copy of class-transformer. */
export type Transformer = Record<(typeof DECORATORS)[TableName], () => (target: object, property: string) => void>;

/** It runs no getter, since it is asked about objects of every kind. */
export function isStore(value: unknown): value is TransformerStorage {
  if (typeof value !== 'object' || value === null || types.isProxy(value)) return false;
  return TRANSFORMER_TABLES.every((table) => types.isMap(Object.getOwnPropertyDescriptor(value, table)?.value));
}

/** The store that a copy's decorators write to, proved by decorating a class and reading that back. */
export function storeBehind(
  library: Transformer,
  known: readonly TransformerStorage[],
): TransformerStorage | undefined {
  // eslint-disable-next-line @typescript-eslint/no-extraneous-class
  class Probe {}
  const decorate = (table: TableName): void => library[DECORATORS[table]]()(Probe.prototype, 'field');
  const holdsProbe = (store: TransformerStorage): boolean =>
    TRANSFORMER_TABLES.every((table) => store[table].get(Probe)?.has('field'));

  TRANSFORMER_TABLES.forEach(decorate);
  let store = known.find(holdsProbe);
  if (!store) {
    const seen = Object.fromEntries(TRANSFORMER_TABLES.map((table) => [table, mapAsked(Probe, () => decorate(table))]));
    if (isStore(seen) && holdsProbe(seen)) store = seen;
  }
  for (const table of TRANSFORMER_TABLES) store?.[table].delete(Probe);
  return store;
}

/** The map in which `action` looks `key` up. No build exports its store, but each decorator asks its table. */
function mapAsked(key: unknown, action: () => void): unknown {
  const has = Reflect.get(Map.prototype, 'has');
  const asked: unknown[] = [];
  Reflect.set(Map.prototype, 'has', function (this: Map<unknown, unknown>, wanted: unknown) {
    if (wanted === key) asked.push(this);
    return has.call(this, wanted);
  });
  try {
    action();
  } finally {
    Reflect.set(Map.prototype, 'has', has);
  }
  return asked.at(-1);
}
