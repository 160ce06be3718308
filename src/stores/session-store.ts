import { BoundedMap, detached, type Expiring, type MemoryStoreOptions } from './bounded-map';

/**
 * Where server-side sessions live. Provide one in any module to replace the default, which is in memory.
 * A method throws or rejects when the store is down.
 *
 * @example
 * providers: [{ provide: SessionStore, useClass: SqlSessionStore }]
 */
export abstract class SessionStore {
  /** The session's data, or `undefined` when it is unknown or has expired. */
  abstract get(id: string): string | undefined | Promise<string | undefined>;
  /** Keeps a new session for `ttl` milliseconds. */
  abstract set(id: string, data: string, ttl: number): void | Promise<void>;
  /** Like `set`, but only if the session still exists, so that a slow request cannot undo a sign-out. */
  abstract replace(id: string, data: string, ttl: number): boolean | Promise<boolean>;
  abstract delete(id: string): void | Promise<void>;
}

/**
 * The default `SessionStore`: this process's memory, 24 MiB unless `maxSize` says otherwise.
 *
 * @example
 * providers: [{ provide: SessionStore, useValue: new MemorySessionStore({ maxSize: 256 * 2 ** 20 }) }]
 */
export class MemorySessionStore extends SessionStore {
  readonly #sessions: BoundedMap<Expiring & { readonly data: string }>;

  constructor(options: MemoryStoreOptions = {}) {
    super();
    this.#sessions = new BoundedMap('MemorySessionStore', options, 24 * 2 ** 20);
  }

  get(id: string): string | undefined {
    return this.#sessions.get(id, Date.now())?.data;
  }

  set(id: string, data: string, ttl: number): void {
    if (!this.#sessions.set(id, { data: detached(data), expiresAt: Date.now() + ttl }, 2 * data.length)) {
      throw new RangeError("The session is larger than the MemorySessionStore's maxSize.");
    }
  }

  replace(id: string, data: string, ttl: number): boolean {
    if (this.get(id) === undefined) return false;
    this.set(id, data, ttl);
    return true;
  }

  delete(id: string): void {
    this.#sessions.delete(id);
  }
}
