import { isRecord } from '../errors/rules';
import { messageOf } from '../errors/status-of';
import { ignore, isThenable } from '../modules/promises';
import { Attempt, Unit } from '../transactions/attempt';
import type { TransactionFactory } from '../transactions/factory';
import { detached, scopes } from '../transactions/scope';
import { within } from './drivers/guard';
import { hasMethods, read } from './foreign-objects';
import { LendingTransactions } from './lending/factory';
import { findLoan } from './lending/loan';
import { libraryOf } from './libraries';
import { poolDatabase } from './libraries/pools';
import type { Seam } from './libraries/seam';

const KNOWN =
  'It takes a pg or mysql2 pool, Kysely, Drizzle, a TypeORM DataSource, a PrismaClient, Knex, Sequelize or a MikroORM instance.';

function whatIs(value: unknown): string {
  if (value === null || (typeof value !== 'object' && typeof value !== 'function'))
    return typeof value === 'string' ? 'a string' : String(value);
  if (typeof value === 'function') return `the class or function ${value.name}. Give it the instance`;
  if (isThenable(value)) return 'a promise. Await it first';
  if (hasMethods(value, 'getRepository', 'save')) return "TypeORM's EntityManager. Give it the DataSource";
  if (hasMethods(value, 'fork', 'flush')) return "MikroORM's EntityManager. Give it the MikroORM instance";
  const name = String(read(value, 'constructor', 'name'));
  const single = hasMethods(value, 'query', 'end') && !/pool/i.test(name);
  return single
    ? `a single connection (${name}), which cannot keep requests apart. Give it a pool`
    : `a value of the class ${name}`;
}

async function seamOf(value: object, pool: unknown): Promise<Seam> {
  const library = libraryOf(value);
  if (library === undefined) throw new TypeError(`transactionsOn was given ${whatIs(value)}. ${KNOWN}`);
  try {
    const seam = { library: library.name, ...(await library.seam(value, pool)) };
    const database = seam.database();
    if (pool !== undefined && poolDatabase(pool, "the option 'pool'") !== database) {
      throw new TypeError("it does not use the pool that it was given with. Leave out the option 'pool'.");
    }
    return seam;
  } catch (cause) {
    throw new TypeError(`transactionsOn cannot guard ${library.name}: ${messageOf(cause) ?? ''}`, { cause });
  }
}

/**
 * Transactions on a database library. From now on every statement that goes through it, by any handle, runs in the
 * current transaction. Kysely on a server and Prisma keep their pool private, so they need `pool` too.
 *
 * @example
 * { provide: TransactionFactory, useFactory: (source: DataSource) => transactionsOn(source), inject: [DataSource] }
 */
export async function transactionsOn<Db extends object>(
  library: Db,
  options: { readonly pool?: object | undefined } = {},
): Promise<TransactionFactory<Db>> {
  if (!isRecord(options) || libraryOf(options) !== undefined) {
    throw new TypeError('The second argument of transactionsOn is an object: { pool }.');
  }
  const unknown = Object.keys(options).find((key) => key !== 'pool');
  if (unknown !== undefined) throw new TypeError(`transactionsOn has no option '${unknown}', only 'pool'.`);
  return detached(async () => {
    const seam = await seamOf(library, options.pool);
    const factory = new LendingTransactions(library, seam);
    await prove(factory, seam);
    return factory;
  });
}

const PROBE = 'select 1';
/** A statement that misses the seam may be waiting for the pool's only connection, which the proof holds. */
const PATIENCE = 10_000;

/** Throws unless a statement through the library's root handle arrives on a transaction's connection. */
async function prove(factory: TransactionFactory, seam: Seam): Promise<void> {
  const attempt = new Attempt({ started: ignore, ended: ignore, logError: ignore }, factory, {}, undefined);
  const unit = new Unit(attempt, undefined);
  const fail = (what: string, cause?: unknown): Error => {
    const reason = messageOf(cause)?.trim().replace(/\.?$/, '.');
    return new Error(`transactionsOn cannot guard ${seam.library}: ${what}${reason ? ` ${reason}` : ''}`, { cause });
  };
  await attempt.begin(unit).catch((error: unknown) => {
    throw fail('a transaction to try it in did not begin.', (error as Error).cause ?? error);
  });
  try {
    const probe = scopes.run(unit, async () => await seam.probe(PROBE));
    if (await within(PATIENCE, probe)) {
      await probe.catch((error: unknown) => {
        throw fail('a statement to try it with failed.', error);
      });
    }
    if (findLoan(seam.database(), unit)?.loan.statements === 0) {
      const hint =
        seam.hint ?? 'This version of the library gets its connections in a way that Holdfast does not know.';
      throw fail(`a statement through it did not arrive in the transaction. ${hint}`);
    }
  } finally {
    await attempt.rollback();
  }
}
