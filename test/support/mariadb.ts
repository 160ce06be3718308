import { randomBytes } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createConnection } from 'mysql2/promise';
import { findProgram, freePort, launch, runOk, type Running } from './process';

export interface MariaDb {
  /** An empty database. */
  url: string;
  host: string;
  port: number;
  /** Runs SQL in that database, on a connection of its own, and gives the rows. It may be several statements. */
  query<Row = any>(sql: string, values?: unknown[]): Promise<Row[]>;
  /** The URL of one more empty database. */
  createDatabase(): Promise<string>;
  /** Removes everything. Call it in `afterAll`. */
  close(): Promise<void>;
}

const SETTINGS = [
  '--character-set-server=utf8mb4',
  '--skip-name-resolve',
  '--max-connections=300',
  '--innodb-buffer-pool-size=64M',
  '--innodb-log-file-size=16M',
  '--innodb-flush-log-at-trx-commit=0',
  '--innodb-flush-method=nosync',
  '--innodb-doublewrite=0',
  '--innodb-use-native-aio=0',
  '--debug-no-sync',
];

/** An empty database on a throwaway server. `settings` are flags of `mariadbd`, which win over the usual ones. */
export async function startMariaDb(settings: string[] = []): Promise<MariaDb> {
  const install = findProgram('mariadb-install-db', 'mariadb-server');
  const mariadbd = findProgram('mariadbd', 'mariadb-server');
  const folder = mkdtempSync(join(tmpdir(), 'holdfast-mariadb-'));
  // A server that starts deletes the temporary tables that it finds, so each has a folder of its own for them.
  const common = ['--no-defaults', `--datadir=${join(folder, 'data')}`, `--tmpdir=${folder}`, ...SETTINGS];
  // MariaDB runs as root only when it is told to.
  if (process.getuid?.() === 0) common.push('--user=root');

  const host = '127.0.0.1';
  let running: Running | undefined;
  async function close(): Promise<void> {
    await running?.stop('SIGKILL');
    rmSync(folder, { recursive: true, force: true });
  }

  try {
    await runOk(install, [...common, '--auth-root-authentication-method=normal', '--skip-test-db'], { cwd: folder });
    const port = await freePort();
    const address = [`--bind-address=${host}`, `--port=${port}`, `--socket=${join(folder, 'socket')}`];
    running = launch(mariadbd, [...common, ...settings, ...address], { cwd: folder });
    await running.waitFor(/ready for connections/);

    const server = `mysql://root@${host}:${port}`;
    const createDatabase = async (): Promise<string> => {
      const name = `holdfast_test_${randomBytes(6).toString('hex')}`;
      await query(server, `CREATE DATABASE ${name}`);
      return `${server}/${name}`;
    };
    const url = await createDatabase();
    return { url, host, port, query: (sql, values) => query(url, sql, values), createDatabase, close };
  } catch (error) {
    await close();
    throw error;
  }
}

async function query(uri: string, sql: string, values?: unknown[]): Promise<any[]> {
  const connection = await createConnection({ uri, multipleStatements: true });
  try {
    const [rows] = await connection.query(sql, values);
    return Array.isArray(rows) ? rows : [];
  } finally {
    await connection.end();
  }
}
