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

/**
 * Each gives a table's whole name, with which it is reached even after a handler has switched to another schema. It also
 * gives what makes the table unfit, if anything, since a migration of the user's may have made it otherwise.
 */
const LOCATE: Readonly<Record<Dialect, string>> = {
  postgres: `select format('%I.%I', nspname, relname) as name, case
      when relpersistence <> 'p' then 'it is unlogged or temporary, so a crash would empty it'
      when not exists (select from pg_index where indrelid = pg_class.oid and indisprimary) then 'it has no primary key'
      when exists (select from unnest(array['SELECT', 'INSERT', 'UPDATE', 'DELETE']) as needed
        where not has_table_privilege(pg_class.oid, needed)) then 'its user lacks SELECT, INSERT, UPDATE or DELETE on it'
    end as flaw from pg_class join pg_namespace on pg_namespace.oid = relnamespace where pg_class.oid = to_regclass($1)`,
  mysql: `select concat(char(96), replace(table_schema, char(96), char(96, 96)), char(96), '.', table_name) as name, case
      when engine <> 'InnoDB' then concat('its engine is ', engine, ', and only InnoDB has transactions')
      when not exists (select 1 from information_schema.statistics as own where own.table_schema = database()
        and own.table_name = found.table_name and index_name = 'PRIMARY') then 'it has no primary key'
    end as flaw from information_schema.tables as found where table_schema = database() and table_name = ?`,
  sqlite: `select 'main.' || name as name, case
      when not exists (select 1 from pragma_table_info(found.name) where pk > 0) then 'it has no primary key'
    end as flaw from sqlite_master as found where type = 'table' and name = ?`,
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
      const found = await check(sql, table);
      if (typeof found === 'string') return found;
      if (!create || tries > TRIES) throw refusal(table, `${found.missing} is missing.`, migrate(sql));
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

async function check(sql: Sql, table: Table): Promise<string | { readonly missing: string }> {
  const locate = async (name: string): Promise<readonly (string | null)[]> =>
    (await sql.query(LOCATE[sql.dialect], [name])).rows[0] ?? [];
  if ((await locate(FORMATS)).length === 0) return { missing: `the table ${FORMATS}, which notes its format,` };
  const noted = await sql.query(`select cast(format as char(9)) from ${FORMATS} where name = '${table.name}'`);
  const format = noted.rows[0]?.[0];
  if (format === undefined) return { missing: `its row in ${FORMATS}` };
  if (Number(format) !== table.format) {
    const cause = `the table has the format ${Number(format)}, and this version of Holdfast reads ${table.format}.`;
    throw refusal(table, cause, 'Run the version of Holdfast that made it, or a later one.');
  }
  const [name, flaw] = await locate(table.name);
  if (typeof name !== 'string') return { missing: 'the table' };
  if (flaw) throw refusal(table, `the table cannot be used, because ${flaw}.`, `Put that right. ${migrate(sql)}`);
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
