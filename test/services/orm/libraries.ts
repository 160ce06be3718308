import { EntitySchema as MikroSchema, MikroORM, RequestContext } from '@mikro-orm/postgresql';
import { PrismaPg } from '@prisma/adapter-pg';
import { sql as drizzleSql } from 'drizzle-orm';
import * as mysqlCore from 'drizzle-orm/mysql-core';
import { drizzle as drizzleOnMysql } from 'drizzle-orm/mysql2';
import { drizzle as drizzleOnPg } from 'drizzle-orm/node-postgres';
import * as pgCore from 'drizzle-orm/pg-core';
import { knex } from 'knex';
import { Kysely, MysqlDialect, PostgresDialect, sql } from 'kysely';
import { createPool } from 'mysql2';
import { Pool } from 'pg';
import Cursor from 'pg-cursor';
import QueryStream from 'pg-query-stream';
import { DataTypes, QueryTypes, Sequelize, Transaction } from 'sequelize';
import * as typeOrm1 from 'typeorm';
import * as typeOrm03 from 'typeorm-0.3';
import type { Cell } from '../../db/lending-contract';
import { PrismaClient } from './prisma/generated';

export interface Settings {
  url: string;
  max: number;
  /** How long to wait for a connection. */
  wait?: number;
  /** `pg`'s `query_timeout`. */
  queryTimeout?: number;
}

/** A library, wired as its own docs advise, that has not met Holdfast yet. */
export interface Wired extends Pick<Cell, 'add' | 'ids' | 'own' | 'close'> {
  library: any;
  pool?: object;
  sql(text: string): Promise<any[]>;
  /** How many connections are out of the pool. */
  out(): number;
  /** The rows of a query, as they come. */
  stream?(text: string): AsyncIterable<unknown> | Promise<AsyncIterable<unknown>>;
}

export type Wire = (settings: Settings) => Promise<Wired>;

const SELECT = 'select id from items order by id';
const idsOf = (rows: any[]) => rows.map(({ id }) => id);
const onMysql = (url: string) => url.startsWith('mysql:');
const pgOptions = ({ wait, queryTimeout }: Settings) => ({
  connectionTimeoutMillis: wait,
  query_timeout: queryTimeout,
});
const pgPool = (it: Settings) => new Pool({ connectionString: it.url, max: it.max, ...pgOptions(it) });
// mysql2 cannot wait for a limited time: it waits for ever, or not at all.
const mysqlOptions = ({ max, wait }: Settings) => ({ connectionLimit: max, waitForConnections: wait === undefined });
const mysqlPool = (it: Settings) => createPool({ uri: it.url, ...mysqlOptions(it) });
const outOf = (pool: any) =>
  'totalCount' in pool ? pool.totalCount - pool.idleCount : pool._allConnections.length - pool._freeConnections.length;

async function byHand(connection: any, begin: string[], insert: string, work: Parameters<Cell['own']>[0]) {
  try {
    for (const text of begin) await connection.query(text);
    await work((id) => connection.query(insert, [id]));
    await connection.query('COMMIT');
  } catch (error) {
    await connection.query('ROLLBACK');
    throw error;
  } finally {
    connection.release();
  }
}

export const pg: Wire = async (settings) => {
  const pool = pgPool(settings);
  const insert = 'insert into items (id) values ($1)';
  return {
    library: pool,
    sql: async (text) => (await pool.query(text)).rows,
    add: (id) => pool.query(insert, [id]),
    ids: async () => idsOf((await pool.query(SELECT)).rows),
    own: async (work, serializable) =>
      byHand(await pool.connect(), [serializable ? 'BEGIN ISOLATION LEVEL SERIALIZABLE' : 'BEGIN'], insert, work),
    async stream(text) {
      const client = await pool.connect();
      return client.query(new QueryStream(text)).on('close', () => client.release());
    },
    out: () => outOf(pool),
    close: () => pool.end(),
  };
};

export const mysql2: Wire = async (settings) => {
  const pool = mysqlPool(settings).promise();
  const insert = 'insert into items (id) values (?)';
  const level = 'SET TRANSACTION ISOLATION LEVEL SERIALIZABLE';
  return {
    library: pool,
    sql: async (text) => (await pool.query<any>(text))[0],
    add: (id) => pool.execute(insert, [id]),
    ids: async () => idsOf((await pool.query<any>(SELECT))[0]),
    own: async (work, serializable) =>
      byHand(await pool.getConnection(), [...(serializable ? [level] : []), 'START TRANSACTION'], insert, work),
    stream: (text) => pool.pool.query(text).stream(),
    out: () => outOf(pool.pool),
    close: () => pool.end(),
  };
};

