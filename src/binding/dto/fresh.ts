/** A copy of an argument's default, so that what one handler does to it does not reach the next request. */
export function fresh(value: unknown): unknown {
  if (typeof value !== 'object' || value === null) return value;
  const entry = ([key, item]: [unknown, unknown]): [unknown, unknown] => [key, fresh(item)];
  switch (value.constructor) {
    case Array:
      return (value as unknown[]).map(fresh);
    case Object:
      return Object.fromEntries(Object.entries(value).map(entry)) as unknown;
    case Date:
      return new Date(value as Date);
    case Set:
      return new Set([...(value as Set<unknown>)].map(fresh));
    case Map:
      return new Map([...(value as Map<unknown, unknown>)].map(entry));
    default:
      return value;
  }
}
