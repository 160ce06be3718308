// One app for each database URL in the arguments. They share a process, so that they differ only in their tables.
import { Auth, bearerAuth, Body, Controller, createApp, Get, Idempotent, Module, Post } from 'holdfast';
import { TransactionFactory, UseAuthenticator } from 'holdfast';
import { transactionsOn } from 'holdfast/db';
import { Kysely, sql, SqliteDialect, type SqliteDatabase } from 'kysely';
import { host, insertEvent, receipt, verifyToken } from './domain';
import { Order } from './dtos';

interface Library {
  factory: TransactionFactory;
  insert(): Promise<number>;
  /** Whether no request holds a connection. */
  idle(): boolean | Promise<boolean>;
}

const INSERT = "INSERT INTO events (name) VALUES ('signup')";

function idleness(pool: { on(event: any, listener: () => void): unknown }): () => boolean {
  let held = 0;
  pool.on('acquire', () => held++);
  pool.on('release', () => held--);
  return () => held === 0;
}

async function postgres(connectionString: string): Promise<Library> {
  const { default: pg } = await import('pg');
  const pool = new pg.Pool({ connectionString, max: 10, idleTimeoutMillis: 0 });
  return {
    idle: idleness(pool),
    factory: await transactionsOn(pool),
    insert: async () => (await insertEvent(pool)).id,
  };
}

async function mariadb(uri: string): Promise<Library> {
  const { default: mysql } = await import('mysql2/promise');
  const pool = mysql.createPool({ uri, connectionLimit: 10 });
  const insert = async () => ((await pool.query(INSERT))[0] as { insertId: number }).insertId;
  // This pool hands a connection to a waiting request with neither of the two events.
  return { idle: idleness(pool.pool), factory: await transactionsOn(pool), insert };
}

async function sqlite(url: string): Promise<Library> {
  const { default: Database } = await import('libsql');
  const database = new Database(new URL(url).pathname);
  database.exec('PRAGMA synchronous = off');
  const db = new Kysely({ dialect: new SqliteDialect({ database: database as unknown as SqliteDatabase }) });
  return {
    // The one connection serves its callers in order.
    idle: async () => Boolean(await sql`SELECT 1`.execute(db)),
    factory: await transactionsOn(db),
    insert: async () => Number((await sql.raw(INSERT).execute(db)).insertId),
  };
}

async function serve(url: string): Promise<string> {
  const open = url.startsWith('postgres:') ? postgres : url.startsWith('mysql:') ? mariadb : sqlite;
  const { factory, insert, idle } = await open(url);

  @Controller()
  class Orders {
    @Post('/orders')
    @Auth()
    @UseAuthenticator(bearerAuth({ verify: verifyToken }))
    @Idempotent()
    async place(@Body() order: Order) {
      return { id: await insert(), ...receipt(order), lines: order.lines };
    }

    @Get('/idle')
    async idle() {
      return { idle: await idle() };
    }
  }

  @Module({ controllers: [Orders], providers: [{ provide: TransactionFactory, useValue: factory }] })
  class AppModule {}

  return (await createApp(AppModule, { logger: false })).listen({ port: 0, host });
}

void Promise.all(process.argv.slice(2).map(serve)).then((urls) => console.log(`LISTENING ${urls.join(' ')}`));
