import { anythingExcluded } from './exclusions';
import { sendable } from './sendable';
import { TooDeepError } from './unsendable';

/** JSON without excluded fields, and with a `Map` as an object and a `Set` as an array. */
export function toJson(value: unknown): string {
  try {
    return stringify(sendable(value));
  } catch (error) {
    // With nothing to hide, `JSON.stringify` may go deeper, or name the circle.
    if (error instanceof TooDeepError && !anythingExcluded()) return stringify(value);
    throw error;
  }
}

/** `JSON.stringify`, with a `bigint` as decimal text. */
export function stringify(value: unknown): string {
  let json: string | undefined;
  try {
    json = JSON.stringify(value);
  } catch (error) {
    // A replacer makes every value several times slower, so only a value that needs one gets it.
    if (!String(error).includes('BigInt')) throw error;
    json = JSON.stringify(value, (_key, field: unknown) => (typeof field === 'bigint' ? String(field) : field));
  }
  if (typeof json !== 'string') throw new TypeError(`A value of the type ${typeof value} cannot be sent as JSON.`);
  return json;
}
