import { BoundedMap, type Expiring, type MemoryStoreOptions } from '../security/bounded-map';
import { CacheStore, type CachedResponse } from './store';

/** What the objects round a response's bytes take. */
const RESPONSE_SIZE = 400;

/**
 * The default `CacheStore`: this process's memory, 32 MiB unless `maxSize` says otherwise.
 *
 * @example
 * providers: [{ provide: CacheStore, useValue: new MemoryCacheStore({ maxSize: 256 * 2 ** 20 }) }]
 */
export class MemoryCacheStore extends CacheStore {
  readonly #entries: BoundedMap<Expiring & { readonly response: CachedResponse }>;

  constructor(options: MemoryStoreOptions = {}) {
    super();
    this.#entries = new BoundedMap('MemoryCacheStore', options, 32 * 2 ** 20);
  }

  get(key: string): CachedResponse | undefined {
    return this.#entries.get(key, Date.now())?.response;
  }

  set(key: string, { headers, body }: CachedResponse, ttl: number): void {
    const text = JSON.stringify(headers);
    // A small Buffer is a view of a shared 8 KiB block, which it would keep alive.
    const response = { headers: JSON.parse(text) as CachedResponse['headers'], body: new Uint8Array(body) };
    const size = RESPONSE_SIZE + 2 * text.length + body.length;
    if (!this.#entries.set(key, { response, expiresAt: Date.now() + ttl }, size)) this.#entries.delete(key);
  }

  delete(prefix: string): void {
    for (const key of this.#entries.keys()) if (key.startsWith(prefix)) this.#entries.delete(key);
  }
}
