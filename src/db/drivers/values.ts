import type { SqlResult, SqlValue } from '../../transactions/own-sql';

/** A driver's answer as Holdfast reads it. Its rows may be lists or objects, and its text may come as bytes. */
export function resultOf(rows: unknown, count: unknown): SqlResult {
  const cells = (row: object): (string | null)[] =>
    Object.values<string | Buffer | null>(row as never).map((cell) => (cell === null ? null : String(cell)));
  return { rows: Array.isArray(rows) ? rows.map(cells) : [], count: Number(count ?? 0) };
}

/**
 * Writes values into a statement for MySQL, all but numbers in hexadecimal. The driver's own escaping depends on the
 * server's SQL mode and can be replaced by the user, and preparing a statement would cost a round trip.
 */
export function withMysqlValues(sql: string, values: readonly SqlValue[]): string {
  let at = 0;
  return sql.replace(/`[^`]*`|\?/g, (token) => {
    if (token !== '?') return token;
    const value = values[at++] as SqlValue;
    if (typeof value === 'number') return String(value);
    return typeof value === 'string'
      ? `_utf8mb4 X'${Buffer.from(value).toString('hex')}'`
      : `X'${value.toString('hex')}'`;
  });
}
