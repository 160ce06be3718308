import type { Context } from '../pipeline/context';
import type { Companion } from './companion';
import type { Transaction, TransactionFactory } from './factory';
import { beginFailed, finished, leavesOutcomeUnknown, outcomeUnknown, rolledBack, timedOut } from './failures';
import { Outside, scopes, Subtransaction, type Scope } from './scope';
import type { TransactionOptions } from './settings';

export type Result = 'committed' | 'rolled_back' | 'unknown';

export interface Hook {
  readonly on: 'committed' | 'rolled_back';
  readonly run: () => unknown;
  subtransaction: Subtransaction;
}

/** Where running code stands: in which transaction, in which part of it, and inside which other units. */
export class Unit {
  /** Whether it has taken the handle or sent a statement, and so may have written. */
  touched = false;

  /** `outer` is the app's unit that it runs inside. `around` is whatever it was called from, in any app. */
  constructor(
    public attempt: Attempt,
    readonly around: Scope | undefined,
    readonly outer?: Unit,
    public subtransaction: Subtransaction = attempt.root,
  ) {}
}

/** Why the unit's transaction, or one that it runs inside, was stopped. */
export function abortOf(unit: Unit | undefined): Attempt['aborted'] {
  return unit && (unit.attempt.aborted ?? abortOf(unit.outer));
}

/** A transaction's connection, lent to a library. Its adapter files it under the attempt, where the library finds it. */
export interface Loan {
  /** The error that the database's side of the story puts in place of `thrown`, which a library may have reworded. */
  explain(thrown: unknown): unknown;
  /** Present for a library that holds writes back. */
  readonly buffer: WriteBuffer | undefined;
}

/** What a library remembers of a transaction's rows, and has not written yet. */
export interface WriteBuffer {
  flush(): Promise<void>;
  /** Gives a function that forgets all since now, and answers whether it could. */
  mark(): () => boolean;
  /** Hands what it knows on to the code around it, after a commit. */
  keep(): void;
  /** Forgets all, after a rollback. It answers whether another attempt would start from the same state. */
  abandon(): boolean;
}

/** What a transaction needs of its app. */
export interface Host {
  started(attempt: Attempt): void;
  ended(attempt: Attempt, outcome: Result | undefined): void;
  logError(error: unknown, message: string, ctx: Context | undefined): void;
}

/** One attempt at one transaction. It reaches exactly one outcome, however many parties ask for one. */
export class Attempt {
  state: 'idle' | 'beginning' | 'open' | 'committing' | 'ended' = 'idle';
  readonly root = new Subtransaction();
  /** Why it was stopped from outside: a timeout, a disconnect or shutdown. */
  aborted: { readonly reason: unknown } | undefined;
  onAbort: ((reason: unknown) => void) | undefined;
  /** The joined and nested units that have not returned yet. */
  running: Set<Unit> | undefined;
  /** The transactions that began inside this one and are stopped with it. */
  children: Set<Attempt> | undefined;
  hooks: Hook[] | undefined;
  /** Resolves when the hooks have run. */
  hooksDone: Promise<void> | undefined;
  savepoints = 0;
  loans: Loan[] | undefined;
  /** Those of its loans. Few transactions have one. */
  buffers: WriteBuffer[] | undefined;
  /** False when a rollback could not undo all that another attempt would see. */
  repeatable = true;
  /** Its place in the host's list of active attempts, or -1. */
  position = -1;
  #transaction: Transaction | undefined;
  #timer: NodeJS.Timeout | undefined;
  #rollback: Promise<void> | undefined;

  constructor(
    readonly host: Host,
    readonly factory: TransactionFactory,
    readonly options: TransactionOptions,
    readonly ctx: Context | undefined,
  ) {}

