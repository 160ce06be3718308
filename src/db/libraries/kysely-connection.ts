import type { Sql, SqlResult, SqlValue } from '../../transactions/own-sql';
import type { Dialect } from '../drivers/sql';
import type { SqliteConnection } from '../drivers/sqlite-guard';
import { promised, type Done, type Gate } from '../drivers/statement';
import { resultOf, withMysqlValues } from '../drivers/values';
import { descendsFrom, original, read, type Method } from '../foreign-objects';

export interface KyselyConnection {
  executeQuery(query: object): Promise<unknown>;
  streamQuery(query: object, chunkSize?: number): AsyncIterableIterator<unknown>;
}

export interface KyselyExecutor {
  readonly adapter: object;
  provideConnection<T>(use: (connection: KyselyConnection) => Promise<T>): Promise<T>;
}

const ADAPTERS = { PostgresAdapter: 'postgres', MysqlAdapter: 'mysql', SqliteAdapter: 'sqlite' } as const;

export function dialectOf({ adapter }: KyselyExecutor): Dialect | undefined {
  return Object.entries(ADAPTERS).find(([name]) => descendsFrom(adapter, name))?.[1];
}

/** What `CompiledQuery.raw` makes, without loading a second copy of Kysely. */
export function rawQuery(sql: string, parameters: readonly SqlValue[] = []): object {
  const query = { kind: 'RawNode', sqlFragments: [sql], parameters: [] };
  return { sql, parameters, query, queryId: { queryId: 'holdfast' } };
}

/** Holdfast's own statements, through a function that runs one of Kysely's queries. */
export function sqlThrough(dialect: Dialect, execute: (query: object) => unknown): Sql {
  const query = async (sql: string, values: readonly SqlValue[] = []): Promise<SqlResult> => {
    const result = await execute(dialect === 'mysql' ? rawQuery(withMysqlValues(sql, values)) : rawQuery(sql, values));
    return resultOf(read(result, 'rows'), read(result, 'numAffectedRows'));
  };
  return { dialect, query };
}

/** Runs SQL past Kysely's log, which it hangs on each connection, and past whatever Holdfast has put there. */
export function quietly(connection: KyselyConnection): SqliteConnection {
  const execute = (read(Object.getPrototypeOf(connection), 'executeQuery') as Method).bind(connection);
  const own = sqlThrough('sqlite', execute);
  return { exec: (sql) => execute(rawQuery(sql)), fetch: (sql, values) => own.query(sql, values) };
}

/** Gives a function that remakes the connection's methods, as they are now, to pass through a gate. */
export function gateable(connection: KyselyConnection): (gate: Gate) => KyselyConnection {
  const [execute, stream] = [original(connection, 'executeQuery'), original(connection, 'streamQuery')];
  const sqlOf = (query: object): string => String(read(query, 'sql'));
  return (gate) => ({
    executeQuery: (query) =>
      promised(
        gate,
        sqlOf(query),
        () => execute(query),
        () => ({ rows: [] }),
      ),
    async *streamQuery(query, chunkSize) {
      const rows = stream(query, chunkSize) as AsyncGenerator;
      const state: { reading: boolean; error?: Error | undefined } = { reading: true };
      const done = await new Promise<Done>((start, refuse) => {
        const settle = (error: Error | undefined): void => {
          state.error ??= error;
          void rows.return(undefined);
          refuse(error ?? new Error('A statement that controls the transaction cannot be streamed.'));
        };
        gate({ sql: sqlOf(query), start, settle, reading: () => state.reading, paused: () => true });
      });
      try {
        yield* rows;
      } catch (error) {
        state.error ??= error as Error;
      } finally {
        state.reading = false;
        done(state.error);
      }
      if (state.error !== undefined) throw state.error;
    },
  });
}
