import { anythingExcluded, withoutExcluded } from './exclusions';

/** JSON without excluded fields. In a process that excludes nothing, it is `JSON.stringify` alone. */
export function toJson(value: unknown): string {
  return stringify(anythingExcluded() ? withoutExcluded(value) : value);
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
