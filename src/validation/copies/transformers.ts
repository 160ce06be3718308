import * as ownCopy from 'class-transformer';
import { problem, StartupError } from '../../errors/problems';
import { searchHeap } from './heap';
import { bundledCopies, loadedFiles } from './program-files';
import { isStore, storeBehind, type Transformer, type TransformerStorage } from './store';

const STORE_FILE = /class-transformer[^\\/]*[\\/](?:cjs|esm5|esm2015)[\\/]storage\.js$/;
const UMD_FILE = /class-transformer\.umd(?:\.min)?\.js$/;
const ONE_COPY =
  "Bundle holdfast together with one copy of class-transformer, or leave 'class-transformer' out of the bundle.";

/** A store is never forgotten: a test runner may reset its modules while the decorated classes live on. */
const stores: TransformerStorage[] = [];
/** The tables of the stores that came from files of their own, and so not from a bundle. */
const unbundled = new Set<unknown>();
const probed = new Map<unknown, TransformerStorage | undefined>();
const listeners: ((store: TransformerStorage) => void)[] = [];
/** How many bundled copies there were when an app was last checked. */
let checkedCopies: number | undefined;

// As Holdfast loads, so that this is the store of the same module registry as `ownCopy`.
const ownStore = importStore();

function importStore(): TransformerStorage | undefined {
  try {
    return storeIn(require('class-transformer/cjs/storage'));
  } catch {
    // A bundler's alias to a build of one file has no such path. The probe finds that build's store.
    return undefined;
  }
}

/** Every store that a decorator of class-transformer has written to. It throws if one is out of reach. */
export function transformerStorages(): TransformerStorage[] {
  findStores(false);
  return [...stores];
}

/** Also refuses a bundled copy that has not run yet, since nothing would tell when it starts to hide fields. */
export function checkTransformers(): void {
  findStores(true);
}

/** Calls `listener` with each store, those that are found later included. */
export function forEachTransformer(listener: (store: TransformerStorage) => void): void {
  addLoaded(loadedFiles());
  stores.forEach(listener);
  listeners.push(listener);
}

function findStores(starting: boolean): void {
  const files = loadedFiles();
  if (!addLoaded(files)) refuse('class-transformer', 'Its decorators write to a store that Holdfast cannot reach.');
  const bundles = bundledCopies(files.keys());
  const copies = [...bundles.values()].reduce((sum, count) => sum + count, 0);
  const allFound = (): boolean => stores.filter((store) => !unbundled.has(store._excludeMetadatas)).length >= copies;
  if (allFound() || (!starting && copies === checkedCopies)) return;

  const where = [...bundles.keys()].join(', ');
  const found = searchHeap(isStore);
  if (!found) refuse(where, 'It bundles a copy of class-transformer whose store Holdfast cannot reach.');
  found.forEach(add);
  if (!starting) return;
  checkedCopies = copies;
  if (!allFound()) refuse(where, 'It bundles a copy of class-transformer that is not loaded when the app starts.');
}

/** Adds the stores that can be reached through modules, and tells whether those are all that the modules write to. */
function addLoaded(files: ReadonlyMap<string, () => unknown>): boolean {
  if (ownStore) add(ownStore);
  const fromFile = (store: TransformerStorage | undefined): void => {
    if (!store) return;
    unbundled.add(store._excludeMetadatas);
    add(store);
  };
  for (const [file, exported] of files) {
    if (!file.includes('class-transformer')) continue;
    if (STORE_FILE.test(file)) fromFile(storeIn(exported()));
    else if (UMD_FILE.test(file)) fromFile(probe(exported()));
  }
  // A bundler may give the app, and us, another build than the one whose store we can import.
  const store = probe(ownCopy);
  if (store) add(store);
  return [...probed.values()].every(Boolean);
}

function probe(library: unknown): TransformerStorage | undefined {
  if (typeof (library as Partial<Transformer> | undefined)?.Exclude !== 'function') return undefined;
  if (!probed.has(library)) probed.set(library, storeBehind(library as Transformer, stores));
  return probed.get(library);
}

function storeIn(exported: unknown): TransformerStorage | undefined {
  const store = (exported as { defaultMetadataStorage?: unknown } | undefined)?.defaultMetadataStorage;
  return isStore(store) ? store : undefined;
}

function add(store: TransformerStorage): void {
  if (stores.some((known) => known._excludeMetadatas === store._excludeMetadatas)) return;
  stores.push(store);
  for (const listener of listeners) listener(store);
}

function refuse(where: string, cause: string): never {
  const effect = 'Its @Exclude, @Expose, @Type and @Transform would be ignored.';
  throw new StartupError([problem('UNREADABLE_METADATA', where, `${cause} ${effect}`, ONE_COPY)]);
}
