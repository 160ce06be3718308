import { finished } from '../../transactions/failures';
import { SqliteGuard } from '../drivers/sqlite-guard';
import { streamStillOpen } from '../drivers/statement-queue';
import { descendsFrom, read, replace, view } from '../foreign-objects';
import {
  gateable,
  quietly,
  rawQuery,
  type KyselyConnection,
  type KyselyExecutor,
} from '../libraries/kysely-connection';
import type { FoundConnection } from './find-connection';
import type { Begun, OpenCallback } from './open-callback';

/** What the adapter uses of Kysely. The published types name no optional package. */
export interface Kysely {
  readonly isTransaction: boolean;
  connection(): { execute(work: (db: Kysely) => Promise<void>): Promise<void> };
  transaction(): TransactionBuilder;
  executeQuery(query: object): Promise<unknown>;
  getExecutor(): KyselyExecutor;
}

export interface TransactionBuilder {
  setIsolationLevel(level: string): TransactionBuilder;
  setAccessMode(mode: string): TransactionBuilder;
  execute(work: (db: Kysely) => Promise<void>): Promise<void>;
}

export interface KyselyRun {
  readonly callback: OpenCallback;
  readonly hold: (begun: Begun<Kysely>) => Promise<void>;
  readonly builder: TransactionBuilder;
  readonly found?: FoundConnection | undefined;
  /** Whether a caught error spoils a transaction, which out of sight of the connection only a statement shows. */
  readonly spoils?: boolean;
}

function executorOf(db: Kysely): (sql: string) => Promise<unknown> {
  return (sql) => db.executeQuery(rawQuery(sql));
}

/** Runs one transaction on `pinned`, which is a handle on one connection, under a guard if that is in reach. */
export async function transact(pinned: Kysely, setup: KyselyRun): Promise<void> {
  const { hold, builder, found, spoils } = setup;
  const connection = await pinned.getExecutor().provideConnection((it) => Promise.resolve(it));
  // Other dialects of SQLite are remote, and end a transaction by no SQL.
  if (found !== undefined || descendsFrom(connection, 'SqliteConnection')) return guarded(pinned, connection, setup);
  return builder.execute((db) => {
    const execute = executorOf(db);
    return hold({ db, execute, probe: spoils === true ? () => execute('select 1') : undefined });
  });
}

/**
 * A stream that its reader has left keeps Kysely's lock on the transaction, so Kysely would never get to end it. The guard
 * does that, and what Kysely may send later goes to a stand-in, which refuses it.
 */
async function guarded(
  pinned: Kysely,
  real: KyselyConnection,
  { callback, hold, builder, found }: KyselyRun,
): Promise<void> {
  let [target, streams, over] = [real, 0, false];
  let restore: (() => void) | undefined;
  const own: KyselyConnection = {
    executeQuery: (query) => (over ? Promise.reject(finished()) : target.executeQuery(query)),
    async *streamQuery(query, chunkSize) {
      if (over) throw finished();
      streams += 1;
      try {
        yield* target.streamQuery(query, chunkSize);
      } finally {
        streams -= 1;
      }
    },
  };
  const standIn = view(real, (member) =>
    member === 'executeQuery' || member === 'streamQuery' ? read(own, member) : undefined,
  );
  const unpin = replace(pinned.getExecutor(), { provideConnection: (use: (it: object) => unknown) => use(standIn) });
  const adopt = async (): Promise<void> => {
    if (found === undefined) {
      target = gateable(real)(callback.adopt(new SqliteGuard(quietly(real))));
      return;
    }
    const { driver, connection } = found;
    const guard = driver.guard(connection);
    await guard.adopt?.();
    restore = replace(connection, driver.methods(connection, callback.adopt(guard)));
  };
  const unfinished = (): Error | undefined => (streams > 0 ? streamStillOpen() : undefined);
  try {
    await new Promise<void>((resolve, reject) => {
      const work = async (db: Kysely): Promise<void> => {
        await adopt();
        await hold({ db, execute: executorOf(db), unfinished }).catch((error: unknown) => {
          if (streams > 0) reject(error);
          throw error;
        });
      };
      builder.execute(work).then(resolve, reject);
    });
  } finally {
    over = true;
    await callback.letGo();
    restore?.();
    unpin();
  }
}
