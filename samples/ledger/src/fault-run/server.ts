// The ledger's own controller and service, with the fault that each request names in `x-fault`.
import { createApp, Module, TransactionFactory } from 'holdfast';
import type { Context, Transaction, TransactionOptions } from 'holdfast';
import { pgTransactions, type PgDb } from 'holdfast/db';
import { Pool } from 'pg';
import { DatabaseModule } from '../database';
import { LedgerModule } from '../ledger.module';
import { afterTheHandler, faultyWrite, lateIfAsked, postgresStatements, serve, TIMEOUT } from './faults';

class FaultyTransactions extends TransactionFactory<PgDb> {
  readonly db: PgDb;
  readonly #real: TransactionFactory<PgDb>;

  constructor(pool: Pool) {
    super();
    this.#real = lateIfAsked(pgTransactions(pool));
    this.db = this.#real.db;
  }

  async begin(options: TransactionOptions, ctx: Context): Promise<Transaction<PgDb>> {
    const real = await this.#real.begin(options, ctx);
    const statements = postgresStatements((sql) => real.db.query(sql));
    let updates = 0;

    const query = (sql: string, values?: unknown[]) => {
      const send = () => real.db.query(sql, values);
      return sql.startsWith('update') && ++updates === 2 ? faultyWrite(ctx, statements, send) : send();
    };
    return {
      db: { query } as PgDb,
      commit: () => real.commit(),
      rollback: () => real.rollback(),
      savepoint: (name) => real.savepoint(name),
      rollbackTo: (name) => real.rollbackTo(name),
    };
  }
}

@Module({
  imports: [DatabaseModule],
  children: [LedgerModule],
  providers: [
    { provide: TransactionFactory, useFactory: (pool: Pool) => new FaultyTransactions(pool), inject: [Pool] },
  ],
  interceptors: [afterTheHandler],
  timeout: TIMEOUT,
})
class FaultyModule {}

async function main(): Promise<void> {
  const app = await createApp(FaultyModule, { logger: false, strict: true });
  const pool = app.get(Pool);
  await serve(app, () => ({ total: pool.totalCount, idle: pool.idleCount }));
}

void main();
