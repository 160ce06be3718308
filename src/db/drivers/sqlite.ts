import type { SqlValue } from '../../transactions/own-sql';
import { hasMethods } from '../foreign-objects';
import type { SqliteConnection } from './sqlite-guard';
import { resultOf } from './values';

interface BetterSqlite {
  exec(sql: string): unknown;
  prepare(sql: string): {
    all(values: readonly SqlValue[]): unknown;
    run(values: readonly SqlValue[]): { changes: unknown };
  };
}

type Answer = (this: { changes?: number }, error: Error | null, rows?: unknown) => void;

interface Sqlite3 {
  exec(sql: string, answer: Answer): unknown;
  all(sql: string, values: readonly SqlValue[], answer: Answer): unknown;
  run(sql: string, values: readonly SqlValue[], answer: Answer): unknown;
}

const SELECT = /^select\b/i;

/** `sqlite3`, which alone has `serialize`, answers by a callback. `better-sqlite3` answers at once. */
export function sqliteConnection(connection: object): SqliteConnection {
  return hasMethods(connection, 'serialize', 'parallelize')
    ? withCallbacks(connection as Sqlite3)
    : atOnce(connection as BetterSqlite);
}

function atOnce(connection: BetterSqlite): SqliteConnection {
  return {
    exec: (sql) => connection.exec(sql),
    fetch(sql, values) {
      const statement = connection.prepare(sql);
      return SELECT.test(sql) ? resultOf(statement.all(values), 0) : resultOf([], statement.run(values).changes);
    },
  };
}

function withCallbacks(connection: Sqlite3): SqliteConnection {
  return {
    exec: (sql) =>
      new Promise((resolve, reject) => connection.exec(sql, (error) => (error ? reject(error) : resolve(undefined)))),
    fetch: (sql, values) =>
      new Promise((resolve, reject) => {
        connection[SELECT.test(sql) ? 'all' : 'run'](sql, values, function (error, rows) {
          if (error) reject(error);
          else resolve(resultOf(rows, this.changes));
        });
      }),
  };
}