export const drizzle: Wire = async (settings) => {
  const mysql = onMysql(settings.url);
  const pool: any = mysql ? mysqlPool(settings) : pgPool(settings);
  const db: any = mysql ? drizzleOnMysql(pool) : drizzleOnPg(pool);
  const items = mysql
    ? mysqlCore.mysqlTable('items', { id: mysqlCore.int().primaryKey() })
    : pgCore.pgTable('items', { id: pgCore.integer().primaryKey() });
  const select = db.select().from(items).orderBy(items.id).prepare('ids');
  return {
    library: db,
    sql: (text) => db.execute(drizzleSql.raw(text)).then((result) => result.rows ?? result[0]),
    add: (id) => db.insert(items).values({ id }),
    ids: async () => idsOf(await select.execute()),
    own: (work, serializable) =>
      db.transaction(
        (tx) => work((id) => tx.insert(items).values({ id })),
        serializable ? { isolationLevel: 'serializable' } : undefined,
      ),
    out: () => outOf(pool),
    close: () => (mysql ? pool.promise() : pool).end(),
  };
};

export function wireKysely(db: Kysely<any>, out: () => number, pool?: object): Wired {
  const add = (handle: Kysely<any>) => (id: number) => handle.insertInto('items').values({ id }).execute();
  return {
    library: db,
    pool,
    sql: async (text) => (await sql.raw(text).execute(db)).rows as any[],
    add: add(db),
    ids: async () => idsOf(await db.selectFrom('items').select('id').orderBy('id').execute()),
    own: (work, serializable) =>
      (serializable ? db.transaction().setIsolationLevel('serializable') : db.transaction()).execute((it) =>
        work(add(it)),
      ),
    stream: (text) =>
      db
        .selectFrom(sql.raw(`(${text})`).as('it'))
        .selectAll()
        .stream(10),
    out,
    close: () => db.destroy(),
  };
}

export const kysely: Wire = async (settings) => {
  const pool: any = onMysql(settings.url) ? mysqlPool(settings) : pgPool(settings);
  const dialect = onMysql(settings.url) ? new MysqlDialect({ pool }) : new PostgresDialect({ pool, cursor: Cursor });
  return wireKysely(new Kysely<any>({ dialect }), () => outOf(pool), pool);
};

export const TYPEORM = { '1': typeOrm1, '0.3': typeOrm03 as unknown as typeof typeOrm1 };

export async function wireTypeOrm(version: keyof typeof TYPEORM, options: object): Promise<Wired> {
  const { DataSource, EntitySchema } = TYPEORM[version];
  const Item = new EntitySchema<any>({ name: 'items', columns: { id: { type: 'integer', primary: true } } });
  const source = await new DataSource({ ...(options as any), entities: [Item] }).initialize();
  const items = source.getRepository(Item);
  const { master, pool } = source.driver as any;
  return {
    library: source,
    sql: (text) => source.query(text),
    // `save` would find a row that is there, and leave it.
    add: async (id) => ((await items.existsBy({ id })) ? items.insert({ id }) : items.save({ id })),
    ids: async () => idsOf(await items.find({ order: { id: 'ASC' } })),
    own(work, serializable) {
      const inside = (manager) => work((id) => manager.save(Item, { id }));
      return serializable ? source.transaction('SERIALIZABLE', inside) : source.transaction(inside);
    },
    stream: (master ?? pool) && ((text) => source.createQueryBuilder().from(`(${text})`, 'it').stream()),
    out: () => ((master ?? pool) ? outOf(master ?? pool) : 0),
    close: () => source.destroy(),
  };
}

export const typeOrm =
  (version: keyof typeof TYPEORM): Wire =>
  (it) =>
    wireTypeOrm(
      version,
      onMysql(it.url)
        ? { type: version === '1' ? 'mariadb' : 'mysql', url: it.url, extra: mysqlOptions(it) }
        : { type: 'postgres', url: it.url, poolSize: it.max, extra: pgOptions(it) },
    );

