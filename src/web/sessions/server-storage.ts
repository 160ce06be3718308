import { createHmac, timingSafeEqual, type KeyObject } from 'node:crypto';
import type { SessionStore } from '../../stores/session-store';
import { deserialize, serialize, tooLarge, type Contents, type SessionStorage } from './contents';
import { deriveKeys, type KeyRing, type Secret } from './keys';

const COOKIE = /^s1\.([\w-]{24})\.([\w-]{43})$/;
const SIZE_LIMIT = 256 * 1024;

/** Keeps a session in the `SessionStore`. Its cookie is `s1.`, the id, a dot and the id's HMAC-SHA-256. */
export class ServerStorage implements SessionStorage {
  readonly #keys: KeyRing;
  readonly #maxAge: number;
  readonly #store: SessionStore;

  constructor(secrets: readonly Secret[], name: string, maxAge: number, store: SessionStore) {
    this.#keys = deriveKeys(secrets, 'session id 1', name);
    this.#maxAge = maxAge;
    this.#store = store;
  }

  async load(cookie: string): Promise<Contents | undefined> {
    const [, id, signature] = COOKIE.exec(cookie) ?? [];
    if (id === undefined || signature === undefined) return undefined;
    if (!this.#keys.some((key) => timingSafeEqual(Buffer.from(sign(id, key)), Buffer.from(signature))))
      return undefined;
    const text = await this.#store.get(id);
    return text === undefined ? undefined : deserialize(text);
  }

  checkSize(contents: Contents): void {
    const size = Buffer.byteLength(serialize(contents, this.#maxAge));
    if (size > SIZE_LIMIT) throw tooLarge(size, SIZE_LIMIT, 'Keep the data in a database, and its id in the session.');
  }

  async save(contents: Contents, loaded: Contents | undefined): Promise<string | undefined> {
    const { id } = contents;
    const maxAge = this.#maxAge;
    if (loaded === undefined) {
      await this.#store.set(id, serialize(contents, maxAge), maxAge);
    } else if (loaded.id === id) {
      if (!(await this.#store.replace(id, serialize(contents, maxAge), maxAge))) return undefined;
    } else {
      // If the old session has ended meanwhile, its values must not live on under the new id.
      const ended = (await this.#store.get(loaded.id)) === undefined;
      await this.#store.set(id, serialize(ended ? withoutLoaded(contents, loaded) : contents, maxAge), maxAge);
      await this.#store.delete(loaded.id);
    }
    return `s1.${id}.${sign(id, this.#keys[0])}`;
  }

  remove(id: string): void | Promise<void> {
    return this.#store.delete(id);
  }
}

function sign(id: string, key: KeyObject): string {
  return createHmac('sha256', key).update(id).digest('base64url');
}

function withoutLoaded({ id, values }: Contents, loaded: Contents): Contents {
  return { id, values: new Map([...values].filter(([key, value]) => loaded.values.get(key) !== value)) };
}
