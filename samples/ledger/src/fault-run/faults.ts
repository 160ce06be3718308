// What every server under test shares: the fault that each request names in `x-fault`, and the talk with the run.
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import type { App, Context, Next, Plugin, TransactionFactory } from 'holdfast';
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

async function untilAborted({ signal }: Context): Promise<void> {
  if (!signal.aborted) await once(signal, 'abort');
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
  if (fault === 'slow-handler') await untilAborted(ctx);
  if (fault === 'swallow' && statements.failsFirst && (await statements.fail())) met(ctx);
  const result = await write();
  if (fault === 'swallow' && !statements.failsFirst && (await statements.fail())) met(ctx);
  if (fault === 'kill' && (await statements.kill())) met(ctx);
  if (fault === 'disconnect-before-commit') {
    met(ctx);
    await untilAborted(ctx);
  }
  return result;
}

export async function afterTheHandler(ctx: Context, next: Next): Promise<void> {
  await next();
  const fault = faultOf(ctx);
  if (fault === 'throw-after' || fault === 'unencodable') met(ctx);
  if (fault === 'throw-after') throw new Error('An injected fault');
  if (fault === 'unencodable') ctx.response.body = { toJSON: () => JSON.parse('{') };
}

/** Holds a committed response back until its client has hung up. */
export const afterTheCommit: Plugin = {
  name: 'afterTheCommit',
  outerInterceptors: [
    async (ctx: Context, next: Next) => {
      await next();
      if (faultOf(ctx) !== 'disconnect-after-commit' || ctx.response.status >= 400) return;
      met(ctx);
      await untilAborted(ctx);
    },
  ],
};

/**
 * With `--respond-before-commit`, gives the factory the mistake that the run must catch: the response leaves, and COMMIT
 * follows. It changes the factory in place, because idempotency keys accept only Holdfast's own.
 */
export function lateIfAsked<Db>(factory: TransactionFactory<Db>): TransactionFactory<Db> {
  if (!process.env.RESPOND_BEFORE_COMMIT) return factory;
  const begin = factory.begin.bind(factory);
  factory.begin = async (options, ctx) => {
    const transaction = await begin(options, ctx);
    const commit = transaction.commit.bind(transaction);
    transaction.commit = async () => void sleep(5).then(() => commit().catch(ignore));
    return transaction;
  };
  return factory;
}

/** Listens, and answers the run's questions about the pool until the run goes away. */
export async function serve(app: App, pool: () => PoolCounts): Promise<void> {
  process.on('message', () => tell({ pool: pool() }));
  process.channel?.unref();
  process.once('disconnect', () => void app.close());
  const takesKeys = app.routes.some(({ path, idempotent }) => path === '/transfers' && idempotent !== false);
  tell({ listening: { url: await app.listen({ port: 0, host: '127.0.0.1' }), takesKeys } });
}
