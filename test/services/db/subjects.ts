import { sql as drizzleSql } from 'drizzle-orm';
import { drizzle } from 'drizzle-orm/node-postgres';
import { callbackTransactions, kyselyTransactions, pgTransactions } from 'holdfast/db';
import { Kysely, PostgresDialect, sql } from 'kysely';
import { Pool, type PoolConfig } from 'pg';
import { DataSource } from 'typeorm';
import type { Subject } from '../../db/contract';

export type Adapter = (config: PoolConfig) => Promise<Pick<Subject, 'factory' | 'sql' | 'close'> & { pool: Pool }>;

/** Each is set up as docs/databases.md shows, with no listener that the page does not ask for. */
export const adapters: Record<string, Adapter> = {
  async pg(config) {
    const pool = new Pool(config);
    const run = async (db, text) => (await db.query(text)).rows;
    return { pool, factory: pgTransactions(pool), sql: run, close: () => pool.end() };
  },

  async Kysely(config) {
    const pool = new Pool(config).on('error', () => {});
    const db = new Kysely<any>({ dialect: new PostgresDialect({ pool }) });
    const run = async (handle, text) => (await sql.raw(text).execute(handle)).rows;
    return { pool, factory: kyselyTransactions(db), sql: run, close: () => db.destroy() };
  },

  async Drizzle(config) {
    const pool = new Pool(config);
    const db = drizzle(pool);
    const factory = callbackTransactions(db, (work, { isolation, readOnly }) =>
      db.transaction(work, { isolationLevel: isolation, accessMode: readOnly ? 'read only' : 'read write' }),
    );
    const run = async (handle, text) => (await handle.execute(drizzleSql.raw(text))).rows;
    return { pool, factory, sql: run, close: () => pool.end() };
  },

  async TypeORM({ connectionString: url, ...extra }) {
    const source = await new DataSource({ type: 'postgres', url, extra, installExtensions: false }).initialize();
    const factory = callbackTransactions(source.manager, (work, { isolation, readOnly }) =>
      source.transaction(async (manager) => {
        if (isolation) await manager.query(`set transaction isolation level ${isolation}`);
        if (readOnly) await manager.query('set transaction read only');
        await work(manager);
      }),
    );
    const pool = (source.driver as any).master;
    return { pool, factory, sql: (manager, text) => manager.query(text), close: () => source.destroy() };
  },
};

/** A library that the callback adapter knows nothing of, with its connection out of sight and no guard of its own. */
export const unknownLibrary: Adapter = async (config) => {
  const pool = new Pool(config);
  const handle = (target) => ({ send: async (text: string) => (await target.query(text)).rows });
  const factory = callbackTransactions<ReturnType<typeof handle>, ReturnType<typeof handle>>(
    handle(pool),
    async (work, { isolation = 'read committed', readOnly }) => {
      const client = await pool.connect();
      try {
        await client.query(`begin isolation level ${isolation} ${readOnly ? 'read only' : ''}`);
        await work(handle(client));
        await client.query('commit');
      } catch (error) {
        await client.query('rollback');
        throw error;
      } finally {
        client.release();
      }
    },
    { execute: (inside, text) => inside.send(text) },
  );
  return { pool, factory, sql: (db, text) => db.send(text), close: () => pool.end() };
};
