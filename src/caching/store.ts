import { BoundedMap, type Expiring, type MemoryStoreOptions } from '../stores/bounded-map';

/**
 * Where `@Cache` keeps responses. Inject it to invalidate them; provide one in any module to replace the default, which
 * is in memory. A method throws or rejects when the store is down.
 *
 * @example
 * await cache.delete('articles'); // everything kept by @Cache({ ttl, prefix: 'articles' })
 */
export abstract class CacheStore {
  abstract get(key: string): Uint8Array | undefined | Promise<Uint8Array | undefined>;
  /** Keeps `value` for `ttl` milliseconds at most. Given a `reservation`, it does so only if that still stands. */
  abstract set(key: string, value: Uint8Array, ttl: number, reservation?: string): void | Promise<void>;
  /** Removes every entry and reservation whose key starts with `prefix`, which is plain text and not a pattern. */
  abstract delete(prefix: string): void | Promise<void>;
  /**
   * Gives the reservation of `key`, a new one unless it has one, and makes it last for `ttl`. A store without this method
   * may keep a response that was being computed while `delete` ran.
   */
  reserve?(key: string, ttl: number): string | Promise<string>;
}

interface Slot extends Expiring {
  readonly value?: Uint8Array;
  readonly reservation?: string;
}

/** What a typed array takes beyond its bytes. */
const ARRAY_SIZE = 300;
const RESERVED = '#reserved';

/**
 * The default `CacheStore`: this process's memory, 32 MiB unless `maxSize` says otherwise.
 *
 * @example
 * providers: [{ provide: CacheStore, useValue: new MemoryCacheStore({ maxSize: 256 * 2 ** 20 }) }]
 */
export class MemoryCacheStore extends CacheStore {
  readonly #slots: BoundedMap<Slot>;
  #reservations = 0;

  constructor(options: MemoryStoreOptions = {}) {
    super();
    this.#slots = new BoundedMap('MemoryCacheStore', options, 32 * 2 ** 20);
  }

  get(key: string): Uint8Array | undefined {
    return this.#slots.get(key, Date.now())?.value;
  }

  set(key: string, value: Uint8Array, ttl: number, reservation?: string): void {
    const now = Date.now();
    if (reservation !== undefined && this.#slots.get(key + RESERVED, now)?.reservation !== reservation) return;
    // A small Buffer is a view of a shared 8 KiB block, which it would keep alive.
    const slot = { value: new Uint8Array(value), expiresAt: now + ttl };
    if (!this.#slots.set(key, slot, ARRAY_SIZE + value.length)) this.#slots.delete(key);
  }

  delete(prefix: string): void {
    for (const key of this.#slots.keys()) if (key.startsWith(prefix)) this.#slots.delete(key);
  }

  override reserve(key: string, ttl: number): string {
    const now = Date.now();
    const reservation = this.#slots.get(key + RESERVED, now)?.reservation ?? String(++this.#reservations);
    this.#slots.set(key + RESERVED, { reservation, expiresAt: now + ttl }, 2 * reservation.length);
    return reservation;
  }
}
