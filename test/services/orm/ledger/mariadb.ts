import { randomUUID } from 'node:crypto';
import { createConnection, type Connection } from 'mysql2/promise';
import type { Statements } from '../../../../samples/ledger/src/fault-run/faults';

/** The ledger's tables, and one on which to deadlock. */
export const MARIADB_SCHEMA = [
  `create table if not exists accounts (
    id integer primary key auto_increment,
    balance bigint not null check (balance >= 0))`,
  `create table if not exists transfers (
    id varchar(64) collate utf8mb4_bin primary key,
    source integer not null references accounts (id),
    target integer not null references accounts (id),
    amount integer not null check (amount > 0))`,
  'create table if not exists contested (id varchar(64) primary key)',
];

type Query = (sql: string) => Promise<any>;

export function mariaDbStatements(url: string, query: Query): Statements {
  const table = `${new URL(url).pathname.slice(1)}.contested`;

  /** Runs `work` with a second connection. That uses no database, so the run does not take it for one of the pool's. */
  async function withRival(work: (rival: Connection) => Promise<boolean>): Promise<boolean> {
    const rival = await createConnection(Object.assign(new URL(url), { pathname: '' }).href);
    try {
      return await work(rival);
    } finally {
      rival.destroy();
    }
  }

  async function loseDeadlock(rival: Connection): Promise<boolean> {
    const key = randomUUID();
    const insert = (...ids: unknown[]) => `insert into ${table} values ${ids.map((id) => `('${key} ${id}')`).join()}`;
    // InnoDB rolls back the transaction that has written less.
    await rival.query('begin');
    await rival.query(insert(...Array(50).keys()));
    try {
      await query(insert('mine'));
      // Outside a transaction the row above is stored already. The rival then fails, and must let go of its own.
      rival.query(insert('mine')).catch(() => rival.destroy());
      await query(insert(0));
      return false;
    } catch (error) {
      return (error as { code?: string }).code === 'ER_LOCK_DEADLOCK';
    }
  }

  // Holdfast does not send KILL inside a transaction.
  async function kill(rival: Connection): Promise<boolean> {
    const [{ id }] = await query('select connection_id() as id');
    await rival.query(`kill connection ${id}`);
    return true;
  }

  return {
    sleep: () => query('select sleep(600)'),
    // Most errors undo only their statement here. A deadlock undoes the transaction, and later statements autocommit.
    fail: () => withRival(loseDeadlock),
    failsFirst: true,
    kill: () => withRival(kill),
  };
}
