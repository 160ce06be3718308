import { Logger, Module, token, TransactionFactory } from 'holdfast';
import { kyselyTransactions } from 'holdfast/db';
import { Config } from '../config/config';
import { ConfigModule } from '../config/config.module';
import { openDatabase } from './open';
import type { Db } from './tables';

const DATABASE = token<Db>('Database');

/**
 * It exports nothing. Services inject `Transactions<Db>`, whose `db` is the request's transaction when there is one,
 * so no query can slip out of it.
 */
@Module({
  imports: [ConfigModule],
  providers: [
    { provide: DATABASE, useFactory: openDatabase, inject: [Config, Logger], dispose: (db: Db) => db.destroy() },
    { provide: TransactionFactory, useFactory: (db: Db) => kyselyTransactions(db), inject: [DATABASE] },
  ],
})
export class DatabaseModule {}
