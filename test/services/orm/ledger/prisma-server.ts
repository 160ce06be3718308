// A server for the ledger's fault run: its controller over Prisma, on PostgreSQL.
import { PrismaPg } from '@prisma/adapter-pg';
import { createApp, CurrentContext, Inject, Injectable, Module, TransactionFactory } from 'holdfast';
import { callbackTransactions, transactionsOn } from 'holdfast/db';
import { Pool } from 'pg';
import { SCHEMA } from '../../../../samples/ledger/src/database';
import { afterTheHandler, faultyWrite, lateIfAsked } from '../../../../samples/ledger/src/fault-run/faults';
import { postgresStatements, serve, TIMEOUT, type Statements } from '../../../../samples/ledger/src/fault-run/faults';
import { Ledger, type Account } from '../../../../samples/ledger/src/ledger';
import { PrismaClient } from './generated/client';
import { PRISMA, PrismaLedger } from './prisma-ledger';
import { APP_OPTIONS, CONTROLLER, DATABASE_URL, POOL_SIZE, SEAM, surviveKills } from './settings';

async function connect(pool: Pool): Promise<PrismaClient> {
  // Prisma listens only while it is connected, and an unheard error of an idle connection ends the process.
  pool.on('error', () => {});
  await pool.query(SCHEMA);
  // Prisma names the schema in every statement, whatever the search path.
  const [{ schema }] = (await pool.query('select current_schema() as schema')).rows;
  return new PrismaClient({ adapter: new PrismaPg(pool, { schema }) });
}

function withoutSeam(prisma: PrismaClient, pool: Pool): TransactionFactory {
  surviveKills(pool);
  // The ledger asks for no other level.
  return callbackTransactions(prisma, (work, { isolation }) =>
    prisma.$transaction(work, { isolationLevel: isolation && 'Serializable' }),
  );
}

@Injectable()
class FaultyLedger extends PrismaLedger {
  readonly #statements: Statements;

  constructor(
    @Inject(PRISMA) prisma: PrismaClient,
    private readonly current: CurrentContext,
  ) {
    super(prisma);
    this.#statements = postgresStatements((sql) => prisma.$executeRawUnsafe(sql));
  }

  protected override credit(account: Account, amount: number): Promise<void> {
    return faultyWrite(this.current.get()!, this.#statements, () => super.credit(account, amount));
  }
}

@Module({
  controllers: [CONTROLLER],
  providers: [
    {
      provide: Pool,
      useFactory: () => new Pool({ connectionString: DATABASE_URL, max: POOL_SIZE, connectionTimeoutMillis: 3000 }),
      dispose: (pool: Pool) => pool.end(),
    },
    { provide: PRISMA, useFactory: connect, inject: [Pool], dispose: (prisma: PrismaClient) => prisma.$disconnect() },
    {
      provide: TransactionFactory,
      useFactory: async (prisma: PrismaClient, pool: Pool) =>
        lateIfAsked(SEAM ? await transactionsOn(prisma, { pool }) : withoutSeam(prisma, pool)),
      inject: [PRISMA, Pool],
    },
    { provide: Ledger, useClass: FaultyLedger },
  ],
  interceptors: [afterTheHandler],
  timeout: TIMEOUT,
})
class PrismaModule {}

async function main(): Promise<void> {
  const app = await createApp(PrismaModule, APP_OPTIONS);
  const pool = app.get(Pool);
  await serve(app, () => ({ total: pool.totalCount, idle: pool.idleCount }));
}

void main();
