import { createCipheriv, createDecipheriv, randomBytes, type KeyObject } from 'node:crypto';
import { deserialize, serialize, tooLarge, type Contents, type SessionStorage } from './contents';
import { deriveKeys, type KeyRing, type Secret } from './keys';

const FORMAT = 'c1.';
const NONCE = 12;
const TAG = 16;
/** Browsers drop a cookie whose name and value are longer, and say nothing. */
const COOKIE_LIMIT = 4096;

/** Keeps a session in its cookie: `c1.`, then the nonce, the AES-256-GCM ciphertext and the tag in base64url. */
export class CookieStorage implements SessionStorage {
  readonly #keys: KeyRing;
  readonly #name: string;
  readonly #maxAge: number;

  constructor(secrets: readonly Secret[], name: string, maxAge: number) {
    this.#keys = deriveKeys(secrets, 'session cookie 1', name);
    this.#name = name;
    this.#maxAge = maxAge;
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
    const sealed = NONCE + Buffer.byteLength(serialize(contents, this.#maxAge)) + TAG;
    const size = `${this.#name}=${FORMAT}`.length + Math.ceil((sealed * 4) / 3);
    if (size > COOKIE_LIMIT) throw tooLarge(size, COOKIE_LIMIT, "Keep less in it, or use store: 'server'.");
  }

  save(contents: Contents): string {
    const nonce = randomBytes(NONCE);
    const cipher = createCipheriv('aes-256-gcm', this.#keys[0], nonce);
    const parts = [nonce, cipher.update(serialize(contents, this.#maxAge)), cipher.final(), cipher.getAuthTag()];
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
