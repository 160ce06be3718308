import { hasMethods, read } from '../foreign-objects';
import { dialectOf, rawQuery, type KyselyExecutor } from './kysely-connection';
import { kyselySqliteDatabase } from './kysely-sqlite';
import { poolDatabase } from './pools';
import { unknownDriver, type Library } from './seam';

interface Kysely {
  readonly isTransaction: boolean;
  getExecutor(): KyselyExecutor;
  executeQuery(query: object): Promise<unknown>;
}

export const kysely: Library = {
  name: 'Kysely',
  is: (value) => hasMethods(value, 'selectFrom', 'getExecutor', 'executeQuery'),
  async seam(value, pool) {
    const db = value as Kysely;
    if (db.isTransaction) throw new TypeError('it is itself a transaction. Give it the Kysely instance.');
    const executor = db.getExecutor();
    const probe = (sql: string): unknown => db.executeQuery(rawQuery(sql));
    if (pool !== undefined) {
      const hint = 'It does not use this pool. Give the same one to its dialect.';
      return { database: () => poolDatabase(pool, "the option 'pool'"), probe, hint };
    }
    const dialect = dialectOf(executor);
    if (dialect === undefined)
      throw unknownDriver(read(executor.adapter, 'constructor', 'name'), 'pg, mysql2 and SQLite');
    if (dialect !== 'sqlite') throw new TypeError('it keeps its pool private. Use transactionsOn(db, { pool }).');
    const database = await kyselySqliteDatabase(executor);
    return { database: () => database, probe };
  },
};
