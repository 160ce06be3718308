// A server for the ledger's fault run: its controller over TypeORM, on PostgreSQL or MariaDB.
import { createApp, CurrentContext, Inject, Injectable, Module, TransactionFactory } from 'holdfast';
import { callbackTransactions, transactionsOn } from 'holdfast/db';
import { DataSource, Repository } from 'typeorm';
import { SCHEMA } from '../../../../samples/ledger/src/database';
import { afterTheHandler, faultyWrite, lateIfAsked } from '../../../../samples/ledger/src/fault-run/faults';
import { postgresStatements, serve, TIMEOUT, type Statements } from '../../../../samples/ledger/src/fault-run/faults';
import { Ledger } from '../../../../samples/ledger/src/ledger';
import { MARIADB_SCHEMA, mariaDbStatements } from './mariadb';
import { APP_OPTIONS, CONTROLLER, DATABASE_URL, POOL_SIZE, SEAM, surviveKills } from './settings';
import { Account, ACCOUNTS, Transfer, TRANSFERS, TypeOrmLedger } from './typeorm-ledger';

const MARIADB = DATABASE_URL.startsWith('mysql:');

async function connect(): Promise<DataSource> {
  const options = { url: DATABASE_URL, entities: [Account, Transfer], poolSize: POOL_SIZE };
  const source = new DataSource(
    MARIADB ? { type: 'mariadb', ...options } : { type: 'postgres', connectTimeoutMS: 3000, ...options },
  );
  await source.initialize();
  for (const sql of MARIADB ? MARIADB_SCHEMA : [SCHEMA]) await source.query(sql);
  return source;
}

function withoutSeam(source: DataSource): TransactionFactory {
  if (!MARIADB) surviveKills((source.driver as any).master);
  return callbackTransactions(source.manager, (work, { isolation }) =>
    isolation
      ? source.transaction(isolation.toUpperCase() as Uppercase<typeof isolation>, work)
      : source.transaction(work),
  );
}

@Injectable()
class FaultyLedger extends TypeOrmLedger {
  readonly #statements: Statements;

  constructor(
    source: DataSource,
    @Inject(ACCOUNTS) accounts: Repository<Account>,
    @Inject(TRANSFERS) transfers: Repository<Transfer>,
    private readonly current: CurrentContext,
  ) {
    super(source, accounts, transfers);
    const query = (sql: string) => accounts.query(sql);
    this.#statements = MARIADB ? mariaDbStatements(DATABASE_URL, query) : postgresStatements(query);
  }

  protected override credit(id: number, amount: number): Promise<void> {
    return faultyWrite(this.current.get()!, this.#statements, () => super.credit(id, amount));
  }
}

@Module({
  controllers: [CONTROLLER],
  providers: [
    { provide: DataSource, useFactory: connect, dispose: (source: DataSource) => source.destroy() },
    { provide: ACCOUNTS, useFactory: (source: DataSource) => source.getRepository(Account), inject: [DataSource] },
    { provide: TRANSFERS, useFactory: (source: DataSource) => source.getRepository(Transfer), inject: [DataSource] },
    {
      provide: TransactionFactory,
      useFactory: async (source: DataSource) => lateIfAsked(SEAM ? await transactionsOn(source) : withoutSeam(source)),
      inject: [DataSource],
    },
    { provide: Ledger, useClass: FaultyLedger },
  ],
  interceptors: [afterTheHandler],
  timeout: TIMEOUT,
})
class TypeOrmModule {}

async function main(): Promise<void> {
  const app = await createApp(TypeOrmModule, APP_OPTIONS);
  // mysql2 has no public count of its connections.
  const { master, pool } = app.get(DataSource).driver as any;
  await serve(app, () =>
    MARIADB
      ? { total: pool._allConnections.length, idle: pool._freeConnections.length }
      : { total: master.totalCount, idle: master.idleCount },
  );
}

void main();
