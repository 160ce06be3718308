import type { EventEmitter } from 'node:events';
import { ignore } from '../pipeline/stage';
import { finished } from '../transactions/failures';
import type { Begun, Bridge } from './bridge';
import { isPgClient, type PgClient } from './pg-client';

type Bag = Record<string, unknown>;

/** The method that runs plain SQL in Prisma, Knex, Drizzle (SQLite first) and TypeORM. */
const RAW_METHODS = ['$executeRawUnsafe', 'raw', 'run', 'execute', 'query'];
/** Where Drizzle and TypeORM keep the connection of one transaction. */
const CONNECTION_PLACES = [
  ['session', 'client'],
  ['queryRunner', 'databaseConnection'],
] as const;
const guardedPools = new WeakSet<object>();

function read(value: unknown, key: string): unknown {
  return (value as Bag | null | undefined)?.[key];
}

/** A view of `target` whose methods run on the target itself, so that its private fields keep working. */
function view<T extends object>(target: T, intercept: (key: string | symbol) => unknown): T {
  return new Proxy(target, {
    get(_, key) {
      const value: unknown = intercept(key) ?? Reflect.get(target, key);
      if (typeof value !== 'function' || key === 'constructor') return value;
      return new Proxy(value, {
        apply: (method, _this, args): unknown => {
          intercept(key);
          return Reflect.apply(method, target, args);
        },
      });
    },
  });
}

function rawRunner(handle: unknown): ((sql: string) => unknown) | undefined {
  const name = RAW_METHODS.find((method) => typeof read(handle, method) === 'function');
  if (name === undefined) return undefined;
  return (sql) => (read(handle, name) as (sql: string) => unknown).call(handle, sql);
}

function sharesConnection(db: unknown, handle: unknown): boolean {
  const session = read(handle, 'session');
  const runner = read(handle, 'queryRunner');
  if (session !== undefined && session === read(db, 'session')) return true;
  return runner !== undefined && runner === read(read(db, 'driver'), 'queryRunner');
}

function noSavepoints(): never {
  throw new TypeError("Savepoints need a way to run SQL. Give callbackTransactions the option 'execute'.");
}

/** Takes charge of the handle that a library gave its callback. */
export function adoptHandle<Db>(
  bridge: Bridge,
  db: unknown,
  handle: Db,
  execute: ((sql: string) => unknown) | undefined = rawRunner(handle),
): Begun<Db> {
  if (sharesConnection(db, handle)) {
    throw new TypeError(
      'This database runs everything on one connection, so requests would join each other’s transactions. ' +
        'Give it a pool, or use kyselyTransactions for SQLite.',
    );
  }
  for (const [owner, key] of CONNECTION_PLACES) {
    const client = read(read(handle, owner), key);
    if (!isPgClient(client)) continue;
    const query = bridge.adopt(client);
    (read(handle, owner) as Bag)[key] = view(client, (member) => (member === 'query' ? query : undefined));
    return { db: handle, execute: query };
  }
  const guarded = view(handle as object, (member) => {
    if (!bridge.open && member !== 'then') throw finished();
  }) as Db;
  // Out of sight of the connection, only a statement shows whether a caught error has spoilt the transaction.
  return { db: guarded, execute: execute ?? noSavepoints, probe: execute && (() => execute('select 1')) };
}

/** Drizzle neither listens to its pool's connections nor releases one that dies during BEGIN. */
export function guardPool(db: unknown): void {
  const pool = read(db, '$client') as EventEmitter;
  if (typeof read(pool, 'totalCount') !== 'number' || guardedPools.has(pool)) return;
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
