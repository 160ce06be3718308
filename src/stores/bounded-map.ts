import type { LRUCache } from 'lru-cache';
import { problem, StartupError } from '../errors/problems';
import { isCount } from '../errors/rules';
import { unknownKeys } from '../errors/suggestions';

/** The bound of a store that lives in memory. */
export interface MemoryStoreOptions {
  /** Roughly how many bytes the store may hold before it drops the least recently used entries. */
  readonly maxSize?: number | undefined;
}

export interface Expiring {
  readonly expiresAt: number;
}

/** What an entry takes beyond its key and data: the map's slot, the list's links and a small object. */
const ENTRY_SIZE = 200;

/** The memory stores' table. It has no timers: an expired entry goes when it is next read, or when room is needed. */
export class BoundedMap<V extends Expiring> {
  readonly #maxSize: number;
  #entries: LRUCache<string, V> | undefined;

  constructor(owner: string, options: MemoryStoreOptions, defaultSize: number) {
    this.#maxSize = options.maxSize ?? defaultSize;
    const problems = unknownKeys('INVALID_OPTION', owner, options, ['maxSize']);
    if (!isCount(this.#maxSize)) {
      problems.push(problem('INVALID_OPTION', owner, '`maxSize` is not a whole number above 0.', 'Give it in bytes.'));
    }
    if (problems.length > 0) throw new StartupError(problems);
  }

  get(key: string, now: number): V | undefined {
    const entry = this.#entries?.get(key);
    if (entry === undefined || entry.expiresAt > now) return entry;
    this.delete(key);
    return undefined;
  }

  /** Whether the entry was kept: one that is larger than the whole map is not. */
  set(key: string, entry: V, dataSize: number): boolean {
    const size = ENTRY_SIZE + 2 * key.length + dataSize;
    if (size > this.#maxSize) return false;
    this.#entries ??= createCache(this.#maxSize);
    this.#entries.set(detached(key), entry, { size });
    return true;
  }

  delete(key: string): void {
    this.#entries?.delete(key);
  }

  keys(): string[] {
    return [...(this.#entries?.keys() ?? [])];
  }
}

/** A copy of `text`. A string cut from a header is only a view, and would keep the whole header alive. */
export function detached(text: string): string {
  return JSON.parse(JSON.stringify(text)) as string;
}

function createCache<V extends Expiring>(maxSize: number): LRUCache<string, V> {
  const library = require('lru-cache') as { LRUCache: typeof LRUCache };
  return new library.LRUCache<string, V>({ maxSize });
}
