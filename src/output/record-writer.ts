import { toJson } from './json';
import { isPlainText } from './json-writer';

/** Past about this many fields, `JSON.stringify` is the quicker. */
const MAX_FIELDS = 5;

/**
 * `toJson` for one route. Entering `JSON.stringify` costs more than writing a few scalars, so a small flat record is
 * written here. A route that has once returned anything else is not tried again.
 */
export function recordWriter(): (value: unknown) => string {
  const keys: string[] = [];
  const prefixes: string[] = [];
  let flat = true;

  function write(record: Record<string, unknown>): string | undefined {
    let json = '';
    let count = 0;
    for (const key in record) {
      // V8 drops this form of the check inside `for…in`, but not `Object.hasOwn`.
      if (count === MAX_FIELDS || !Object.prototype.hasOwnProperty.call(record, key)) return undefined;
      if (keys[count] !== key) {
        keys[count] = key;
        prefixes[count] = `${count === 0 ? '{' : ','}${JSON.stringify(key)}:`;
      }
      const text = scalar(record[key]);
      if (text === undefined) return undefined;
      json += (prefixes[count++] as string) + text;
    }
    return count === 0 ? '{}' : json + '}';
  }

  return (value) => {
    const json = flat && isRecord(value) ? write(value) : undefined;
    flat = json !== undefined;
    return json ?? toJson(value);
  };
}

function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value?.constructor === Object && !('toJSON' in value);
}

function scalar(value: unknown): string | undefined {
  if (typeof value === 'string') return isPlainText(value) ? `"${value}"` : JSON.stringify(value);
  if (typeof value === 'number') return Number.isFinite(value) ? String(value) : 'null';
  return typeof value === 'boolean' || value === null ? String(value) : undefined;
}
