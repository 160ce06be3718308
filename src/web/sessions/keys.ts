import { createSecretKey, hkdfSync, type KeyObject } from 'node:crypto';

export type Secret = string | Uint8Array;

/** The first key writes, and all of them read. */
export type KeyRing = readonly [KeyObject, ...KeyObject[]];

/** Keys for one purpose and one cookie, so that what was made for another is worthless here. */
export function deriveKeys(secrets: readonly Secret[], purpose: string, cookieName: string): KeyRing {
  const derive = (secret: Secret): KeyObject =>
    createSecretKey(Buffer.from(hkdfSync('sha256', secret, cookieName, `holdfast ${purpose}`, 32)));
  return secrets.map(derive) as unknown as KeyRing;
}
