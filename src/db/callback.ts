import type { TransactionOptions } from '../pipeline/settings';
import { TransactionFactory, type Transaction } from '../transactions/factory';
import { Bridge } from './bridge';
import { adoptHandle, guardPool } from './libraries';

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
    guardPool(db);
  }

  begin(options: TransactionOptions): Promise<Transaction<Handle>> {
    const bridge = new Bridge();
    const { tracked, unread } = track(options);
    const execute = this.#execute;
    return bridge.begin(async (hold) => {
      let held: Promise<void> | undefined;
      let bypassed = false;
      const enter = async (handle: Handle): Promise<void> => {
        // A synchronous driver has committed by now. It gives itself away by returning the work's own promise.
        await Promise.resolve();
        if (bypassed) throw new TypeError('The callback did not wait for work. Its driver must be asynchronous.');
        if (unread.size > 0) {
          throw new TypeError(`The callback of callbackTransactions ignores the option '${[...unread].join("', '")}'.`);
        }
        return hold(adoptHandle(bridge, this.db, handle, execute && ((sql) => execute(handle, sql))));
      };
      const ended = this.#transact((handle) => (held = enter(handle)), tracked);
      bypassed = ended === held;
      return ended;
    });
  }
}

/**
 * Transactions on a library that runs them in a callback. `transact` must read each of `isolation`, `readOnly` and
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
