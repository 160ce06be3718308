import type { Dialect } from '../drivers/sql';
import { promised, type Done, type Gate } from '../drivers/statement';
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
export function rawQuery(sql: string): object {
  const query = { kind: 'RawNode', sqlFragments: [sql], parameters: [] };
  return { sql, parameters: [], query, queryId: { queryId: 'holdfast' } };
}

/** Runs SQL past Kysely's log, which it hangs on each connection, and past whatever Holdfast has put there. */
export function quietly(connection: KyselyConnection): (sql: string) => unknown {
  const execute = read(Object.getPrototypeOf(connection), 'executeQuery') as Method;
  return (sql) => execute.call(connection, rawQuery(sql));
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
