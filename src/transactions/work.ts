import type { Context } from '../pipeline/context';
import type { TransactionOptions } from '../pipeline/settings';
import type { Transaction, TransactionFactory } from './factory';
import { beginFailed, finished, leavesOutcomeUnknown, outcomeUnknown, rolledBack, timedOut } from './failures';
import { Frame } from './frame';

export type Outcome = 'commit' | 'rollback' | 'unknown';

export interface Hook {
  readonly on: 'commit' | 'rollback';
  readonly run: () => unknown;
  frame: Frame;
}

/** Where running code stands: in which transaction, in which part of it, and inside which other units. */
export class Unit {
  /** Whether it has taken the handle, and so may have written. */
  touched = false;

  constructor(
    public work: Work,
    readonly outer?: Unit,
    public frame: Frame = work.root,
  ) {}
}

/** What a transaction needs of its app. */
export interface Host {
  started(work: Work): void;
  ended(work: Work, outcome: Outcome | undefined): void;
  /** Calls `fn` outside every transaction. */
  outside<T>(fn: () => T): T;
  logError(error: unknown, message: string, ctx: Context | undefined): void;
}

/** One attempt at one transaction. It reaches exactly one outcome, however many parties ask for one. */
export class Work {
  state: 'idle' | 'beginning' | 'open' | 'committing' | 'ended' = 'idle';
  readonly root = new Frame();
  /** Why it was stopped from outside: a timeout, a disconnect or shutdown. */
  aborted: { readonly reason: unknown } | undefined;
  onAbort: ((reason: unknown) => void) | undefined;
  /** The joined and nested units that have not returned yet. */
  running: Set<Unit> | undefined;
  /** The transactions that began inside this one and are stopped with it. */
  children: Set<Work> | undefined;
  hooks: Hook[] | undefined;
  /** Resolves when the hooks have run. */
  hooksDone: Promise<void> | undefined;
  savepoints = 0;
  /** Its place in the host's list of active work, or -1. */
  slot = -1;
  readonly #host: Host;
  #transaction: Transaction | undefined;
  #timer: NodeJS.Timeout | undefined;
  #rollback: Promise<void> | undefined;

  constructor(
    host: Host,
    readonly factory: TransactionFactory,
    readonly options: TransactionOptions,
    readonly ctx: Context | undefined,
  ) {
    this.#host = host;
  }

  /** The adapter's transaction, while it is open. */
  get transaction(): Transaction {
    if (this.state !== 'open' || this.#transaction === undefined) throw finished();
    return this.#transaction;
  }

  async begin(): Promise<void> {
    if (this.state !== 'idle') throw this.#refusal();
    this.state = 'beginning';
    this.#host.started(this);
    const { timeout } = this.options;
    if (timeout !== undefined) this.#timer = setTimeout(() => this.abort(timedOut(timeout)), timeout);
    try {
      this.#transaction = await this.factory.begin(this.options, this.ctx);
    } catch (error) {
      this.#close('ended');
      this.#end(undefined, 'rollback');
      throw beginFailed(error);
    }
    if (this.#rollback === undefined) {
      this.state = 'open';
      return;
    }
    // It was given up while it waited for its connection.
    await this.#undo(this.#transaction, 'rollback');
    throw this.#refusal();
  }

  /** Throws, with the transaction rolled back, unless the work is stored. */
  async commit(): Promise<void> {
    if (this.state === 'idle') {
      this.#close('ended');
      this.#end(undefined, 'commit');
      return;
    }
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
      await this.#undo(transaction, unknown ? 'unknown' : 'rollback');
      throw unknown ? outcomeUnknown(error) : error;
    }
    this.#end('commit', 'commit');
  }

  /** Never rejects, and does nothing once COMMIT has been sent. */
  rollback(): Promise<void> {
    const { state } = this;
    if (state === 'committing' || state === 'ended') return this.#rollback ?? Promise.resolve();
    this.#close('ended');
    if (state === 'idle') this.#end(undefined, 'rollback');
    const transaction = state === 'open' ? this.#transaction : undefined;
    return (this.#rollback = transaction === undefined ? Promise.resolve() : this.#undo(transaction, 'rollback'));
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

  async #undo(transaction: Transaction, outcome: Outcome): Promise<void> {
    try {
      await transaction.rollback();
    } catch (error) {
      this.#host.logError(error, 'ROLLBACK failed', this.ctx);
    }
    this.#end(outcome, outcome);
  }

  /** `outcome` is the database's, and absent when nothing began. `fate` picks the hooks. */
  #end(outcome: Outcome | undefined, fate: Outcome): void {
    this.state = 'ended';
    const due = this.hooks?.filter(({ on, frame }) => on === (frame.lost ? 'rollback' : fate));
    if (due === undefined || due.length === 0) {
      this.#host.ended(this, outcome);
      return;
    }
    this.#host.started(this);
    this.hooksDone = this.#host.outside(async () => {
      for (const hook of due) {
        try {
          await hook.run();
        } catch (error) {
          this.#host.logError(
            error,
            `An ${hook.on === 'commit' ? 'afterCommit' : 'afterRollback'} hook failed`,
            this.ctx,
          );
        }
      }
      this.#host.ended(this, outcome);
    });
  }
}
