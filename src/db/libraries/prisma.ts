import { scopes, type Scope } from '../../transactions/scope';
import { hasMethods, original, read, replace } from '../foreign-objects';
import { poolDatabase } from './pools';
import { unknownDriver, type Library } from './seam';

/** Where Prisma gathers the calls of one tick, to send them as one. */
interface Batcher {
  readonly options: unknown;
  request(request: unknown): unknown;
}

const ADAPTER = '@prisma/adapter-pg';
const parted = new WeakSet<Batcher>();

/** A batch runs in the context of its first caller, so each unit gets a batcher of its own. */
function keepBatchesApart(shared: Batcher): void {
  if (parted.has(shared)) return;
  parted.add(shared);
  const request = original(shared, 'request');
  const batchers = new WeakMap<Scope, Batcher>();
  replace(shared, {
    request(call: unknown) {
      const scope = scopes.getStore();
      if (scope === undefined) return request(call);
      const own = batchers.get(scope) ?? new (shared.constructor as new (options: unknown) => Batcher)(shared.options);
      batchers.set(scope, own);
      return own.request(call);
    },
  });
}

export const prisma: Library = {
  name: 'Prisma',
  is: (value) => hasMethods(value, '$transaction', '$connect', '$queryRawUnsafe'),
  seam(client, pool) {
    const adapter = read(client, '_engineConfig', 'adapter', 'adapterName') ?? "Prisma's own engine";
    if (adapter !== ADAPTER) throw unknownDriver(adapter, ADAPTER);
    if (pool === undefined) {
      throw new TypeError('it needs the pool. Use new PrismaPg(pool), and then transactionsOn(prisma, { pool }).');
    }
    if (hasMethods(client, '$primary'))
      throw new TypeError('its reads would go to a replica. Give it the client without that extension.');
    const batcher = read(client, '_requestHandler', 'dataloader');
    if (!hasMethods(batcher, 'request', 'dispatchBatches') || read(batcher, 'options', 'batchBy') === undefined) {
      throw new TypeError('this version gathers calls into batches in a way that Holdfast does not know.');
    }
    keepBatchesApart(batcher as Batcher);
    return {
      database: () => poolDatabase(pool, "the option 'pool'"),
      probe: (sql) => (client as { $queryRawUnsafe(sql: string): unknown }).$queryRawUnsafe(sql),
      hint: "It does not use this pool. Give the pool to new PrismaPg(pool), which ignores one from another copy of pg ('npm ls pg').",
    };
  },
};
