// Holdfast's own statements, for the tables that it keeps in the user's database.

export type Dialect = 'postgres' | 'mysql' | 'sqlite';

export type SqlValue = string | number | Buffer;

export interface SqlResult {
  /** Select only text: a pool's type parsers, which are the user's, may change any other type. */
  readonly rows: readonly (readonly (string | null)[])[];
  /** How many rows it changed, as the database counts them. */
  readonly count: number;
}

export interface Sql {
  readonly dialect: Dialect;
  /** The places for `values` are written as the dialect writes them: `$1` on PostgreSQL, and otherwise `?`. */
  query(sql: string, values?: readonly SqlValue[]): Promise<SqlResult>;
}

/** On a transaction, it runs statements in it. On a factory, it runs each alone, on a connection from the pool. */
export const OWN_SQL = Symbol('own SQL');

export function ownSqlOf(holder: object): Sql | undefined {
  return (holder as { readonly [OWN_SQL]?: Sql })[OWN_SQL];
}
