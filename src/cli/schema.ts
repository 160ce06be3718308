import type { Dialect } from '../transactions/own-sql';
import { UsageFailure } from './failure';
import { schemaSql } from './tables';
import { print, type Terminal } from './terminal';

const DIALECTS = new Map<string, Dialect>([
  ['postgres', 'postgres'],
  ['postgresql', 'postgres'],
  ['pg', 'postgres'],
  ['mysql', 'mysql'],
  ['mysql2', 'mysql'],
  ['mariadb', 'mysql'],
  ['sqlite', 'sqlite'],
  ['sqlite3', 'sqlite'],
]);

export const DIALECT_NAMES = 'postgres, mysql (also for MariaDB) or sqlite';

export function schema(name: string | undefined, { stdout }: Terminal): void {
  if (name === undefined) throw new UsageFailure(`Give --dialect with ${DIALECT_NAMES}.`);
  const dialect = DIALECTS.get(name.toLowerCase());
  if (dialect === undefined) throw new UsageFailure(`There is no dialect '${name}'. Use ${DIALECT_NAMES}.`);
  print(stdout, schemaSql(dialect).trimEnd());
}
