import { Module, TransactionFactory } from 'holdfast';
import { pgTransactions } from 'holdfast/db';
import { Pool } from 'pg';
import { DatabaseModule } from './database';
import { LedgerModule } from './ledger.module';

@Module({
  imports: [DatabaseModule],
  children: [LedgerModule],
  providers: [{ provide: TransactionFactory, useFactory: pgTransactions, inject: [Pool] }],
  timeout: 5000,
})
export class AppModule {}