class PrismaService extends PrismaClient {}

export const prisma: Wire = async (settings) => {
  const pool = pgPool(settings);
  const client = new PrismaService({ adapter: new PrismaPg(pool) });
  return {
    library: client,
    pool,
    sql: (text) => client.$queryRawUnsafe(text),
    add: (id) => client.item.create({ data: { id } }),
    ids: async () => idsOf(await client.item.findMany({ orderBy: { id: 'asc' } })),
    own: (work, serializable) =>
      client.$transaction(
        (tx) => work((id) => tx.item.create({ data: { id } })),
        serializable ? { isolationLevel: 'Serializable' } : undefined,
      ),
    out: () => outOf(pool),
    close: () => client.$disconnect().then(() => pool.end()),
  };
};

export const wireKnex: Wire = async ({ url, max, wait, queryTimeout }) => {
  const db = knex({
    client: onMysql(url) ? 'mysql2' : 'pg',
    connection: onMysql(url) ? url : { connectionString: url, query_timeout: queryTimeout },
    pool: { min: 0, max },
    acquireConnectionTimeout: wait,
    log: { warn: () => {} },
  });
  const copy = db.withUserParams({});
  return {
    library: db,
    sql: (text) => db.raw(text).then((result) => result.rows ?? result[0]),
    add: (id) => (id % 2 === 0 ? copy : db)('items').insert({ id }),
    ids: () => db('items').orderBy('id').pluck('id'),
    own: (work, serializable) =>
      db.transaction(
        (trx) => work((id) => trx('items').insert({ id })),
        serializable ? { isolationLevel: 'serializable' } : {},
      ),
    stream: (text) => db.raw(text).stream(),
    out: () => db.client.pool.numUsed(),
    close: () => db.destroy(),
  };
};

export const sequelize: Wire = async ({ url, max, wait = 60_000, queryTimeout }) => {
  const dialectOptions = queryTimeout ? { query_timeout: queryTimeout } : {};
  const db = new Sequelize(url, { logging: false, pool: { max, acquire: wait }, dialectOptions });
  const Item = db.define('item', { id: { type: DataTypes.INTEGER, primaryKey: true } }, { timestamps: false });
  const isolationLevel = Transaction.ISOLATION_LEVELS.SERIALIZABLE;
  return {
    library: db,
    sql: (text) => db.query(text, { type: /^(select|show)/.test(text) ? QueryTypes.SELECT : QueryTypes.RAW }) as any,
    add: (id) => Item.create({ id }),
    ids: async () => idsOf(await Item.findAll({ order: ['id'] })),
    own: (work, serializable) =>
      db.transaction(serializable ? { isolationLevel } : {}, (transaction) =>
        work((id) => Item.create({ id }, { transaction })),
      ),
    out: () => (db.connectionManager as any).pool.using,
    close: () => db.close(),
  };
};

export class Item {
  id!: number;
  parent?: number | null;
}

export const mikroOrm: Wire = async ({ url, max, wait, queryTimeout }) => {
  const properties = { id: { type: 'integer', primary: true }, parent: { type: 'integer', nullable: true } } as const;
  const orm = await MikroORM.init({
    clientUrl: url,
    entities: [new MikroSchema({ class: Item, tableName: 'items', properties })],
    pool: { min: 0, max },
    driverOptions: {
      acquireConnectionTimeout: wait,
      connection: { query_timeout: queryTimeout },
      log: { warn: () => {} },
    },
  });
  const { em } = orm;
  // Outside a transaction MikroORM wants a context of the user's, with Holdfast as without it.
  const inContext = <T>(work: () => T) => (em.getContext(false) === em ? RequestContext.create(em, work) : work());
  const add = (id: number) => inContext(() => em.persist(Object.assign(new Item(), { id })).flush());
  return {
    library: orm,
    sql: (text) => em.execute(text),
    add,
    ids: async () => idsOf(await inContext(() => em.findAll(Item, { orderBy: { id: 'asc' } }))),
    own: (work, serializable) =>
      inContext(() =>
        em.transactional(() => work(add), {
          clear: true,
          isolationLevel: serializable ? ('serializable' as any) : undefined,
        }),
      ),
    out: () => em.getKnex().client.pool.numUsed(),
    close: () => orm.close(),
  };
};
