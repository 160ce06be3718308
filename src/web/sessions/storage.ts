import {
  createCipheriv,
  createDecipheriv,
  createHmac,
  createSecretKey,
  hkdfSync,
  randomBytes,
  timingSafeEqual,
  type KeyObject,
} from 'node:crypto';
import type { SessionStore } from '../../stores/session-store';
import { deserialize, serialize, tooLarge, type Contents, type SessionStorage } from './contents';
import type { SessionCookie } from './cookie';

type Secret = string | Uint8Array;

/** The first key writes, and all of them read. */
type KeyRing = readonly [KeyObject, ...KeyObject[]];

/** Keys for one purpose and one cookie, so that what was made for another is worthless here. */
function deriveKeys(secrets: readonly Secret[], purpose: string, cookieName: string): KeyRing {
  const derive = (secret: Secret): KeyObject =>
    createSecretKey(Buffer.from(hkdfSync('sha256', secret, cookieName, `holdfast ${purpose}`, 32)));
  return secrets.map(derive) as unknown as KeyRing;
}

function recordOf(contents: Contents, cookie: SessionCookie): string {
  return serialize(contents, cookie.lifetime(contents.cookie));
}

const FORMAT = 'c1.';
const NONCE = 12;
const TAG = 16;
/** Browsers drop a cookie whose name and value are longer, and say nothing. */
const COOKIE_LIMIT = 4096;

/** Keeps a session in its cookie: `c1.`, then the nonce, the AES-256-GCM ciphertext and the tag in base64url. */
export class CookieStorage implements SessionStorage {
  readonly #keys: KeyRing;
  readonly #cookie: SessionCookie;

  constructor(secrets: readonly Secret[], cookie: SessionCookie) {
    this.#keys = deriveKeys(secrets, 'session cookie 1', cookie.name);
    this.#cookie = cookie;
  }

  load(cookie: string): Contents | undefined {
    const sealed = Buffer.from(cookie.slice(FORMAT.length), 'base64url');
    // Decoding skips what it does not know, so only the way back shows that the cookie is as it was issued.
    if (sealed.length <= NONCE + TAG || FORMAT + sealed.toString('base64url') !== cookie) return undefined;
    for (const key of this.#keys) {
      const text = open(sealed, key);
      if (text !== undefined) return deserialize(text);
    }
    return undefined;
  }

  checkSize(contents: Contents): void {
    const sealed = NONCE + Buffer.byteLength(recordOf(contents, this.#cookie)) + TAG;
    const size = `${this.#cookie.name}=${FORMAT}`.length + Math.ceil((sealed * 4) / 3);
    if (size > COOKIE_LIMIT) throw tooLarge(size, COOKIE_LIMIT, "Keep less in it, or use store: 'server'.");
  }

  save(contents: Contents): string {
    const nonce = randomBytes(NONCE);
    const cipher = createCipheriv('aes-256-gcm', this.#keys[0], nonce);
    const parts = [nonce, cipher.update(recordOf(contents, this.#cookie)), cipher.final(), cipher.getAuthTag()];
    return FORMAT + Buffer.concat(parts).toString('base64url');
  }

  remove(): void {
    // The server holds nothing.
  }
}

function open(sealed: Buffer, key: KeyObject): string | undefined {
  const decipher = createDecipheriv('aes-256-gcm', key, sealed.subarray(0, NONCE), { authTagLength: TAG });
  decipher.setAuthTag(sealed.subarray(-TAG));
  try {
    return Buffer.concat([decipher.update(sealed.subarray(NONCE, -TAG)), decipher.final()]).toString();
  } catch {
    return undefined;
  }
}

const COOKIE = /^s1\.([\w-]{24})\.([\w-]{43})$/;
const SIZE_LIMIT = 256 * 1024;

/** Keeps a session in the `SessionStore`. Its cookie is `s1.`, the id, a dot and the id's HMAC-SHA-256. */
export class ServerStorage implements SessionStorage {
  readonly #keys: KeyRing;
  readonly #cookie: SessionCookie;
  readonly #store: SessionStore;

  constructor(secrets: readonly Secret[], cookie: SessionCookie, store: SessionStore) {
    this.#keys = deriveKeys(secrets, 'session id 1', cookie.name);
    this.#cookie = cookie;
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
    const size = Buffer.byteLength(recordOf(contents, this.#cookie));
    if (size > SIZE_LIMIT) throw tooLarge(size, SIZE_LIMIT, 'Keep the data in a database, and its id in the session.');
  }

  async save(contents: Contents, loaded: Contents | undefined): Promise<string | undefined> {
    const { id } = contents;
    const maxAge = this.#cookie.lifetime(contents.cookie);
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

function withoutLoaded({ id, values, cookie }: Contents, loaded: Contents): Contents {
  return { id, cookie, values: new Map([...values].filter(([key, value]) => loaded.values.get(key) !== value)) };
}
