import { HttpError } from '../../errors/http-error';
import type { Loan, Unit, WriteBuffer } from '../../transactions/attempt';
import { finished, isConflict, rolledBack, unwrap } from '../../transactions/failures';
import { noteUse, weakerIsolation } from '../../transactions/inner-units';
import { Outside, scopes, type Scope } from '../../transactions/scope';
import type { Guard } from '../drivers/guard';
import { effectOf, isolationOf, savepointOf, type Effect } from '../drivers/sql';
import { answerLater, type Gate, type Statement } from '../drivers/statement';
import { JoinedTransactions } from './joined-transactions';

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

const ROLLED_BACK =
  "a transaction of the library's own, such as it begins for a save or a nested write, rolled back inside it, and " +
  "its error was caught. Use propagation: 'nested' to recover.";

const LEASE = Symbol('lease');

/** For a pool that is handed its connections back. It answers whether `connection` was a stand-in. */
export function releaseIfLent(connection: object): boolean {
  const lease = (connection as { [LEASE]?: Lease })[LEASE];
  lease?.release();
  return lease !== undefined;
}

/** One checkout of a lent connection. A transaction that the library begins on it joins the one that is there. */
export class Lease {
  readonly standIn: object;
  #unit: Unit;
  #state: 'spare' | 'taken' | 'used' = 'spare';
  #joined = false;
  /** Why the library's own transaction could not join. */
  #refusal: Error | undefined;
  #statements = 0;
  /** At each savepoint of the library's own transaction, how many statements other leases had sent. */
  #savepoints: Map<string, number> | undefined;

  constructor(
    private readonly loan: ConnectionLoan,
    unit: Unit,
  ) {
    this.#unit = unit;
    this.standIn = loan.makeStandIn(this.gate, this.release);
    (this.standIn as { [LEASE]?: Lease })[LEASE] = this;
  }

  take(unit: Unit): this {
    this.#unit = unit;
    this.#state = 'taken';
    this.loan.awaited += 1;
    return this;
  }

  readonly release = (): void => {
    if (this.#state === 'spare') return;
    if (this.#state === 'taken') this.loan.awaited -= 1;
    this.#state = 'spare';
    if (this.#joined) this.loan.joined.pass(this);
    this.#joined = false;
    // With a BEGIN sent through the pool, the statements that follow come by other leases.
    if (this.#refusal === undefined) this.loan.spare.push(this);
    else this.#unit.subtransaction.owner.doom ??= this.#refusal;
  };

  readonly gate: Gate = (statement) => {
    const loan = this.loan;
    const { guard } = loan;
    if (this.#state === 'taken') {
      this.#state = 'used';
      loan.awaited -= 1;
    }
    const scope = scopes.getStore();
    const current = loan.unitOf(scope);
    const unit = current ?? this.#unit;
    const effect = effectOf(statement.sql, guard.dialect);
    // It always succeeds, so that the library goes on to throw the error that made it roll back.
    if (effect === 'rollback') {
      this.#leave();
      if (!unit.subtransaction.lost)
        unit.subtransaction.owner.doom ??= guard.refusal() ?? rolledBack(ROLLED_BACK, guard.failure);
      answerLater(statement);
      return;
    }
    // So does this, as some libraries hide its error. The statement that follows is refused in its place.
    if (effect === 'begin') {
      this.#refusal = this.#tooWeakFor(statement, unit);
      if (this.#joined) answerLater(statement);
      else loan.joined.begin(this, () => answerLater(statement));
      this.#joined = true;
      return;
    }
    const elsewhere = scope !== undefined && current === undefined;
    const refusal = guard.refusal() ?? this.#refusal ?? (elsewhere ? misplaced() : undefined);
    if (refusal !== undefined || unit.subtransaction.lost) answerLater(statement, refusal ?? finished());
    else if (effect === 'commit' && loan.joined.open > 0) {
      this.#leave();
      answerLater(statement);
    }
    // MySQL takes the settings of a transaction before its BEGIN, and PostgreSQL after it.
    else if (effect === 'set transaction' && (this.#joined || guard.dialect === 'mysql')) {
      answerLater(statement, this.#tooWeakFor(statement, unit));
    } else this.#send(statement, effect, unit);
  };

  #tooWeakFor({ sql }: Statement, { attempt }: Unit): Error | undefined {
    return weakerIsolation(attempt, isolationOf(sql, this.loan.guard.dialect));
  }

  #leave(): void {
    this.#joined = false;
    this.#refusal = undefined;
    this.loan.joined.end(this);
  }

  #send(statement: Statement, effect: Effect, unit: Unit): void {
    const loan = this.loan;
    const clash = this.#joined ? loan.joined.clash(this, statement.sql) : undefined;
    if (clash !== undefined) {
      answerLater(statement, clash);
      return;
    }
    const others = loan.statements - this.#statements;
    if (this.#joined && effect === 'savepoint')
      (this.#savepoints ??= new Map()).set(savepointOf(statement.sql), others);
    // Rolling back to a savepoint undoes every statement since, whoever sent it.
    if (this.#joined && effect === 'rollback to' && this.#savepoints?.get(savepointOf(statement.sql)) !== others) {
      unit.attempt.root.doom ??= rolledBack('the library rolled back to a savepoint while other work was using it.');
    }
    loan.statements += 1;
    this.#statements += 1;
    noteUse(unit);
    loan.guard.submit(statement, effect);
  }
}

function misplaced(): Error {
  return new Error(
    "This handle belongs to a transaction that is not the current one. In outside() or a 'new' unit, use the " +
      "library's root handle, and not one that its own transaction gave out.",
  );
}
