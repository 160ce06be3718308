import { hash, timingSafeEqual } from 'node:crypto';

/**
 * Compares two secrets in constant time. A missing or empty one matches nothing, so an unset variable lets nobody in.
 *
 * @example
 * apiKeyAuth({ verify: (key) => secretsEqual(key, process.env.API_KEY) && { id: 'billing' } });
 */
export function secretsEqual(given: string | null | undefined, expected: string | null | undefined): boolean {
  if (typeof given !== 'string' || typeof expected !== 'string' || expected === '') return false;
  // Digests have one length, which `timingSafeEqual` needs.
  return timingSafeEqual(hash('sha256', given, 'buffer'), hash('sha256', expected, 'buffer'));
}
