import { ignore } from '../../modules/promises';
import { Unit } from '../../transactions/attempt';
import { TransactionFactory, type Transaction } from '../../transactions/factory';
import { oneConnection } from '../../transactions/failures';
import { OWN_SQL, type Sql, type SqlResult, type SqlValue } from '../../transactions/own-sql';
import { detached, scopes } from '../../transactions/scope';
import type { TransactionOptions } from '../../transactions/settings';
import { verifyOptions } from '../drivers/driver';
import type { Seam } from '../libraries/seam';
import { savepoints } from '../savepoints';
import type { Checkout } from './database';
import { ConnectionLoan } from './loan';

/** The unit whose transaction is being begun, if Holdfast is the caller. */
export function beginningUnit(): Unit | undefined {
  const scope = scopes.getStore();
  return scope instanceof Unit && scope.attempt.state === 'beginning' ? scope : undefined;
}

function transactionOf<Db>(db: Db, loan: ConnectionLoan, checkout: Checkout): Transaction<Db> & { [OWN_SQL]: Sql } {
  const { guard } = loan;
  let released: void | Promise<void> | false = false;
  const release = (): void | Promise<void> =>
    released === false ? (released = detached(() => checkout.release())) : released;
  const rollback = (): Promise<void> => guard.rollback().finally(release);
  const giveUp = async (error: unknown): Promise<never> => {
    await rollback().catch(ignore);
    throw error;
  };
  const commit = (): Promise<void> => {
    const refusal = loan.unfinished();
    return refusal === undefined ? guard.commit().then(release, giveUp) : giveUp(refusal);
  };
  return { db, commit, rollback, [OWN_SQL]: guard, ...savepoints(guard.execute) };
}

/** Transactions whose connection is lent to a library, so that `db` is the library itself. */
export class LendingTransactions<Db> extends TransactionFactory<Db> {
  override readonly singleConnection: boolean;
  readonly [OWN_SQL]: Sql;
  readonly #seam: Seam;

  constructor(
    readonly db: Db,
    seam: Seam,
  ) {
    super();
    this.#seam = seam;
    const { single, dialect } = seam.database();
    this.singleConnection = single;
    this[OWN_SQL] = { dialect, query: (sql, values) => this.#queryAlone(sql, values) };
  }

  override verify(options: TransactionOptions): void {
    verifyOptions('transactionsOn', this.#seam.database().dialect, options);
  }

  async begin(options: TransactionOptions): Promise<Transaction<Db>> {
    const unit = beginningUnit();
    if (unit === undefined) {
      throw new TypeError(
        'Only Holdfast can tell the library of this transaction. Use transactions.run(), not begin().',
      );
    }
    // A library that was closed and opened again has a new pool, which gets its seam here.
    const database = this.#seam.database();
    verifyOptions('transactionsOn', database.dialect, options);
    if (database.heldByCaller(unit)) throw oneConnection();
    const checkout = await detached(() => database.checkOut());
    const loan = new ConnectionLoan(database, checkout.guard, (database.begun += 1), checkout.standIn);
    try {
      loan.buffer = this.#seam.buffer?.();
      await new Promise<void>((resolve, reject) => {
        checkout.guard.begin(options, (error) => (error === undefined ? resolve() : reject(error)));
      });
    } catch (error) {
      await detached(() => checkout.release());
      throw error;
    }
    unit.attempt.lend(loan);
    return transactionOf(this.db, loan, checkout);
  }

  async #queryAlone(sql: string, values: readonly SqlValue[] | undefined): Promise<SqlResult> {
    const database = this.#seam.database();
    const scope = scopes.getStore();
    if (scope !== undefined && database.heldByCaller(scope)) throw oneConnection();
    const checkout = await detached(() => database.checkOut());
    try {
      return await checkout.guard.queryAlone(sql, values);
    } finally {
      await detached(() => checkout.release());
    }
  }
}
