import type { EventEmitter } from 'node:events';
import { ignore } from '../../modules/promises';
import { detached, scopes } from '../../transactions/scope';
import { watch, type Emitter } from '../drivers/driver';
import { mysql } from '../drivers/mysql';
import { pg } from '../drivers/pg';
import type { PgClient } from '../drivers/pg-guard';
import { hasMethods, original, read, replace, type Method } from '../foreign-objects';
import { PooledDatabase, seamOn, type Checkout, type Database } from '../lending/database';
import { releaseIfLent, type Lease } from '../lending/loan';
import type { Library } from './seam';

type Callback = (error: Error | null | undefined, connection?: unknown, release?: unknown) => void;

const detachedReleases = new WeakSet<Method>();
/** The callbacks that have passed the seam, and wait for a real connection. */
const waiting = new WeakSet<Callback>();

function handOver(lent: Lease | Error, callback: Callback): void {
  if (lent instanceof Error) process.nextTick(callback, lent, undefined, ignore);
  else process.nextTick(callback, undefined, lent.standIn, lent.release);
}

/** A pool serves its next caller in the context of the one who releases, which must not be a transaction's. */
function releaseDetached(connection: unknown): void {
  if (!hasMethods(connection, 'release') || detachedReleases.has(read(connection, 'release') as Method)) return;
  const inner = original(connection as object, 'release');
  const release: Method = (...args) => detached(() => inner(...args));
  detachedReleases.add(release);
  replace(connection as object, { release });
}

class PgPool extends PooledDatabase {
  readonly #connect: Method;

  constructor(pool: EventEmitter) {
    super(pg, read(pool, 'options', 'max') === 1);
    this.#connect = original(pool, 'connect');
    // The pool has dropped the idle connection by then, but an event with no listener would end the process.
    pool.on('error', ignore).on('acquire', (client: Emitter) => {
      // The pool stops listening now, and the error may be in the very chunk that made the connection ready.
      watch(client);
      this.taken(client);
    });
    for (const client of (read(pool, '_clients') ?? []) as unknown[]) this.taken(client);
    replace(pool, { connect: this.#seam });
  }

  checkOut(): Promise<Checkout> {
    const connected = this.#connect() as Promise<PgClient>;
    return connected.then((client) => this.guarded(client, (discarded) => client.release(discarded)));
  }

  readonly #seam = (callback?: Callback): unknown => {
    const scope = scopes.getStore();
    if (scope === undefined) return callback === undefined ? this.#connect() : this.#connect(callback);
    const connect = (done: Callback): void => {
      const lent = this.lend(scope);
      const own: Callback = (error, client) => {
        releaseDetached(client);
        scopes.run(scope, done, error, client, read(client, 'release') ?? ignore);
      };
      if (lent === undefined) detached(() => this.#connect(own));
      else handOver(lent, done);
    };
    if (callback === undefined) {
      return new Promise((resolve, reject) => connect((error, client) => (error ? reject(error) : resolve(client))));
    }
    connect(callback);
    return undefined;
  };
}

class MysqlPool extends PooledDatabase {
  readonly #connect: Method;

  constructor(pool: object) {
    super(mysql, read(pool, 'config', 'connectionLimit') === 1);
    this.#connect = original(pool, 'getConnection');
    const all = read(pool, '_allConnections') as { length: number; get(at: number): unknown } | undefined;
    for (let at = 0; at < (all?.length ?? 0); at += 1) this.taken(all?.get(at));
    const release = original(pool, 'releaseConnection');
    replace(pool, {
      getConnection: this.#seam,
      releaseConnection: (connection: object) => releaseIfLent(connection) || release(connection),
    });
  }

  checkOut(): Promise<Checkout> {
    const connected = new Promise<{ release(): void }>((resolve, reject) => {
      const own: Callback = (error, connection) => (error ? reject(error) : resolve(connection as { release(): void }));
      waiting.add(own);
      this.#connect(own);
    });
    return connected.then((connection) => this.guarded(connection, () => connection.release()));
  }

  readonly #seam = (callback: Callback): void => {
    // The pool calls this again for a caller who waits when a connection dies, in whatever context that happens.
    if (waiting.has(callback)) {
      detached(() => this.#connect(callback));
      return;
    }
    const scope = scopes.getStore();
    const lent = scope && this.lend(scope);
    if (lent !== undefined) {
      handOver(lent, callback);
      return;
    }
    const own: Callback = (error, connection) => {
      this.taken(connection);
      if (scope === undefined) {
        callback(error, connection);
        return;
      }
      releaseDetached(connection);
      scopes.run(scope, callback, error, connection);
    };
    waiting.add(own);
    if (scope === undefined) this.#connect(own);
    else detached(() => this.#connect(own));
  };
}

export function isPgPool(value: unknown): value is EventEmitter {
  return typeof read(value, 'totalCount') === 'number' && hasMethods(value, 'connect', 'query', 'on');
}

/** The callback form of a `mysql2` pool, which its promise form wraps. */
function mysqlPoolOf(value: unknown): object | undefined {
  const pool = hasMethods(value, 'getConnection', 'execute') ? (read(value, 'pool') ?? value) : undefined;
  return hasMethods(pool, 'promise', 'releaseConnection') && read(pool, 'config', 'connectionConfig')
    ? (pool as object)
    : undefined;
}

/** The database of a `pg` or `mysql2` pool. `what` names the value, for the error if it is neither. */
export function poolDatabase(value: unknown, what: string): Database {
  if (isPgPool(value)) return seamOn(value, () => new PgPool(value));
  const pool = mysqlPoolOf(value);
  if (pool === undefined) throw new TypeError(`${what} is not a pool of pg or mysql2.`);
  return seamOn(pool, () => new MysqlPool(pool));
}

export const pools: Library = {
  name: 'the pool',
  is: (value) => isPgPool(value) || mysqlPoolOf(value) !== undefined,
  seam(pool) {
    const target = mysqlPoolOf(pool) ?? pool;
    return {
      database: () => poolDatabase(pool, 'it'),
      probe: (sql) =>
        new Promise((resolve, reject) => {
          (read(target, 'query') as Method).call(target, sql, (error: Error | null) =>
            error ? reject(error) : resolve(undefined),
          );
        }),
    };
  },
};
