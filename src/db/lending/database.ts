import { abortOf } from '../../transactions/attempt';
import { finished, oneConnection } from '../../transactions/failures';
import { calledFrom, Outside, scopes, type Scope } from '../../transactions/scope';
import type { Driver } from '../drivers/driver';
import type { Guard } from '../drivers/guard';
import { effectOf, type Dialect } from '../drivers/sql';
import { answerLater, type Gate } from '../drivers/statement';
import { original, read, replace, type Method } from '../foreign-objects';
import { findLoan, type Lease, type MakeStandIn } from './loan';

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

/** What is known of a real connection that the library holds. */
interface Holding {
  /** How many transactions had begun when it was taken. */
  since: number;
  /** Whether the library has a transaction of its own open on it. */
  inTransaction: boolean;
}

const MAY_CONTROL = /^\s*(?:begin|start|commit|end|rollback|abort)\b/i;

function sqlOf([first]: unknown[]): string {
  const sql = typeof first === 'string' ? first : (read(first, 'text') ?? read(first, 'sql'));
  return typeof sql === 'string' ? sql : '';
}

const refuse: Gate = (statement) => {
  const message =
    "This connection has a transaction of the library's own open, which began before the current one, and a " +
    'statement cannot be part of both. Remove the outer one: @Transactional takes its place.';
  answerLater(statement, new Error(message));
};

/** A database whose library takes connections of `driver` from a pool. */
export abstract class PooledDatabase extends Database {
  readonly dialect: Dialect;
  readonly #holdings = new WeakMap<object, Holding>();

  constructor(
    readonly driver: Driver,
    readonly single: boolean,
  ) {
    super();
    this.dialect = driver.dialect;
  }

  /**
   * Notes that the library took a real connection. It may keep it, as a query runner that is made at start-up does,
   * and use it inside a later transaction. Its statements then go to that transaction.
   */
  taken(connection: unknown): void {
    if (!this.driver.owns(connection)) return;
    const holding = this.#holdings.get(connection) ?? this.#follow(connection);
    holding.since = this.begun;
    holding.inTransaction = false;
  }

  /** `release` is told whether the connection must never be used again. */
  protected guarded(connection: unknown, release: (discarded: boolean) => void): Checkout {
    const { driver } = this;
    if (!driver.owns(connection)) {
      release(false);
      throw new TypeError("Its connections are not those of pg's JavaScript client or of mysql2.");
    }
    (this.#holdings.get(connection) ?? this.#follow(connection)).since = Infinity;
    const guard = driver.guard(connection);
    return {
      guard,
      standIn: (gate, end) => driver.standIn(connection, gate, end),
      release: () => release(guard.discarded),
    };
  }

  #follow(connection: object): Holding {
    const holding = { since: 0, inTransaction: false };
    this.#holdings.set(connection, holding);
    const refused = this.driver.methods(connection, refuse);
    const followed = Object.keys(refused).map((name): [string, Method] => {
      const send = original(connection, name);
      return [name, (...args) => (this.#detour(holding, name, sqlOf(args), refused) ?? send)(...args)];
    });
    replace(connection, Object.fromEntries(followed));
    return holding;
  }

  /** The method that takes a statement in place of the connection's own, if any. */
  #detour(holding: Holding, name: string, sql: string, refused: Record<string, Method>): Method | undefined {
    if (holding.since === Infinity) return undefined;
    // No look-up is needed until a transaction has begun since the connection was taken.
    const found = holding.since === this.begun ? undefined : findLoan(this, scopes.getStore());
    const effect = MAY_CONTROL.test(sql) ? effectOf(sql, this.dialect) : 'none';
    if (found === undefined || found.loan.serial <= holding.since || (holding.inTransaction && effect === 'rollback')) {
      if (effect === 'begin' || effect === 'commit' || effect === 'rollback')
        holding.inTransaction = effect === 'begin';
      return undefined;
    }
    if (holding.inTransaction) return refused[name];
    return read(found.loan.leaseFor(holding, found.unit).standIn, name) as Method;
  }
}
