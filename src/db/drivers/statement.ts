import { AsyncResource } from 'node:async_hooks';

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
