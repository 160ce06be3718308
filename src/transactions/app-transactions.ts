import type { Token } from '../modules/token';
import type { TransactionOptions } from '../pipeline/settings';
import type { TransactionManager } from './manager';
import { mistakesIn } from './options';
import { Transactions } from './transactions';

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
    this.#manager.addHook('commit', hook, this.#token);
  }

  afterRollback(hook: () => unknown): void {
    this.#manager.addHook('rollback', hook, this.#token);
  }

  of<Other>(factory: Token): Transactions<Other> {
    if ((factory as Token | undefined) === undefined) throw new TypeError("of() takes a factory's token.");
    return new AppTransactions(this.#manager, factory);
  }
}
