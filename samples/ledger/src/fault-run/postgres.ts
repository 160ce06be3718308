import { Client, Pool } from 'pg';
import type { Sandbox } from './sandbox';

const CONNECTIONS = 'from pg_stat_activity where application_name = $1';
const VICTIMS = { one: 'order by random() limit 1', sleeping: "and query like 'select pg_sleep%'", all: '' };

/** A schema. The server's connections are known by their application name. */
export async function postgresSandbox(url: string, name: string): Promise<Sandbox> {
  const db = new Pool({ connectionString: url, max: 2 });
  await db.query(`create schema ${name}`);
  const { host, port } = new Client({ connectionString: url });

  function through(proxyPort: number): string {
    const address = new URL(url);
    address.searchParams.set('host', '127.0.0.1');
    address.searchParams.set('port', String(proxyPort));
    address.searchParams.set('options', `-c search_path=${name}`);
    address.searchParams.set('application_name', name);
    return address.href;
  }

  async function kill(which: keyof typeof VICTIMS): Promise<number> {
    const sql = `select pg_terminate_backend(pid) from (select pid ${CONNECTIONS} ${VICTIMS[which]}) victim`;
    return (await db.query(sql, [name])).rows.length;
  }

  return {
    address: host.startsWith('/') ? { path: `${host}/.s.PGSQL.${port}` } : { host, port },
    url: through,
    table: (table) => `${name}.${table}`,
    query: async (sql) => (await db.query(sql)).rows,
    async connections() {
      const { rows } = await db.query(`select state, query ${CONNECTIONS}`, [name]);
      return rows.map(({ state, query }) => ({ busy: state === 'idle' ? undefined : `${state}: ${query}` }));
    },
    kill,
    async remove() {
      await kill('all');
      await db.query(`drop schema ${name} cascade`);
      await db.end();
    },
  };
}
