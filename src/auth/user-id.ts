export const ID_FIELDS = ['id', 'sub', '_id', 'userId', 'username', 'email', 'name'];

/** What tells one user from another, for rate limits. */
export function idOf(user: unknown): string | undefined {
  if (typeof user !== 'object' || user === null) return textOf(user);
  for (const field of ID_FIELDS) {
    const id = textOf(Reflect.get(user, field));
    if (id !== undefined) return id;
  }
  return undefined;
}

export function textOf(value: unknown): string | undefined {
  if (typeof value === 'number' || typeof value === 'bigint') return String(value);
  if (Buffer.isBuffer(value)) return value.toString('hex');
  // An id may be an object with a text form of its own, as MongoDB's are.
  const text = typeof value === 'object' ? (value as { toString?: () => unknown } | null)?.toString?.() : value;
  return typeof text === 'string' && text !== '' && text !== '[object Object]' ? text : undefined;
}
