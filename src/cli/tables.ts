import { KEYS_TABLE } from '../idempotency/table';
import type { Dialect } from '../transactions/own-sql';
import { creationOf } from '../transactions/tables';

/** The SQL that makes all of Holdfast's tables, for a user's own migration. */
export function schemaSql(dialect: Dialect): string {
  return creationOf([KEYS_TABLE], dialect)
    .map((statement) => `${statement};\n`)
    .join('\n');
}
