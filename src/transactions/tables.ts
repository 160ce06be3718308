import { setTimeout as pause } from 'node:timers/promises';
import { problem, StartupError } from '../errors/problems';
import { messageOf } from '../errors/status-of';
import type { Dialect, Sql } from './own-sql';

/** One of the tables that Holdfast keeps in the user's database. */
export interface Table {
  readonly name: string;
  /** It goes up with any change to the columns or to what they hold. */
  readonly format: number;
  readonly columns: string;
  /** Each statement must be safe to run again, as several instances may start together. */
  readonly create: Readonly<Record<Dialect, readonly string[]>>;
}

const FORMATS = 'holdfast_formats';
const COMMANDS: Readonly<Record<Dialect, string>> = { postgres: 'postgres', mysql: 'mariadb', sqlite: 'sqlite' };

/** Each finds a table's whole name, with which it is reached even after a handler has switched to another schema. */
const LOCATE: Readonly<Record<Dialect, string>> = {
  postgres: `select format('%I.%I', nspname, relname) from pg_class join pg_namespace on pg_namespace.oid = relnamespace
    where pg_class.oid = to_regclass($1)`,
  mysql: `select concat(char(96), replace(table_schema, char(96), char(96, 96)), char(96), '.', table_name), engine
    from information_schema.tables where table_schema = database() and table_name = ?`,
  sqlite: "select 'main.' || name from sqlite_master where type = 'table' and name = ?",
};

/** The statements that make `tables`. A table's format is noted last, so it is there only when all of the table is. */
export function creationOf(tables: readonly Table[], dialect: Dialect): string[] {
  const mysql = dialect === 'mysql';
  const formats = `create table if not exists ${FORMATS} (
  name varchar(64) not null primary key,
  format integer not null
)${mysql ? ' engine = InnoDB' : ''}`;
  const note = ({ name, format }: Table): string =>
    `insert into ${FORMATS} (name, format) values ('${name}', ${format}) ` +
    (mysql ? 'on duplicate key update name = name' : 'on conflict do nothing');
  return [formats, ...tables.flatMap((table) => [...table.create[dialect], note(table)])];
}

const TRIES = 6;

/** Checks `table`, after making it if it is absent and `create` allows. It gives the name to use in statements. */
export async function openTable(sql: Sql, table: Table, create: boolean): Promise<string> {
  for (let tries = 1; ; tries += 1) {
    try {
      if (sql.dialect === 'mysql') await checkSession(sql, table);
      const name = await check(sql, table);
      if (name !== undefined) return name;
      if (!create || tries > TRIES)
        throw refusal(table, 'the table, or the note of its format, is missing.', migrate(sql));
      for (const statement of creationOf([table], sql.dialect)) await sql.query(statement);
    } catch (cause) {
      if (cause instanceof StartupError) throw cause;
      if (tries >= TRIES) {
        const reason = `the table could not be ${create ? 'made or ' : ''}read: ${messageOf(cause) ?? 'no reason was given'}`;
        throw refusal(table, reason, `Check the connection and the rights of its user. ${migrate(sql)}`, cause);
      }
      // Two instances that make the same table at once can trip each other up.
      await pause(Math.random() * 10 * 2 ** tries);
    }
  }
}

async function check(sql: Sql, table: Table): Promise<string | undefined> {
  const locate = async (name: string): Promise<readonly (string | null)[]> =>
    (await sql.query(LOCATE[sql.dialect], [name])).rows[0] ?? [];
  if ((await locate(FORMATS)).length === 0) return undefined;
  const noted = await sql.query(`select cast(format as char(9)) from ${FORMATS} where name = '${table.name}'`);
  const format = noted.rows[0]?.[0];
  if (format === undefined) return undefined;
  if (Number(format) !== table.format) {
    const cause = `the table has the format ${Number(format)}, and this version of Holdfast reads ${table.format}.`;
    throw refusal(table, cause, 'Run the version of Holdfast that made it, or a later one.');
  }
  const [name, engine = 'InnoDB'] = await locate(table.name);
  if (typeof name !== 'string') return undefined;
  if (engine !== 'InnoDB') {
    const cause = `the table's engine is ${String(engine)}, so its rows would not be part of a transaction.`;
    throw refusal(table, cause, `Run: alter table ${table.name} engine = InnoDB`);
  }
  await sql.query(`select ${table.columns} from ${name} where 1 = 0`);
  return name;
}

/** Holdfast also sends statements outside any transaction, where MySQL goes by the settings of the session. */
async function checkSession(sql: Sql, table: Table): Promise<void> {
  const names = "'autocommit', 'tx_isolation', 'transaction_isolation'";
  const values = (await sql.query(`show variables where variable_name in (${names})`)).rows.map(([, value]) => value);
  if (values.includes('READ-UNCOMMITTED')) {
    const cause = "the pool's connections read uncommitted rows, so a row could be acted on and then rolled back.";
    throw refusal(table, cause, "Make READ COMMITTED, or a stronger level, the connections' default.");
  }
  if (values.includes('OFF')) {
    const cause = "the pool's connections have autocommit off, so reading the table would leave a transaction open.";
    throw refusal(table, cause, 'Turn autocommit on. Holdfast begins each transaction itself.');
  }
}

function migrate({ dialect }: Sql): string {
  return `To make it in a migration, run the SQL that 'holdfast schema --dialect ${COMMANDS[dialect]}' prints.`;
}

function refusal(table: Table, cause: string, fix: string, error?: unknown): StartupError {
  return new StartupError([problem('UNUSABLE_TABLE', table.name, cause, fix)], { cause: error });
}
