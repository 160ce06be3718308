import { Logger, Module, token, TransactionFactory } from 'holdfast';
import { transactionsOn } from 'holdfast/db';
import { Kysely } from 'kysely';
import { Config } from '../config/config';
import { ConfigModule } from '../config/config.module';
import { openDatabase, type Database } from './open';

const DATABASE = token<Database>('Database');

/** Services inject `Kysely`. Its queries run in the request's transaction when there is one. */
@Module({
  global: true,
  imports: [ConfigModule],
  providers: [
    {
      provide: DATABASE,
      useFactory: openDatabase,
      inject: [Config, Logger],
      dispose: ({ db }: Database) => db.destroy(),
    },
    { provide: Kysely, useFactory: ({ db }: Database) => db, inject: [DATABASE] },
    {
      provide: TransactionFactory,
      useFactory: ({ db, pool }: Database) => transactionsOn(db, { pool }),
      inject: [DATABASE],
    },
  ],
  exports: [Kysely],
})
export class DatabaseModule {}
