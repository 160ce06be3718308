import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import type { Logger } from 'holdfast';
import { Kysely, Migrator, PostgresDialect, SqliteDialect, type Dialect } from 'kysely';
import Sqlite from 'libsql';
import { Pool } from 'pg';
import type { Config } from '../config/config';
import { migrations } from './migrations';
import type { Db, Tables } from './tables';

export interface Database {
  db: Db;
  /** Absent on SQLite. */
  pool: Pool | undefined;
}

/** Connects, and applies the migrations that the database lacks. One that a later version has migrated is refused. */
export async function openDatabase({ databaseUrl, dataDir }: Config, logger: Logger): Promise<Database> {
  const pool = databaseUrl ? postgres(databaseUrl, logger) : undefined;
  const db = new Kysely<Tables>({ dialect: pool ? new PostgresDialect({ pool }) : sqlite(dataDir) });
  const provider = { getMigrations: async () => migrations(databaseUrl ? 'postgres' : 'sqlite') };
  const { error } = await new Migrator({ db, provider }).migrateToLatest();
  if (error) {
    await db.destroy();
    throw error;
  }
  return { db, pool };
}

function postgres(connectionString: string, logger: Logger): Pool {
  const pool = new Pool({ connectionString, connectionTimeoutMillis: 5000 });
  // Without a listener, an idle connection that the server drops would end the process.
  pool.on('error', (err) => logger.warn({ err }, 'An idle database connection was lost'));
  return pool;
}

function sqlite(dataDir: string): Dialect {
  mkdirSync(dataDir, { recursive: true, mode: 0o700 });
  const database = new Sqlite(join(dataDir, 'conduit.db'));
  database.exec('pragma foreign_keys = on; pragma busy_timeout = 5000');
  return new SqliteDialect({ database });
}
