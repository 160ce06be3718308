import type { Token } from '../modules/token';
import type { TransactionFactory } from './factory';
import type { TransactionManager } from './manager';
import { Outside, runIn, scopes } from './scope';
import { mistakesIn, type TransactionOptions } from './settings';

/**
 * The current transaction, for services. It is always injectable.
 *
 * @example
 * constructor(private readonly transactions: Transactions, private readonly pool: Pool) {}
 *
 * async add(text: string) {
 *   await this.pool.query('insert into notes (text) values ($1)', [text]);
 *   this.transactions.afterCommit(() => this.mail.send('A new note'));
 * }
 */
export abstract class Transactions<Db = unknown> {
  /** The current transaction's handle, else the factory's. It throws in work that has outlived its transaction. */
  abstract readonly db: Db;

  /** Runs `work` as a unit: inside the current transaction, or in one that commits when `work` returns. */
  abstract run<T>(work: (db: Db) => T | Promise<T>, options?: TransactionOptions): Promise<T>;

  /** Runs `hook` once the work so far has committed; at once outside a transaction. Its errors are only logged. */
  abstract afterCommit(hook: () => unknown): void;

  /** Runs `hook` once the work so far has been rolled back; never outside a transaction. */
  abstract afterRollback(hook: () => unknown): void;

  /** Runs `fn` with no current transaction, for a row that must survive a rollback. It needs a second connection. */
  outside<T>(fn: () => T): T extends PromiseLike<infer Result> ? Promise<Result> : T;
  outside(fn: () => unknown): unknown {
    if (typeof fn !== 'function') throw new TypeError('outside() takes a function.');
    return runIn(new Outside(scopes.getStore()), fn);
  }

  /** The same service, tied to one database whichever transaction is the innermost. */
  abstract of<Other = Db>(factory: Token<TransactionFactory<Other>> | Token): Transactions<Other>;
}

/** The `Transactions` of one app. With a token, it is tied to that database. */
export class AppTransactions<Db> extends Transactions<Db> {
  readonly #manager: TransactionManager;
  readonly #token: Token | undefined;

  constructor(manager: TransactionManager, token?: Token) {
    super();
    this.#manager = manager;
    this.#token = token;
  }

  get db(): Db {
    return this.#manager.db(this.#token) as Db;
  }

  run<T>(work: (db: Db) => T | Promise<T>, options: TransactionOptions = {}): Promise<T> {
    if (typeof work !== 'function') return Promise.reject(new TypeError('run() takes a function, then its options.'));
    const [mistake] = mistakesIn(options, false);
    if (mistake !== undefined) return Promise.reject(new TypeError(`run(): ${mistake.join(' ')}`));
    const tied = this.#token === undefined ? options : { factory: this.#token, ...options };
    return this.#manager.run(work as (db: unknown) => T | Promise<T>, tied, work.length > 0);
  }

  afterCommit(hook: () => unknown): void {
    this.#manager.addHook('committed', hook, this.#token);
  }

  afterRollback(hook: () => unknown): void {
    this.#manager.addHook('rolled_back', hook, this.#token);
  }

  of<Other>(factory: Token): Transactions<Other> {
    if ((factory as Token | undefined) === undefined) throw new TypeError("of() takes a factory's token.");
    return new AppTransactions(this.#manager, factory);
  }
}
