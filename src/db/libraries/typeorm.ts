import { scopes } from '../../transactions/scope';
import { hasMethods, original, read, replace } from '../foreign-objects';
import type { Database } from '../lending/database';
import { findLoan } from '../lending/loan';
import { poolDatabase } from './pools';
import { NO_REPLICAS, unknownDriver, type Library } from './seam';
import { typeOrmSqliteDatabase } from './typeorm-sqlite';

/** For each type of data source on a server, where its driver keeps the pool. */
const POOLS = new Map<unknown, string>([
  ['postgres', 'master'],
  ['mysql', 'pool'],
  ['mariadb', 'pool'],
]);

export function isOnSqlite(source: unknown): boolean {
  return ['better-sqlite3', 'sqlite'].includes(read(source, 'options', 'type') as string);
}

const lockable = new WeakSet<object>();

/**
 * TypeORM refuses a pessimistic lock unless its query runner is in a transaction. A read asks for its runner as a
 * replica's, and that one is told. A write's is not, so that `save` still rolls back as a whole.
 */
function allowLocks(source: object, database: () => Database): void {
  if (lockable.has(source)) return;
  lockable.add(source);
  const create = original(source, 'createQueryRunner');
  replace(source, {
    createQueryRunner(mode?: string) {
      const runner = create(mode) as { isTransactionActive: boolean };
      const scope = mode === 'slave' ? scopes.getStore() : undefined;
      if (scope !== undefined && findLoan(database(), scope) !== undefined) runner.isTransactionActive = true;
      return runner;
    },
  });
}

export const typeOrm = {
  name: 'TypeORM',
  is: (value) => hasMethods(value, 'createQueryRunner', 'getRepository', 'initialize'),
  seam(source) {
    const probe = (sql: string): unknown => (source as { query(sql: string): unknown }).query(sql);
    const type = read(source, 'options', 'type');
    const driver = (): object => {
      if (read(source, 'isInitialized') === true) return read(source, 'driver') as object;
      throw new TypeError('the DataSource is not initialized. Await its initialize() first.');
    };
    if (isOnSqlite(source)) return { database: () => typeOrmSqliteDatabase(driver()), probe };
    const place = POOLS.get(type);
    if (place === undefined) throw unknownDriver(type, "'postgres', 'mysql', 'mariadb', 'better-sqlite3' and 'sqlite'");
    if (read(source, 'options', 'replication')) throw new TypeError(NO_REPLICAS);
    const database = (): Database => poolDatabase(read(driver(), place), "its driver's pool");
    allowLocks(source, database);
    return { database, probe };
  },
} satisfies Library;
