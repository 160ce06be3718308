import { createPool } from 'mysql2/promise';
import { Pool } from 'pg';
import { SCHEMA } from '../../db/contract';
import { startMariaDb } from '../../support/mariadb';
import { startPostgres } from '../../support/postgres';
import { until } from '../../support/process';
import { startProxy, type Proxy } from './proxy';

/** A database server with the table `items`, behind a proxy that can cut a connection. */
export interface Server {
  dialect: 'postgres' | 'mariadb';
  /** Its own address, past the proxy. */
  url: string;
  proxy: Proxy;
  outside(text: string): Promise<any[]>;
  /** The ids of the sessions that are in a transaction or a statement, but for the observer's. */
  busy(): Promise<number[]>;
  /** Ends those sessions, and waits until their clients can know. */
  kill(): Promise<void>;
  /** The URL of one more empty database. */
  createDatabase(): Promise<string>;
  /** A statement that runs for ten minutes. */
  sleep: string;
  close(): Promise<void>;
}

async function serve(
  dialect: Server['dialect'],
  database,
  observer,
  busy: string,
  kill: (id: number) => string,
): Promise<Server> {
  const proxy = await startProxy(database.url);
  const outside = (text: string) => observer.query(text).then((result) => result.rows ?? result[0]);
  const server: Server = {
    dialect,
    url: database.url,
    proxy,
    outside,
    createDatabase: database.createDatabase,
    busy: async () => (await outside(busy)).map(({ id }) => id),
    async kill() {
      for (const id of await until(async () => ((await server.busy()).length > 0 ? server.busy() : undefined)))
        await outside(kill(id));
      await until(async () => (await server.busy()).length === 0);
      await new Promise((resolve) => setTimeout(resolve, 50));
    },
    sleep: dialect === 'postgres' ? 'select 1 from pg_sleep(600)' : 'select sleep(600)',
    async close() {
      await observer.end();
      await proxy.close();
      await database.close();
    },
  };
  await outside(dialect === 'postgres' ? SCHEMA : 'create table items (id integer primary key, parent integer)');
  return server;
}

export async function servePostgres(): Promise<Server> {
  const database = await startPostgres();
  await database.query(`alter database ${new URL(database.url).pathname.slice(1)} set deadlock_timeout = 20`);
  const observer = new Pool({ connectionString: database.url, application_name: 'observer' });
  // Its `end` resolves before its sockets have closed, and the server's shutdown may reach one.
  observer.on('error', () => {});
  const busy = `select pid as id from pg_stat_activity where datname = current_database() and state <> 'idle'
    and backend_type = 'client backend' and application_name <> 'observer'`;
  return serve('postgres', database, observer, busy, (id) => `select pg_terminate_backend(${id})`);
}

export async function serveMariaDb(): Promise<Server> {
  const database = await startMariaDb();
  const observer = createPool({ uri: database.url, connectionLimit: 1 });
  // InnoDB's own table of transactions is a copy that goes stale while it is read often. This text is always fresh.
  const server = await serve('mariadb', database, observer, '', (id) => `kill ${id}`);
  server.busy = async () => {
    const [{ Status }] = await server.outside('show engine innodb status');
    const list: string = Status.slice(Status.indexOf('LIST OF TRANSACTIONS'));
    return [...list.matchAll(/---TRANSACTION [^\n]*ACTIVE[^]*?thread id (\d+)/g)].map(([, id]) => Number(id));
  };
  return server;
}
