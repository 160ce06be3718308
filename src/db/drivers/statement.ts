import { AsyncResource } from 'node:async_hooks';
import { rolledBack } from '../../transactions/failures';

export type Done = (error: Error | undefined, result?: unknown) => void;

/** One call to a driver, caught on its way to the connection. */
export interface Statement {
  readonly sql: string;
  /** Sends it. `done` is called once the connection is free for the next, with `undefined` or an error. */
  start(done: Done): void;
  /** Gives its caller the answer, whether it was sent or not. */
  readonly settle: Done;
  /** For a stream of rows, which holds the connection while it has a reader: whether it still has one. */
  readonly reading?: () => boolean | undefined;
  /** Whether such a stream now waits for its reader, and not for the server. */
  readonly paused?: () => boolean;
}

/** Decides what becomes of a statement. */
export type Gate = (statement: Statement) => void;

/** Sends a call that answers with a promise through `gate`. `blank` is the result of one that was rightly not sent. */
export function promised(gate: Gate, sql: string, send: () => unknown, blank: () => unknown): Promise<unknown> {
  return new Promise((resolve, reject) => {
    gate({
      sql,
      start: (done) => void Promise.resolve(send()).then((result) => done(undefined, result), done),
      settle: (error, result) => (error === undefined ? resolve(result ?? blank()) : reject(error)),
    });
  });
}

/** A driver calls back in the context of its socket, where a statement would miss the caller's transaction. */
export function inCallerContext<Args extends unknown[], T>(callback: (...args: Args) => T): (...args: Args) => T {
  const context = new AsyncResource('holdfast.statement');
  return (...args) => context.runInAsyncScope(callback, undefined, ...args);
}

/** Answers a statement that is not sent, no sooner than a driver would. */
export function answerLater(statement: Statement, error?: Error): void {
  process.nextTick(statement.settle, error);
}

const STREAM_OUTSIDE = 'Read it to its end first, or stream outside a transaction.';
/** A stream whose reader was idle at this many looks in a row is taken to be waiting for a statement behind it. */
const STALLED_LOOKS = 4;
const LOOK_EVERY = 250;

export function streamStillOpen(): Error {
  return rolledBack(`a stream of its rows was still open. ${STREAM_OUTSIDE}`);
}

/** The statements of one connection. They wait here and not in the driver, which would send them after a cancel. */
export class StatementQueue {
  /** How many statements have ended. */
  turns = 0;
  #running: Statement | undefined;
  readonly #waiting: { readonly statement: Statement; readonly start: () => void }[] = [];
  /** Those of the waiting that may be streams, so that a long line is not searched for each statement. */
  readonly #waitingStreams = new Set<Statement>();
  readonly #whenNext: (() => void)[] = [];
  #watch: NodeJS.Timeout | undefined;

  get busy(): boolean {
    return this.#running !== undefined;
  }

  /** Whether a stream of rows has a reader. */
  get streaming(): boolean {
    return this.#running?.reading?.() === true || [...this.#waitingStreams].some((it) => it.reading?.());
  }

  /** Whether all that is left is a stream that its reader has left, and that ends by itself. */
  get closing(): boolean {
    return this.#running?.reading?.() === false && this.#waiting.length === 0;
  }

  /** Calls `start` in the statement's turn, which lasts until `next`. */
  add(statement: Statement, start: () => void): void {
    if (this.#running === undefined) {
      this.#running = statement;
      start();
      return;
    }
    if (this.streaming) this.#watch ??= this.#watchStream();
    this.#waiting.push({ statement, start: inCallerContext(start) });
    if (statement.reading !== undefined) this.#waitingStreams.add(statement);
  }

  /** Starts the next statement, unless `refusal` gives a reason not to. */
  next(refusal: () => Error | undefined): void {
    this.turns += 1;
    if (this.#whenNext.length > 0) for (const resolve of this.#whenNext.splice(0)) resolve();
    this.#running = undefined;
    for (let next = this.#waiting.shift(); next !== undefined; next = this.#waiting.shift()) {
      this.#waitingStreams.delete(next.statement);
      const error = refusal();
      if (error === undefined) {
        this.#running = next.statement;
        next.start();
        return;
      }
      answerLater(next.statement, error);
    }
  }

  async idle(): Promise<void> {
    while (this.busy) await this.#nextTurn();
  }

  /** Resolves when no statement runs, or only a stream does, whose reader may be waiting for the caller. */
  async rest(): Promise<void> {
    while (this.busy && !this.streaming) await this.#nextTurn();
  }

  #nextTurn(): Promise<void> {
    return new Promise((resolve) => this.#whenNext.push(resolve));
  }

  #watchStream(): NodeJS.Timeout {
    let looks = 0;
    const look = (): void => {
      looks = this.#running?.paused?.() === true ? looks + 1 : 0;
      for (const { statement } of looks < STALLED_LOOKS ? [] : this.#waiting.splice(0)) {
        this.#waitingStreams.delete(statement);
        answerLater(statement, new Error(`A stream of rows holds the transaction's connection. ${STREAM_OUTSIDE}`));
      }
      if (this.#waiting.length > 0) return;
      clearInterval(this.#watch);
      this.#watch = undefined;
    };
    return setInterval(look, LOOK_EVERY);
  }
}
