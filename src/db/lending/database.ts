import { abortOf } from '../../transactions/attempt';
import { finished, oneConnection } from '../../transactions/failures';
import { calledFrom, Outside, type Scope } from '../../transactions/scope';
import type { Guard } from '../drivers/guard';
import type { Dialect } from '../drivers/sql';
import type { Lease } from './lease';
import { findLoan, type MakeStandIn } from './loan';

/** A connection that was taken for one transaction, before its BEGIN. */
export interface Checkout {
  readonly guard: Guard;
  readonly standIn: MakeStandIn;
  /** Gives it back, once the guard has ended the transaction or discarded it. */
  release(): void | Promise<void>;
}

/** The place where a library gets its connections. Each seam has one, and asks it whether to lend one instead. */
export abstract class Database {
  abstract readonly dialect: Dialect;
  /** Whether a transaction takes the only connection. */
  abstract readonly single: boolean;
  /** How many transactions have begun. */
  begun = 0;

  /** Takes a real connection. It is called outside every transaction. */
  abstract checkOut(): Promise<Checkout>;

  /** For code in `scope`: a lease, the reason why it can have no connection, or `undefined` for one of its own. */
  lend(scope: Scope): Lease | Error | undefined {
    const found = findLoan(this, scope);
    if (found !== undefined) return found.loan.lease(found.unit);
    if (!(scope instanceof Outside) && abortOf(scope) !== undefined) return finished();
    return this.heldByCaller(scope) ? oneConnection() : undefined;
  }

  /** Whether code in `scope` would wait for a connection that its own caller holds. */
  heldByCaller(scope: Scope): boolean {
    return this.single && calledFrom(scope, (unit) => findLoan(this, unit)?.loan.guard.open === true);
  }
}

const databases = new WeakMap<object, Database>();

/** A pool gets its seam once, however many factories and libraries stand on it. */
export function seamOn(place: object, install: () => Database): Database {
  const database = databases.get(place) ?? install();
  databases.set(place, database);
  return database;
}
