import { kyselyTransactions, pgTransactions, transactionsOn } from 'holdfast/db';
import type { AppOptions, RouteSettings } from 'holdfast';
import { Kysely, MysqlDialect, PostgresDialect, sql, type KyselyConfig } from 'kysely';
import { createPool } from 'mysql2';
import { Pool } from 'pg';
import type { Subject } from '../../db/contract';
import { closeAll, Instance } from '../../db/keys-rig';
import type { Server } from '../db/servers';

export type Factory = 'transactionsOn' | 'pgTransactions' | 'kyselyTransactions';

export const FACTORIES: Record<Server['dialect'], Factory[]> = {
  postgres: ['transactionsOn', 'pgTransactions', 'kyselyTransactions'],
  mariadb: ['transactionsOn', 'kyselyTransactions'],
};

export interface PoolSettings {
  factory?: Factory;
  /** The default is the server's proxy. */
  url?: string;
  max?: number;
  /** More options for the driver's pool. */
  driver?: object;
  /** A statement that each connection runs first. */
  session?: string;
  kysely?: Partial<KyselyConfig>;
}

export interface Pooled extends Subject {
  /** How many connections are out of the pool, and how many callers wait for one. */
  demand(): number;
}

export async function openPool(server: Server, settings: PoolSettings = {}): Promise<Pooled> {
  const { factory = 'transactionsOn', url = server.proxy.url, max = 1, driver, session } = settings;
  const postgres = server.dialect === 'postgres';
  const onConnect = session === undefined ? undefined : (client) => client.query(session);
  const pool: any = postgres
    ? new Pool({ connectionString: url, max, onConnect, ...driver }).on('error', () => {})
    : createPool({ uri: url, connectionLimit: max, ...driver });
  if (session && !postgres) pool.on('connection', (connection) => connection.query(session, () => {}));
  const demand = (): number =>
    postgres
      ? pool.totalCount - pool.idleCount + pool.waitingCount
      : pool._allConnections.length - pool._freeConnections.length + pool._connectionQueue.length;
  const handle = postgres ? pool : pool.promise();
  let closed: Promise<void> | undefined;
  const common = {
    demand,
    outside: server.outside,
    atRest: async () => demand() === 0 && (await server.busy()).length === 0,
    close: () => (closed ??= handle.end()),
  };
  if (factory === 'kyselyTransactions') {
    const dialect = postgres ? new PostgresDialect({ pool }) : new MysqlDialect({ pool });
    const db = new Kysely<any>({ dialect, ...settings.kysely });
    const run = async (it, text: string) => (await sql.raw(text).execute(it)).rows;
    return { ...common, factory: kyselyTransactions(db), sql: run };
  }
  return {
    ...common,
    factory: factory === 'pgTransactions' ? pgTransactions(pool) : await transactionsOn(handle),
    sql: (db, text) => db.query(text).then((result) => result.rows ?? result[0]),
  };
}

export type Start = (
  pool?: PoolSettings,
  route?: RouteSettings,
  options?: AppOptions,
) => Promise<Instance & { subject: Pooled }>;

/** Gives a function that starts an instance, with a pool of its own. They are closed after each test. */
export function instancesOn(server: () => Server, defaults: PoolSettings = {}): Start {
  const instances: Instance[] = [];
  beforeEach(() => server().outside('delete from items'));
  afterEach(() => closeAll(instances.splice(0)));
  return async (pool, route, options) => {
    const instance = new Instance(await openPool(server(), { ...defaults, ...pool }));
    instances.push(instance);
    return instance.start(route, options) as ReturnType<Start>;
  };
}

/** What the proxy sees of a keyed request. */
export const STATEMENTS = {
  'look-up': /^select (encode|hex)\(request/,
  begin: /^(begin|start transaction)/,
  claim: /insert into \S*holdfast_idempotency_keys( as stored \(id, request, response, expires_at\) select| \(id)/,
  store: /^(update \S*holdfast_idempotency_keys|insert into \S*holdfast_idempotency_keys .* values)/,
  commit: /^commit/,
};
