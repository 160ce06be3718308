import type { Sandbox } from './sandbox';

const CONNECTIONS = 'from information_schema.processlist';
const VICTIMS = { one: 'order by rand() limit 1', sleeping: "and info like 'select sleep%'", all: '' };

/** A database. The server's connections are those that use it, so the run's own do not. */
export async function mariaDbSandbox(url: string, name: string): Promise<Sandbox> {
  // Only a run on MariaDB needs this package.
  const { createPool } = await import('mysql2/promise');
  const db = createPool({ uri: url, connectionLimit: 2 });
  const query = async <Row>(sql: string) => (await db.query(sql))[0] as Row[];
  await query(`create database ${name}`).catch(async (error: unknown) => {
    await db.end();
    throw error;
  });

  async function kill(which: keyof typeof VICTIMS): Promise<number> {
    let killed = 0;
    for (const { id } of await query<{ id: number }>(
      `select id ${CONNECTIONS} where db = '${name}' ${VICTIMS[which]}`,
    )) {
      try {
        await query(`kill connection ${id}`);
        killed += 1;
      } catch (error) {
        if ((error as { code?: string }).code !== 'ER_NO_SUCH_THREAD') throw error;
      }
    }
    return killed;
  }

  const { hostname, port } = new URL(url);
  return {
    address: { host: hostname.replace(/^\[|\]$/g, ''), port: Number(port || 3306) },
    url: (proxyPort) => Object.assign(new URL(url), { host: `127.0.0.1:${proxyPort}`, pathname: `/${name}` }).href,
    table: (table) => `${name}.${table}`,
    query,
    async connections() {
      const rows = await query<{ command: string; info: string | null; trx_state: string | null }>(
        `select command, info, trx_state ${CONNECTIONS}
         left join information_schema.innodb_trx on trx_mysql_thread_id = id where db = '${name}'`,
      );
      return rows.map(({ command, info, trx_state }) => {
        if (command !== 'Sleep') return { busy: `active: ${info}` };
        return { busy: trx_state === null ? undefined : 'idle in transaction' };
      });
    },
    kill,
    async remove() {
      await kill('all');
      await query(`drop database ${name}`);
      await db.end();
    },
  };
}
