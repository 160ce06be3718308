import { HttpError } from '../../errors/http-error';
import type { Loan, Unit, WriteBuffer } from '../../transactions/attempt';
import { isConflict, rolledBack, unwrap } from '../../transactions/failures';
import { Outside, type Scope } from '../../transactions/scope';
import type { Guard } from '../drivers/guard';
import type { Gate } from '../drivers/statement';
import { JoinedTransactions } from './joined-transactions';
import { Lease } from './lease';

/** Makes what a library takes for a connection of its own. */
export type MakeStandIn = (gate: Gate, release: () => void) => object;

/** The loan that code in `scope` must use for `database`, and the innermost unit that stands in it. */
export function findLoan(database: object, scope: Scope | undefined): { loan: ConnectionLoan; unit: Unit } | undefined {
  for (let unit = scope; unit !== undefined && !(unit instanceof Outside); unit = unit.around) {
    const loan = unit.attempt.loans?.find((it) => it instanceof ConnectionLoan && it.database === database);
    if (loan !== undefined) return { loan: loan as ConnectionLoan, unit };
  }
  return undefined;
}

/** A transaction's connection, lent out to a library as often as it asks its pool for one. */
export class ConnectionLoan implements Loan {
  buffer: WriteBuffer | undefined;
  /** How many statements have come through its leases. */
  statements = 0;
  readonly joined: JoinedTransactions;
  /** How many leases were taken for a statement that has not come yet. */
  awaited = 0;
  /** A library may set up each connection that is new to it, so leases are used again. */
  readonly spare: Lease[] = [];
  #kept: Map<object, Lease> | undefined;

  /** `serial` counts the transactions on `database`. */
  constructor(
    readonly database: object,
    readonly guard: Guard,
    readonly serial: number,
    readonly makeStandIn: MakeStandIn,
  ) {
    this.joined = new JoinedTransactions(guard);
  }

  /** The unit of code in `scope`, if this is the loan that it must use. */
  unitOf(scope: Scope | undefined): Unit | undefined {
    const found = findLoan(this.database, scope);
    return found?.loan === this ? found.unit : undefined;
  }

  lease(unit: Unit): Lease {
    return (this.spare.pop() ?? new Lease(this, unit)).take(unit);
  }

  /** The one lease of a handle that was made before the transaction, and so never asks for one. */
  leaseFor(handle: object, unit: Unit): Lease {
    const lease = this.#kept?.get(handle) ?? new Lease(this, unit);
    (this.#kept ??= new Map()).set(handle, lease);
    return lease;
  }

  /** Why the work cannot be committed although its code has returned, if that is so. */
  unfinished(): Error | undefined {
    const own = this.guard.refusal() ?? this.guard.unfinished();
    if (own !== undefined) return own;
    if (this.joined.open > 0)
      return rolledBack("a transaction of the library's own was not awaited, or was never ended.");
    return this.awaited > 0 ? rolledBack('a statement was not awaited, and had not been sent yet.') : undefined;
  }

  explain(thrown: unknown): unknown {
    const { guard } = this;
    if (guard.doubt !== undefined) return guard.doubt;
    if (thrown instanceof HttpError || isConflict(thrown)) return thrown;
    if (isConflict(guard.failure)) return guard.failure;
    return unwrap(thrown).find((link) => link instanceof HttpError && link.code?.startsWith('TRANSACTION_')) ?? thrown;
  }
}
