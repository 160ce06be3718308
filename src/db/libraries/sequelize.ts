import { ignore } from '../../modules/promises';
import { detached, scopes } from '../../transactions/scope';
import type { Driver } from '../drivers/driver';
import { mysql } from '../drivers/mysql';
import { pg } from '../drivers/pg';
import { hasMethods, original, read, replace } from '../foreign-objects';
import { PooledDatabase, seamOn, type Checkout } from '../lending/database';
import { releaseIfLent } from '../lending/loan';
import { NO_REPLICAS, unknownDriver, type Library } from './seam';

interface ConnectionManager {
  getConnection(options?: unknown): Promise<object>;
  releaseConnection(connection: object): void;
  destroyConnection(connection: object): Promise<unknown>;
}

const DRIVERS = new Map<unknown, Driver>([
  ['postgres', pg],
  ['mysql', mysql],
]);

class SequelizePool extends PooledDatabase {
  constructor(
    private readonly manager: ConnectionManager,
    driver: Driver,
  ) {
    super(driver, read(manager, 'config', 'pool', 'max') === 1);
    const get = original(manager, 'getConnection');
    const release = original(manager, 'releaseConnection');
    const destroy = original(manager, 'destroyConnection');
    const own = async (options: unknown): Promise<unknown> => {
      const connection = await get(options);
      this.taken(connection);
      return connection;
    };
    replace(manager, {
      getConnection: (options: unknown) => {
        const scope = scopes.getStore();
        if (scope === undefined) return own(options);
        const lent = this.lend(scope);
        if (lent === undefined) return detached(() => own(options));
        return lent instanceof Error ? Promise.reject(lent) : Promise.resolve(lent.standIn);
      },
      releaseConnection: (connection: object) => releaseIfLent(connection) || release(connection),
      destroyConnection: (connection: object) => Promise.resolve(releaseIfLent(connection) || destroy(connection)),
    });
  }

  async checkOut(): Promise<Checkout> {
    const connection = await this.manager.getConnection();
    return this.guarded(connection, (discarded) => {
      if (discarded) this.manager.destroyConnection(connection).catch(ignore);
      else this.manager.releaseConnection(connection);
    });
  }
}

export const sequelize: Library = {
  name: 'Sequelize',
  is: (value) => hasMethods(value, 'define', 'query') && read(value, 'connectionManager') !== undefined,
  seam(value) {
    const dialect = read(value, 'options', 'dialect');
    const driver = DRIVERS.get(dialect);
    if (driver === undefined) throw unknownDriver(dialect, "'postgres', and 'mysql', which also serves MariaDB");
    if (read(value, 'options', 'replication')) throw new TypeError(NO_REPLICAS);
    const manager = read(value, 'connectionManager') as ConnectionManager;
    return {
      database: () => seamOn(manager, () => new SequelizePool(manager, driver)),
      probe: (sql) => (value as { query(sql: string, options: object): unknown }).query(sql, { logging: false }),
    };
  },
};
