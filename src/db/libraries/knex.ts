import { ignore } from '../../modules/promises';
import { detached, scopes } from '../../transactions/scope';
import type { Driver } from '../drivers/driver';
import { mysql } from '../drivers/mysql';
import { pg } from '../drivers/pg';
import { hasMethods, original, read, replace } from '../foreign-objects';
import { PooledDatabase, seamOn, type Checkout, type Database } from '../lending/database';
import { releaseIfLent } from '../lending/loan';
import { unknownDriver, type Library } from './seam';

interface KnexClient {
  readonly driverName?: unknown;
  readonly pool?: object;
  acquireConnection(): Promise<object>;
  releaseConnection(connection: object): unknown;
}

interface Pending {
  readonly promise: Promise<unknown>;
}

const DRIVERS = new Map<unknown, Driver>([
  ['pg', pg],
  ['mysql2', mysql],
]);

/** The seam is on the pool and not on the client, of which `withUserParams` makes copies. */
class KnexPool extends PooledDatabase {
  constructor(
    private readonly client: KnexClient,
    pool: object,
    driver: Driver,
  ) {
    super(driver, read(pool, 'max') === 1);
    const [acquire, release] = [original(pool, 'acquire'), original(pool, 'release')];
    const own = (): Pending => {
      const pending = acquire() as Pending;
      pending.promise.then((connection) => this.taken(connection), ignore);
      return pending;
    };
    replace(pool, {
      acquire: () => {
        const scope = scopes.getStore();
        if (scope === undefined) return own();
        const lent = this.lend(scope);
        if (lent === undefined) return detached(own);
        return { promise: lent instanceof Error ? Promise.reject(lent) : Promise.resolve(lent.standIn), abort: ignore };
      },
      release: (connection: object) => releaseIfLent(connection) || release(connection),
    });
  }

  async checkOut(): Promise<Checkout> {
    const connection = await this.client.acquireConnection();
    return this.guarded(connection, (discarded) => {
      if (discarded) Object.assign(connection, { __knex__disposed: 'Discarded by Holdfast' });
      this.client.releaseConnection(connection);
    });
  }
}

export function knexDatabase(knex: unknown): Database {
  const client = read(knex, 'client') as KnexClient;
  const driver = DRIVERS.get(client.driverName);
  if (driver === undefined) throw unknownDriver(client.driverName, "'pg' and 'mysql2'");
  const { pool } = client;
  if (pool === undefined || !hasMethods(pool, 'acquire', 'release')) {
    throw new TypeError('it has no pool: it is closed, has no connection settings, or is itself a transaction.');
  }
  return seamOn(pool, () => new KnexPool(client, pool, driver));
}

export const knex: Library = {
  name: 'Knex',
  is: (value) => hasMethods(value, 'raw', 'queryBuilder') && hasMethods(read(value, 'client'), 'acquireConnection'),
  seam: (value) => ({
    database: () => knexDatabase(value),
    probe: (sql) => (value as { raw(sql: string): unknown }).raw(sql),
  }),
};
