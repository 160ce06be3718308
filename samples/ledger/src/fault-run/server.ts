// The ledger's own controller and service, with the fault that each request names in `x-fault`.
import { createApp, Module, TransactionFactory } from 'holdfast';
import { pgTransactions, type PgDb } from 'holdfast/db';
import { Pool } from 'pg';
import { DatabaseModule } from '../database';
import { LedgerModule } from '../ledger.module';
import {
  afterTheCommit,
  afterTheHandler,
  faultyWrite,
  lateIfAsked,
  postgresStatements,
  serve,
  TIMEOUT,
} from './faults';

/** The ledger's factory, with the request's fault at the second UPDATE of each transaction. */
function faultyTransactions(pool: Pool): TransactionFactory<PgDb> {
  const factory = lateIfAsked(pgTransactions(pool));
  const begin = factory.begin.bind(factory);
  factory.begin = async (options, ctx) => {
    const transaction = await begin(options, ctx);
    const { db } = transaction;
    const statements = postgresStatements((sql) => db.query(sql));
    let updates = 0;

    const query = (sql: string, values?: unknown[]) => {
      const send = () => db.query(sql, values);
      return ctx && sql.startsWith('update') && ++updates === 2 ? faultyWrite(ctx, statements, send) : send();
    };
    return Object.assign(transaction, { db: { query } as PgDb });
  };
  return factory;
}

@Module({
  imports: [DatabaseModule],
  children: [LedgerModule],
  providers: [{ provide: TransactionFactory, useFactory: faultyTransactions, inject: [Pool] }],
  interceptors: [afterTheHandler],
  timeout: TIMEOUT,
})
class FaultyModule {}

async function main(): Promise<void> {
  const app = await createApp(FaultyModule, { logger: false, strict: true, plugins: [afterTheCommit] });
  const pool = app.get(Pool);
  await serve(app, () => ({ total: pool.totalCount, idle: pool.idleCount }));
}

void main();
