import { execFileSync } from 'node:child_process';
import { chownSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { findProgram, freePort, launch } from './process';

export interface PgBouncer {
  /** The same database, through PgBouncer. */
  url: string;
  /** Removes everything. Call it in `afterAll`, before closing PostgreSQL. */
  close(): Promise<void>;
}

/** PgBouncer in transaction mode before one database, to which it opens at most `poolSize` connections. */
export async function startPgBouncer(postgresUrl: string, { poolSize = 4 } = {}): Promise<PgBouncer> {
  const program = findProgram('pgbouncer', 'pgbouncer');
  const target = new URL(postgresUrl);
  const database = target.pathname.slice(1);
  const login = {
    host: target.hostname,
    port: target.port || '5432',
    user: decodeURIComponent(target.username) || 'postgres',
    password: decodeURIComponent(target.password),
  };
  const pairs = Object.entries(login).flatMap(([key, value]) => (value ? `${key}='${value.replace(/'/g, "''")}'` : []));

  const port = await freePort();
  const folder = mkdtempSync(join(tmpdir(), 'holdfast-pgbouncer-'));
  const file = join(folder, 'pgbouncer.ini');
  const lines = [
    '[databases]',
    `${database} = ${pairs.join(' ')}`,
    '[pgbouncer]',
    'listen_addr = 127.0.0.1',
    `listen_port = ${port}`,
    'unix_socket_dir =',
    'auth_type = any',
    'pool_mode = transaction',
    `default_pool_size = ${poolSize}`,
    'max_client_conn = 200',
    // In turn, so that code which counts on keeping its server connection between transactions fails at once.
    'server_round_robin = 1',
    'log_connections = 0',
    'log_disconnections = 0',
  ];
  writeFileSync(file, `${lines.join('\n')}\n`);

  // PgBouncer refuses to run as root.
  const id = (flag: string) => Number(execFileSync('id', [flag, 'nobody'], { encoding: 'utf8' }));
  const user = process.getuid?.() === 0 ? { uid: id('-u'), gid: id('-g') } : undefined;
  if (user) for (const path of [folder, file]) chownSync(path, user.uid, user.gid);

  const running = launch(program, [file], { ...user, cwd: folder });
  async function close(): Promise<void> {
    // What SIGTERM waits for depends on the version.
    await running.stop('SIGKILL');
    rmSync(folder, { recursive: true, force: true });
  }
  try {
    await running.waitFor(/process up/);
  } catch (error) {
    await close();
    throw error;
  }
  return { url: `postgres://${encodeURIComponent(login.user)}@127.0.0.1:${port}/${database}`, close };
}
