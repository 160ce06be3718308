// What the measurement of idempotency keys needs from each kind of database.
import { hash } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import Sqlite from 'libsql';
import { createConnection } from 'mysql2/promise';
import { Client } from 'pg';
import { startMariaDb } from '../../support/mariadb';
import { startPostgres } from '../../support/postgres';

export const KEYS = 'holdfast_idempotency_keys';
export const KEY_PREFIX = '00000000-0000-4000-8000-';
export const storedKey = (index: number) => KEY_PREFIX + String(index).padStart(12, '0');

/** A row's id is the SHA-256 of its key between these two. If Holdfast's differs, the replays fail their check. */
const [BEFORE, AFTER] = ['["user","7",[],"', '"]'];
/** Seconds. Stored keys expire in the order of their rows, from 1 to 22 hours ahead, and a new key in 24. */
const [SOONEST, SPREAD, NEW] = [3600, 21 * 3600, 23 * 3600];

export interface Database {
  url: string;
  /** Runs one statement, and gives its rows. */
  query(sql: string): Promise<any[]>;
  /** Replaces the table's one row with copies of it, under the stored keys from 0 to `count - 1`. */
  fill(count: number): Promise<void>;
  /** The condition for a row that a request has made. */
  isNew: string;
  /** Statements that clear away deleted keys and renew the statistics. */
  tidy: string[];
  /** Statements that empty the route's own table and write out every changed page. */
  checkpoint: string[];
  close(): unknown;
}

export interface Engine {
  create(): Promise<Database>;
  close(): unknown;
}

async function postgres(): Promise<Engine> {
  const server = await startPostgres({ restartable: true });
  async function create(): Promise<Database> {
    const url = await server.createDatabase();
    const client = new Client({ connectionString: url });
    await client.connect();
    const query = async (sql: string) => (await client.query(sql)).rows;
    await query('CREATE TABLE events (id serial PRIMARY KEY, name text NOT NULL)');
    return {
      url,
      query,
      async fill(count) {
        await query(`WITH model AS (DELETE FROM ${KEYS} RETURNING *) INSERT INTO ${KEYS}
          SELECT sha256(convert_to('${BEFORE}${KEY_PREFIX}' || lpad(n::text, 12, '0') || '${AFTER}', 'UTF8')),
            request, response, now() + (${SOONEST} + n::float8 * ${SPREAD} / ${count}) * interval '1 second'
          FROM model, generate_series(0, ${count - 1}) n`);
      },
      isNew: `expires_at > now() + interval '${NEW} seconds'`,
      tidy: [`VACUUM (ANALYZE, INDEX_CLEANUP ON) ${KEYS}`],
      checkpoint: ['TRUNCATE events', 'CHECKPOINT'],
      close: () => client.end(),
    };
  }
  return { create, close: server.close };
}

async function mariadb(): Promise<Engine> {
  // The buffer pool is InnoDB's only cache in production, where PostgreSQL and SQLite count on the kernel's.
  const server = await startMariaDb(['--innodb-buffer-pool-size=1G', '--innodb-log-file-size=96M']);
  async function create(): Promise<Database> {
    const url = await server.createDatabase();
    const connection = await createConnection(url);
    const query = async (sql: string) => (await connection.query(sql))[0] as any[];
    await query('CREATE TABLE events (id int AUTO_INCREMENT PRIMARY KEY, name text NOT NULL)');
    return {
      url,
      query,
      async fill(count) {
        await query(`SELECT request, response INTO @request, @response FROM ${KEYS}`);
        await query(`DELETE FROM ${KEYS}`);
        await query(`INSERT INTO ${KEYS}
          SELECT unhex(sha2(concat('${BEFORE}${KEY_PREFIX}', lpad(seq, 12, '0'), '${AFTER}'), 256)),
            @request, @response, utc_timestamp(3) + INTERVAL (${SOONEST} + seq * ${SPREAD} / ${count}) SECOND
          FROM seq_0_to_${count - 1}`);
      },
      isNew: `expires_at > utc_timestamp(3) + INTERVAL ${NEW} SECOND`,
      tidy: ['SET GLOBAL innodb_max_purge_lag_wait = 0', `ANALYZE TABLE ${KEYS}`],
      checkpoint: ['TRUNCATE events', `FLUSH TABLES ${KEYS} FOR EXPORT`, 'UNLOCK TABLES'],
      close: () => connection.end(),
    };
  }
  return { create, close: server.close };
}

async function sqlite(): Promise<Engine> {
  const folder = mkdtempSync(join(tmpdir(), 'holdfast-sqlite-'));
  let files = 0;
  async function create(): Promise<Database> {
    const file = join(folder, `${files++}.db`);
    const database = new Sqlite(file);
    database.exec(`PRAGMA journal_mode = wal; PRAGMA synchronous = off; PRAGMA cache_size = -1000000;
      CREATE TABLE events (id integer PRIMARY KEY, name text NOT NULL)`);
    return {
      url: `sqlite:${file}`,
      query: async (sql) => database.prepare(sql).all(),
      async fill(count) {
        const ids = Array.from({ length: count }, (_, index) => hash('sha256', BEFORE + storedKey(index) + AFTER));
        database.exec(`CREATE TEMP TABLE model AS SELECT * FROM ${KEYS}; DELETE FROM ${KEYS}`);
        const copy = `INSERT INTO ${KEYS} SELECT unhex(value), request, response,
          (unixepoch() + ${SOONEST}) * 1000 + key * ${SPREAD * 1000} / ${count} FROM model, json_each(?)`;
        database.prepare(copy).run([JSON.stringify(ids)]);
      },
      isNew: `expires_at > (unixepoch() + ${NEW}) * 1000`,
      tidy: ['ANALYZE'],
      checkpoint: ['DELETE FROM events', 'PRAGMA wal_checkpoint(TRUNCATE)'],
      close: () => database.close(),
    };
  }
  return { create, close: () => rmSync(folder, { recursive: true, force: true }) };
}

export const engines = { PostgreSQL: postgres, MariaDB: mariadb, SQLite: sqlite };
