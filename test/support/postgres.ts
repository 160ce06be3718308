import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { chownSync, existsSync, mkdtempSync, readdirSync, realpathSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { Client } from 'pg';
import { findProgram, freePort, launch, runOk, type Running } from './process';

export interface Postgres {
  /** An empty database. */
  url: string;
  host: string;
  port: number;
  /** Runs SQL in that database, on a connection of its own, and gives the rows. */
  query<Row = any>(sql: string, values?: unknown[]): Promise<Row[]>;
  /** The URL of one more empty database. */
  createDatabase(): Promise<string>;
  /** Takes the server down and keeps its data; `'immediate'` is a crash. Needs `{ restartable: true }`. */
  stop(mode?: 'fast' | 'immediate'): Promise<void>;
  /** Brings it back on the same port. */
  start(): Promise<void>;
  restart(mode?: 'fast' | 'immediate'): Promise<void>;
  /** Removes everything. Call it in `afterAll`. */
  close(): Promise<void>;
}

type Server = Pick<Postgres, 'url' | 'stop' | 'start' | 'close'>;

/** An empty database: on the server in `DATABASE_URL` if that is set and no restart is needed, else on a throwaway one. */
export async function startPostgres({ restartable = false } = {}): Promise<Postgres> {
  const given = restartable ? undefined : process.env.DATABASE_URL;
  const server = given ? borrow(given) : await launchServer();
  const created: string[] = [];

  async function createDatabase(): Promise<string> {
    const name = `holdfast_test_${randomBytes(6).toString('hex')}`;
    await query(server.url, `CREATE DATABASE ${name}`);
    created.push(name);
    return Object.assign(new URL(server.url), { pathname: `/${name}` }).href;
  }

  const url = await createDatabase();
  return {
    url,
    host: new URL(url).hostname,
    port: Number(new URL(url).port || 5432),
    query: (sql, values) => query(url, sql, values),
    createDatabase,
    stop: server.stop,
    start: server.start,
    async restart(mode) {
      await server.stop(mode);
      await server.start();
    },
    async close() {
      if (given) for (const name of created.splice(0)) await query(given, `DROP DATABASE ${name} WITH (FORCE)`);
      await server.close();
    },
  };
}

async function query(connectionString: string, sql: string, values?: unknown[]): Promise<any[]> {
  const client = new Client({ connectionString });
  await client.connect();
  try {
    return (await client.query(sql, values)).rows;
  } finally {
    await client.end();
  }
}

function borrow(url: string): Server {
  const refuse = () => Promise.reject(new Error('To stop the server, use startPostgres({ restartable: true }).'));
  return { url, stop: refuse, start: refuse, close: () => Promise.resolve() };
}

async function launchServer(): Promise<Server> {
  const debian = '/usr/lib/postgresql';
  const versions = existsSync(debian) ? readdirSync(debian).sort((a, b) => Number(b) - Number(a)) : [];
  const folders = versions.map((version) => join(debian, version, 'bin'));
  const initdb = realpathSync(findProgram('initdb', 'postgresql', folders));

  const folder = mkdtempSync(join(tmpdir(), 'holdfast-postgres-'));
  // PostgreSQL refuses to run as root.
  const id = (flag: string) => Number(execFileSync('id', [flag, 'nobody'], { encoding: 'utf8' }));
  const user = process.getuid?.() === 0 ? { uid: id('-u'), gid: id('-g') } : undefined;
  if (user) chownSync(folder, user.uid, user.gid);
  const options = { ...user, cwd: folder, env: { LC_ALL: 'C' } };
  await runOk(initdb, ['-D', folder, '-U', 'postgres', '-A', 'trust', '-E', 'UTF8', '--no-sync'], options);

  const port = await freePort();
  const settings = ['listen_addresses=127.0.0.1', 'unix_socket_directories=', 'max_connections=200', 'fsync=off'];
  const args = ['-D', folder, '-p', String(port), ...settings.flatMap((setting) => ['-c', setting])];
  let running: Running | undefined;
  const server: Server = {
    url: `postgres://postgres@127.0.0.1:${port}/postgres`,
    async start() {
      running ??= launch(join(dirname(initdb), 'postgres'), args, options);
      await running.waitFor(/ready to accept connections/);
    },
    async stop(mode = 'fast') {
      await running?.stop(mode === 'fast' ? 'SIGINT' : 'SIGQUIT');
      running = undefined;
    },
    async close() {
      await server.stop();
      rmSync(folder, { recursive: true, force: true });
    },
  };
  await server.start();
  return server;
}
