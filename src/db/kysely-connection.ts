import { loadPeer } from '../errors/optional-peer';
import { isPgClient, type PgClient } from './pg-client';

export interface KyselyConnection {
  executeQuery(query: object): Promise<unknown>;
}

const clients = new WeakMap<KyselyConnection, PgClient | undefined>();

/** What `CompiledQuery.raw` makes, without loading a second copy of Kysely. */
export function rawQuery(sql: string): object {
  const query = { kind: 'RawNode', sqlFragments: [sql], parameters: [] };
  return { sql, parameters: [], query, queryId: { queryId: 'holdfast' } };
}

function pgPrototype(): Pick<PgClient, 'query'> | undefined {
  try {
    return (loadPeer('pg', 'kyselyTransactions') as { Client: { prototype: PgClient } }).Client.prototype;
  } catch {
    return undefined;
  }
}

/**
 * The `pg` client of a Kysely connection, or `undefined` for another driver. Without it a killed connection ends the
 * process and a running statement cannot be cancelled. Kysely keeps it private, so it is found, once per connection,
 * as the receiver of a query. `pg` is restored within the same tick, and that query is never sent.
 */
export async function clientBehind(connection: KyselyConnection): Promise<PgClient | undefined> {
  if (clients.has(connection)) return clients.get(connection);
  clients.set(connection, undefined);
  const prototype = pgPrototype();
  if (prototype === undefined) return undefined;
  const { query } = prototype;
  let answer;
  prototype.query = function (this: unknown): unknown {
    if (isPgClient(this)) clients.set(connection, this);
    return Promise.resolve({ rows: [] });
  };
  try {
    answer = connection.executeQuery(rawQuery('select 1'));
  } finally {
    prototype.query = query;
  }
  await answer;
  return clients.get(connection);
}
