import { TransactionFactory, type Transaction } from '../../transactions/factory';
import { rolledBack } from '../../transactions/failures';
import type { TransactionOptions } from '../../transactions/settings';
import { beginningUnit, LendingTransactions } from '../lending/factory';
import { isOnSqlite, typeOrm } from '../libraries/typeorm';
import { adoptHandle, dataSourceOf, guardPool, libraryBehind } from './handles';
import { OpenCallback } from './open-callback';

type Transact<Handle> = (work: (handle: Handle) => Promise<void>, options: TransactionOptions) => PromiseLike<unknown>;

interface CallbackOptions<Handle> {
  /** Runs one SQL statement in the transaction, for a handle that has no such method of a known name. */
  readonly execute?: (handle: Handle, sql: string) => PromiseLike<unknown>;
}

/** The options that only the callback can honour. Holdfast itself sees to the others. */
const FOR_THE_DATABASE = ['isolation', 'readOnly', 'extra'] as const;

/** A copy of `options` that notes which of those that matter have not been read. */
function track(options: TransactionOptions): { readonly tracked: TransactionOptions; readonly unread: Set<string> } {
  const unread = new Set(FOR_THE_DATABASE.filter((key) => options[key] !== undefined && options[key] !== false));
  const tracked = { ...options };
  for (const key of unread) {
    const get = (): unknown => {
      unread.delete(key);
      return options[key];
    };
    Object.defineProperty(tracked, key, { get });
  }
  return { tracked, unread };
}

class CallbackTransactions<Db, Handle> extends TransactionFactory<Db | Handle> {
  override readonly singleConnection: boolean;
  declare readonly unguarded?: string;
  readonly #transact: Transact<Handle>;
  readonly #execute: CallbackOptions<Handle>['execute'];

  constructor(
    readonly db: Db,
    transact: Transact<Handle>,
    { execute }: CallbackOptions<Handle>,
  ) {
    super();
    this.#transact = transact;
    this.#execute = execute;
    this.singleConnection = isOnSqlite(dataSourceOf(db));
    const library = libraryBehind(db);
    if (library !== undefined) this.unguarded = library;
    guardPool(db);
  }

  begin(options: TransactionOptions): Promise<Transaction<Handle>> {
    return this.singleConnection && beginningUnit() !== undefined ? this.#beginLent(options) : this.#begin(options);
  }

  /** TypeORM has one query runner on SQLite, so only its seam can keep requests apart. The callback joins. */
  async #beginLent(options: TransactionOptions): Promise<Transaction<Handle>> {
    const source = dataSourceOf(this.db) as object;
    const lending = new LendingTransactions(source, { library: typeOrm.name, ...typeOrm.seam(source) });
    const outer = await lending.begin({ readOnly: options.readOnly === true });
    const inner = await this.#begin(options).catch(async (error: unknown) => {
      await outer.rollback();
      throw error;
    });
    const failed = (error: unknown): never => {
      throw rolledBack('the library failed before COMMIT.', (error as Error).cause ?? error);
    };
    return {
      ...outer,
      db: inner.db,
      commit: () => inner.commit().then(() => outer.commit(), failed),
      rollback: () => outer.rollback().finally(() => inner.rollback()),
    };
  }

  #begin(options: TransactionOptions): Promise<Transaction<Handle>> {
    const callback = new OpenCallback();
    const { tracked, unread } = track(options);
    const execute = this.#execute;
    return callback.begin(async (hold) => {
      let held: Promise<void> | undefined;
      let bypassed = false;
      const enter = async (handle: Handle): Promise<void> => {
        // A synchronous driver has committed by now. It gives itself away by returning the work's own promise.
        await Promise.resolve();
        if (bypassed) throw new TypeError('The callback did not wait for work. Its driver must be asynchronous.');
        if (unread.size > 0) {
          throw new TypeError(`The callback of callbackTransactions ignores the option '${[...unread].join("', '")}'.`);
        }
        return hold(await adoptHandle(callback, this.db, handle, execute && ((sql) => execute(handle, sql))));
      };
      const ended = this.#transact((handle) => (held = enter(handle)), tracked);
      bypassed = ended === held;
      return ended;
    });
  }
}

/**
 * Transactions on a library that `transactionsOn` does not know, and that runs them in a callback. `transact` must read each of `isolation`, `readOnly` and
 * `extra` that a unit sets: one that it leaves unread is an error.
 *
 * @example
 * callbackTransactions(db, (work, { isolation }) => db.transaction(work, isolation && { isolationLevel: isolation }));
 */
export function callbackTransactions<Db, Handle = unknown>(
  db: Db,
  transact: Transact<Handle>,
  options: CallbackOptions<Handle> = {},
): TransactionFactory<Db> {
  if (typeof transact !== 'function') {
    throw new TypeError('callbackTransactions takes the database and a function: (work) => db.transaction(work).');
  }
  const unknown = Object.keys(options).find((key) => key !== 'execute');
  if (unknown !== undefined) throw new TypeError(`callbackTransactions has no option '${unknown}', only 'execute'.`);
  return new CallbackTransactions(db, transact, options) as TransactionFactory as TransactionFactory<Db>;
}