  /** The adapter's transaction, while it is open. */
  get transaction(): Transaction {
    if (this.state !== 'open' || this.#transaction === undefined) throw finished();
    return this.#transaction;
  }

  /** The factory is called in `unit`, by which an adapter finds this attempt through any wrapper. */
  async begin(unit: Unit, companion?: Companion): Promise<void> {
    if (this.state !== 'idle') throw this.#refusal();
    this.state = 'beginning';
    this.host.started(this);
    const { timeout } = this.options;
    if (timeout !== undefined) this.#timer = setTimeout(() => this.abort(timedOut(timeout)), timeout);
    const begin = (): Promise<Transaction> => {
      if (this.#rollback !== undefined) throw this.#refusal();
      this.loans = this.buffers = undefined;
      return scopes.run(unit, () => this.factory.begin(this.options, this.ctx));
    };
    try {
      this.#transaction = await (companion === undefined ? begin() : companion.open(begin));
    } catch (error) {
      this.#close('ended');
      this.#end(undefined, 'rolled_back');
      throw beginFailed(error);
    }
    if (this.#rollback === undefined) {
      this.state = 'open';
      return;
    }
    // It was given up while it waited for its connection.
    await this.#undo(this.#transaction, 'rolled_back');
    throw this.#refusal();
  }

  lend(loan: Loan): void {
    (this.loans ??= []).push(loan);
    if (loan.buffer !== undefined) (this.buffers ??= []).push(loan.buffer);
  }

  /** Sends the writes that a library has held back, as statements of `unit`. */
  async flush(unit: Unit): Promise<void> {
    for (const buffer of this.buffers ?? []) {
      if (this.state === 'open' && unit.subtransaction.owner.doom === undefined)
        await scopes.run(unit, () => buffer.flush());
    }
  }

  /** Throws, with the transaction rolled back, unless the work is stored. */
  async commit(): Promise<void> {
    if (this.state === 'idle') {
      this.#close('ended');
      this.#end(undefined, 'committed');
      return;
    }
    // A library takes some ticks to turn to its pool. A call that was not awaited shows itself within this turn of the loop.
    if (this.loans !== undefined) await new Promise(setImmediate);
    const refusal = this.state === 'open' ? (this.root.doom ?? this.#halfDone()) : this.#refusal();
    if (refusal !== undefined) {
      await this.rollback();
      throw refusal as Error;
    }
    const { transaction } = this;
    this.#close('committing');
    try {
      await transaction.commit();
    } catch (error) {
      const unknown = leavesOutcomeUnknown(error);
      await this.#undo(transaction, unknown ? 'unknown' : 'rolled_back');
      throw unknown ? outcomeUnknown(error) : error;
    }
    this.#end('committed', 'committed');
  }

  /** Never rejects, and does nothing once COMMIT has been sent. */
  rollback(): Promise<void> {
    const { state } = this;
    if (state === 'committing' || state === 'ended') return this.#rollback ?? Promise.resolve();
    this.#close('ended');
    if (state === 'idle') this.#end(undefined, 'rolled_back');
    const transaction = state === 'open' ? this.#transaction : undefined;
    return (this.#rollback = transaction === undefined ? Promise.resolve() : this.#undo(transaction, 'rolled_back'));
  }

  abort(reason: unknown): void {
    if (this.state === 'committing' || this.state === 'ended') return;
    this.aborted = { reason };
    void this.rollback();
    for (const child of this.children ?? []) child.abort(reason);
    this.onAbort?.(reason);
  }

  #refusal(): unknown {
    return this.aborted === undefined ? (this.root.doom ?? finished()) : this.aborted.reason;
  }

  #halfDone(): Error | undefined {
    if (this.running === undefined || ![...this.running].some((unit) => unit.touched)) return undefined;
    return rolledBack('a transactional call was not awaited, and only a part of its work was done.');
  }

  #close(state: 'committing' | 'ended'): void {
    this.state = state;
    if (this.#timer !== undefined) clearTimeout(this.#timer);
  }

  async #undo(transaction: Transaction, outcome: Result): Promise<void> {
    try {
      await transaction.rollback();
    } catch (error) {
      this.host.logError(error, 'ROLLBACK failed', this.ctx);
    }
    this.#end(outcome, outcome);
  }

  /** The outcome stands, whatever a library does here. */
  #closeBuffers(buffers: readonly WriteBuffer[], fate: Result): void {
    try {
      for (const buffer of buffers) {
        if (fate === 'committed') buffer.keep();
        else if (!buffer.abandon()) this.repeatable = false;
      }
    } catch (error) {
      this.repeatable = false;
      this.host.logError(error, "A library's context could not be closed", this.ctx);
    }
  }

  /** `outcome` is the database's, and absent when nothing began. `fate` picks the hooks. */
  #end(outcome: Result | undefined, fate: Result): void {
    this.state = 'ended';
    if (this.buffers !== undefined) this.#closeBuffers(this.buffers, fate);
    const due = this.hooks?.filter(({ on, subtransaction }) => on === (subtransaction.lost ? 'rolled_back' : fate));
    if (due === undefined || due.length === 0) {
      this.host.ended(this, outcome);
      return;
    }
    this.host.started(this);
    // The unit tells a library whose hooks these are. Nothing is around it, so a hook may wait for any connection.
    this.hooksDone = scopes.run(new Outside(new Unit(this, undefined)), async () => {
      for (const hook of due) {
        try {
          await hook.run();
        } catch (error) {
          const name = hook.on === 'committed' ? 'afterCommit' : 'afterRollback';
          this.host.logError(error, `An ${name} hook failed`, this.ctx);
        }
      }
      this.host.ended(this, outcome);
    });
  }
}
