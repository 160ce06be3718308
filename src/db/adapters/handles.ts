import { ignore } from '../../modules/promises';
import { finished } from '../../transactions/failures';
import type { PgClient } from '../drivers/pg-guard';
import { hasMethods, read, replace, view, type Method } from '../foreign-objects';
import { libraryOf } from '../libraries';
import { rawQuery } from '../libraries/kysely-connection';
import { isPgPool, pools } from '../libraries/pools';
import { typeOrm } from '../libraries/typeorm';
import { recognise } from './find-connection';
import type { Begun, OpenCallback } from './open-callback';

type Bag = Record<string, unknown>;

/** The method that runs plain SQL in Prisma, Knex, Drizzle (SQLite first) and TypeORM. */
const RAW_METHODS = ['$executeRawUnsafe', 'raw', 'run', 'execute', 'query'];
/** Where Drizzle, on `pg` and on `mysql2`, and TypeORM keep the connection of one transaction. */
const CONNECTION_PLACES = [
  [['session'], 'client'],
  [['session', 'client'], 'connection'],
  [['queryRunner'], 'databaseConnection'],
] as const;
const guardedPools = new WeakSet<object>();

/** The TypeORM data source that `db` is, or is the manager of. */
export function dataSourceOf(db: unknown): unknown {
  return [db, read(db, 'dataSource') ?? read(db, 'connection')].find((it) => typeOrm.is(it));
}

/** The name of the library of `db`, if `transactionsOn` knows it. */
export function libraryBehind(db: unknown): string | undefined {
  if (hasMethods(db, 'fork', 'flush', 'transactional')) return 'MikroORM';
  const library = libraryOf(dataSourceOf(db) ?? db);
  if (library === pools) return isPgPool(db) ? 'pg' : 'mysql2';
  return library?.name;
}

function rawRunner(handle: unknown): ((sql: string) => unknown) | undefined {
  if (hasMethods(handle, 'selectFrom', 'executeQuery')) {
    return (sql) => (read(handle, 'executeQuery') as Method).call(handle, rawQuery(sql));
  }
  const name = RAW_METHODS.find((method) => hasMethods(handle, method));
  if (name === undefined) return undefined;
  return (sql) => (read(handle, name) as Method).call(handle, sql);
}

function sharesConnection(db: unknown, handle: unknown): boolean {
  const session = read(handle, 'session');
  const runner = read(handle, 'queryRunner');
  if (session !== undefined && session === read(db, 'session')) return true;
  return runner !== undefined && runner === read(dataSourceOf(db), 'driver', 'queryRunner');
}

/** What may be the connection under a handle of Knex, MikroORM or Sequelize, or under one of the driver's own. */
async function connectionUnder(handle: unknown): Promise<unknown> {
  const knex = hasMethods(handle, 'getTransactionContext')
    ? (handle as { getTransactionContext(): unknown }).getTransactionContext()
    : handle;
  const client = read(knex, 'client') as { acquireConnection(): unknown } | undefined;
  if (read(client, 'transacting') === true) return await client?.acquireConnection();
  return recognise(handle) === undefined ? read(handle, 'connection') : handle;
}

function noSavepoints(): never {
  throw new TypeError("Savepoints need a way to run SQL. Give callbackTransactions the option 'execute'.");
}

/** Takes charge of the handle that a library gave its callback, and of its connection if that is in reach. */
export async function adoptHandle<Db>(
  callback: OpenCallback,
  db: unknown,
  handle: Db,
  execute: ((sql: string) => unknown) | undefined = rawRunner(handle),
): Promise<Begun<Db>> {
  if (sharesConnection(db, handle)) {
    throw new TypeError(
      'This database runs everything on one connection, so requests would join each other’s transactions. ' +
        'Give it a pool, or use transactionsOn for SQLite.',
    );
  }
  const place = CONNECTION_PLACES.find(([path, key]) => recognise(read(handle, ...path, key)) !== undefined);
  const found = recognise(place ? read(handle, ...place[0], place[1]) : await connectionUnder(handle));
  const guarded = view(handle as object, (member) => {
    if (!callback.open && member !== 'then') throw finished();
  }) as Db;
  if (found === undefined) {
    // Out of sight of the connection, only a statement shows whether a caught error has spoilt the transaction.
    return { db: guarded, execute: execute ?? noSavepoints, probe: execute && (() => execute('select 1')) };
  }
  const { driver, connection } = found;
  const guard = driver.guard(connection);
  await guard.adopt?.();
  const gate = callback.adopt(guard, () => restore());
  const methods = driver.methods(connection, gate);
  const restore = replace(connection, methods);
  if (place === undefined) return { db: guarded, execute: guard.execute };
  // A query that was built in the transaction and runs after it must not reach the connection's next user.
  const gated = (member: string | symbol): unknown =>
    Object.hasOwn(methods, member) ? methods[member as string] : undefined;
  (read(handle, ...place[0]) as Bag)[place[1]] = view(connection, gated);
  return { db: handle, execute: guard.execute };
}

/** Drizzle neither listens to its pool's connections nor releases one that dies during BEGIN. */
export function guardPool(db: unknown): void {
  const pool = read(db, '$client');
  if (!isPgPool(pool) || guardedPools.has(pool)) return;
  guardedPools.add(pool);
  const taken = new WeakMap<PgClient, boolean>();
  pool.on('error', ignore);
  pool.on('release', (_error, client: PgClient) => taken.has(client) && taken.set(client, false));
  pool.on('acquire', (client: PgClient) => {
    if (!taken.has(client)) {
      client.on('error', () => {
        if (taken.get(client) !== true) return;
        const { release } = client;
        client.release = ignore;
        release(true);
      });
    }
    taken.set(client, true);
  });
}
