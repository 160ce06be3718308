import { hasMethods, read } from '../foreign-objects';
import { poolDatabase } from './pools';
import { NO_REPLICAS, type Library } from './seam';

export const drizzle: Library = {
  name: 'Drizzle',
  is: (value) => hasMethods(value, 'select', 'insert', 'transaction') && read(value, 'session') !== undefined,
  seam(db) {
    if (read(db, '$replicas') !== undefined || read(db, '$primary') !== undefined) throw new TypeError(NO_REPLICAS);
    const client = read(db, '$client') ?? read(db, 'session', 'client');
    const what = `its client, a ${String(read(client, 'constructor', 'name'))},`;
    return {
      database: () => poolDatabase(client, what),
      probe: (sql) => (db as { execute(sql: string): unknown }).execute(sql),
    };
  },
};
