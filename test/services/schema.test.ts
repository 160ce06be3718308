import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { Controller, Idempotent, Post, TransactionFactory } from 'holdfast';
import { transactionsOn } from 'holdfast/db';
import { Kysely, SqliteDialect } from 'kysely';
import Database from 'libsql';
import { createPool } from 'mysql2/promise';
import { Pool } from 'pg';
import { folderWith, holdfast } from '../cli/support';
import { build } from '../support/app';
import { startMariaDb } from '../support/mariadb';
import { startPostgres } from '../support/postgres';
import { findProgram } from '../support/process';

jest.setTimeout(120_000);

interface Target {
  /** Runs a script as a user would, and throws if a statement fails. */
  apply(sql: string): unknown;
  readonly handle: Parameters<typeof transactionsOn>[0];
  close(): Promise<unknown>;
}

async function postgres(): Promise<Target> {
  const psql = findProgram('psql', 'postgresql');
  const server = await startPostgres();
  const pool = new Pool({ connectionString: server.url });
  return {
    apply: (input) => execFileSync(psql, ['-X', '-v', 'ON_ERROR_STOP=1', server.url], { input, stdio: 'pipe' }),
    handle: pool,
    close: () => pool.end().finally(server.close),
  };
}

async function mariadb(): Promise<Target> {
  const client = findProgram('mariadb', 'mariadb-server');
  const { url, host, port, close } = await startMariaDb();
  const pool = createPool(url);
  const args = ['--no-defaults', `--host=${host}`, `--port=${port}`, '--user=root', new URL(url).pathname.slice(1)];
  return {
    apply: (input) => execFileSync(client, args, { input, stdio: 'pipe' }),
    handle: pool,
    close: () => pool.end().finally(close),
  };
}

async function sqlite(): Promise<Target> {
  const database = new Database(join(folderWith(), 'app.db'));
  const db = new Kysely({ dialect: new SqliteDialect({ database: database as any }) });
  return { apply: (sql) => database.exec(sql), handle: db, close: () => db.destroy() };
}

test.each([
  ['postgres', postgres],
  ['mariadb', mariadb],
  ['sqlite', sqlite],
])('with the SQL for %s, an app that creates no tables starts and replays', async (dialect, open) => {
  let orders = 0;
  @Controller('/orders')
  class OrdersController {
    @Post() @Idempotent({ scope: () => 'all' }) place() {
      return { order: ++orders };
    }
  }

  const target = await open();
  const providers = [{ provide: TransactionFactory, useFactory: () => transactionsOn(target.handle) }];
  const startApp = () => build({ controllers: [OrdersController], providers }, { createTables: false });
  try {
    await expect(startApp()).rejects.toThrow('holdfast schema');

    const { stdout } = await holdfast(folderWith(), ['schema', '--dialect', dialect]);
    target.apply(stdout);
    const { app } = await startApp();
    const place = () => app.inject({ method: 'POST', url: '/orders', headers: { 'idempotency-key': 'one' } });
    expect((await place()).json()).toEqual({ order: 1 });

    // A second run of the script keeps what is stored.
    target.apply(stdout);
    const again = await place();
    expect([again.statusCode, again.headers['idempotent-replayed'], again.json()]).toEqual([201, 'true', { order: 1 }]);
    await app.close();
  } finally {
    await target.close();
  }
});
