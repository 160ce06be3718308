// The ledger's own controller and service, with the fault that each request names in `x-fault`.
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { createApp, Module, TransactionFactory } from 'holdfast';
import type { Context, Next, Transaction, TransactionOptions } from 'holdfast';
import { pgTransactions, type PgDb } from 'holdfast/db';
import { Pool } from 'pg';
import { DatabaseModule } from '../database';
import { LedgerModule } from '../ledger.module';
import type { Fault } from './plan';

const faultOf = (ctx: Context | undefined) => ctx?.headers['x-fault'] as Fault | undefined;
const ignore = (): void => {};

class FaultyTransactions extends TransactionFactory<PgDb> {
  readonly db: PgDb;
  readonly #real: TransactionFactory<PgDb>;

  constructor(pool: Pool) {
    super();
    this.#real = pgTransactions(pool);
    this.db = this.#real.db;
  }

  async begin(options: TransactionOptions, ctx: Context): Promise<Transaction<PgDb>> {
    const real = await this.#real.begin(options, ctx);
    const fault = faultOf(ctx);
    let updates = 0;

    const query = async (sql: string, values?: unknown[]) => {
      const update = sql.startsWith('update') ? ++updates : 0;
      if (update === 2 && fault === 'throw') throw new Error('An injected fault');
      if (update === 2 && fault === 'slow-query') await real.db.query('select pg_sleep(600)');
      if (update === 2 && fault === 'slow-handler' && !ctx.signal.aborted) await once(ctx.signal, 'abort');
      const result = await real.db.query(sql, values);
      if (update === 2 && fault === 'swallow') await real.db.query('select 1 / 0').catch(ignore);
      if (update === 2 && fault === 'kill') {
        await real.db.query('select pg_terminate_backend(pg_backend_pid())').catch(ignore);
      }
      return result;
    };
    // The mistake that the run must catch: the response leaves, and COMMIT follows.
    const commitLater = async (): Promise<void> => {
      void sleep(5).then(() => real.commit().catch(ignore));
    };
    return {
      db: { query } as PgDb,
      commit: process.env.RESPOND_BEFORE_COMMIT ? commitLater : () => real.commit(),
      rollback: () => real.rollback(),
      savepoint: (name) => real.savepoint(name),
      rollbackTo: (name) => real.rollbackTo(name),
    };
  }
}

async function afterTheHandler(ctx: Context, next: Next): Promise<void> {
  await next();
  if (faultOf(ctx) === 'throw-after') throw new Error('An injected fault');
  if (faultOf(ctx) === 'unencodable') ctx.response.body = { toJSON: () => JSON.parse('{') };
}

@Module({
  imports: [DatabaseModule],
  children: [LedgerModule],
  providers: [
    { provide: TransactionFactory, useFactory: (pool: Pool) => new FaultyTransactions(pool), inject: [Pool] },
  ],
  interceptors: [afterTheHandler],
  timeout: 1000,
})
class FaultyModule {}

async function main(): Promise<void> {
  const app = await createApp(FaultyModule, { logger: false });
  const pool = app.get(Pool);
  process.on('message', () => process.send?.({ total: pool.totalCount, idle: pool.idleCount }));
  process.channel?.unref();
  process.once('disconnect', () => void app.close());
  process.send?.(await app.listen({ port: 0, host: '127.0.0.1' }));
}

void main();
