import type { Context } from '../pipeline/context';
import type { TransactionOptions } from './settings';

/**
 * One open transaction. An adapter implements it, and `@Tx()` gives a handler the route's.
 *
 * @example
 * create(@Tx() transaction: Transaction<PgDb>) {
 *   return transaction.db.query('insert into notes (text) values ($1)', ['Hello']);
 * }
 */
export interface Transaction<Db = unknown> {
  /** The handle whose statements run in this transaction. It refuses them once the transaction has finished. */
  readonly db: Db;
  /** Resolves only if the work is stored. If that cannot be known, its error has the code `COMMIT_OUTCOME_UNKNOWN`. */
  commit(): Promise<void>;
  /** Also called after a failed `commit()`, and while a statement is running. It always frees the connection. */
  rollback(): Promise<void>;
  savepoint(name: string): Promise<void>;
  rollbackTo(name: string): Promise<void>;
  /** Forgets a savepoint and keeps its work. */
  release?(name: string): Promise<void>;
}

/**
 * Begins transactions on one database. Provided in any module, it serves the whole app.
 *
 * @example
 * providers: [{ provide: TransactionFactory, useFactory: () => transactionsOn(pool) }]
 */
export abstract class TransactionFactory<Db = unknown> {
  /** The handle outside any transaction. */
  abstract readonly db: Db;
  /** True when there is one connection, so that a `'new'` transaction inside another would wait for ever. */
  declare readonly singleConnection?: boolean;
  /**
   * The name of a library, such as 'TypeORM', whose own handles write outside this factory's transactions.
   * @internal
   */
  declare readonly unguarded?: string;

  /** `ctx` is the request, when the transaction is a route's or begins inside one that is. */
  abstract begin(options: TransactionOptions, ctx?: Context): Promise<Transaction<Db>>;

  /** Throws for options that `begin` cannot honour. It is called at start-up with those of each decorator. */
  verify?(options: TransactionOptions): void;
}
