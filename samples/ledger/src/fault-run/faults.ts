// What every server under test shares: the fault that each request names in `x-fault`, and the talk with the run.
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { TransactionFactory } from 'holdfast';
import type { App, Context, Next, Transaction, TransactionOptions } from 'holdfast';
import type { Fault } from './plan';
import type { PoolCounts, ServerMessage } from './server-process';

/** The routes' timeout, which the slow faults outlast. */
export const TIMEOUT = 1000;

const faultOf = (ctx: Context) => ctx.headers['x-fault'] as Fault | undefined;
const tell = (message: ServerMessage): void => void process.send?.(message, () => {});
const ignore = (): void => {};

/** Tells the run that this request has met its fault. */
function met(ctx: Context): void {
  tell({ faulted: String(ctx.headers['x-transfer']) });
}

/** The faults that are statements, sent the way the service sends its own. */
export interface Statements {
  sleep(): Promise<unknown>;
  /** Swallows an error that spoils the transaction, and says whether it came about. */
  fail(): Promise<boolean>;
  /** Has the database end the transaction's connection, and says whether it did. */
  kill(): Promise<boolean>;
  /** Whether `fail` comes before the write, for a database that would go on to store that write alone. */
  readonly failsFirst?: boolean;
}

export function postgresStatements(query: (sql: string) => Promise<unknown>): Statements {
  // Any other error means that the statement was never run.
  const failsWith = (message: string, sql: string) =>
    query(sql).then(
      () => false,
      (error: unknown) => String(error).includes(message),
    );
  return {
    sleep: () => query('select pg_sleep(600)'),
    fail: () => failsWith('division by zero', 'select 1 / 0'),
    kill: () => failsWith('terminating connection', 'select pg_terminate_backend(pg_backend_pid())'),
  };
}

/** Runs `write`, which changes the second of a transfer's two balances, with the request's fault round it. */
export async function faultyWrite<T>(ctx: Context, statements: Statements, write: () => Promise<T>): Promise<T> {
  const fault = faultOf(ctx);
  if (fault === 'throw' || fault === 'slow-query' || fault === 'slow-handler') met(ctx);
  if (fault === 'throw') throw new Error('An injected fault');
  if (fault === 'slow-query') await statements.sleep();
  if (fault === 'slow-handler' && !ctx.signal.aborted) await once(ctx.signal, 'abort');
  if (fault === 'swallow' && statements.failsFirst && (await statements.fail())) met(ctx);
  const result = await write();
  if (fault === 'swallow' && !statements.failsFirst && (await statements.fail())) met(ctx);
  if (fault === 'kill' && (await statements.kill())) met(ctx);
  return result;
}

export async function afterTheHandler(ctx: Context, next: Next): Promise<void> {
  await next();
  const fault = faultOf(ctx);
  if (fault === 'throw-after' || fault === 'unencodable') met(ctx);
  if (fault === 'throw-after') throw new Error('An injected fault');
  if (fault === 'unencodable') ctx.response.body = { toJSON: () => JSON.parse('{') };
}

/** The mistake that the run must catch: the response leaves, and COMMIT follows. */
class LateCommits<Db> extends TransactionFactory<Db> {
  readonly db: Db;

  constructor(private readonly real: TransactionFactory<Db>) {
    super();
    this.db = real.db;
  }

  async begin(options: TransactionOptions, ctx?: Context): Promise<Transaction<Db>> {
    const real = await this.real.begin(options, ctx);
    return {
      db: real.db,
      commit: async () => void sleep(5).then(() => real.commit().catch(ignore)),
      rollback: () => real.rollback(),
      savepoint: (name) => real.savepoint(name),
      rollbackTo: (name) => real.rollbackTo(name),
    };
  }
}

/** The factory itself, unless the run has `--respond-before-commit`. */
export function lateIfAsked<Db>(factory: TransactionFactory<Db>): TransactionFactory<Db> {
  return process.env.RESPOND_BEFORE_COMMIT ? new LateCommits(factory) : factory;
}

/** Listens, and answers the run's questions about the pool until the run goes away. */
export async function serve(app: App, pool: () => PoolCounts): Promise<void> {
  process.on('message', () => tell({ pool: pool() }));
  process.channel?.unref();
  process.once('disconnect', () => void app.close());
  tell({ url: await app.listen({ port: 0, host: '127.0.0.1' }) });
}
