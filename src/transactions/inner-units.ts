import { Unit, type Attempt } from './attempt';
import { finished, rolledBack, timedOut } from './failures';
import { scopes, Subtransaction } from './scope';
import type { TransactionOptions } from './settings';

/** Runs the unit's code with `unit` as the current one. */
type Enter<T> = (unit: Unit) => T | Promise<T>;

const STRENGTH = ['read committed', 'repeatable read', 'serializable'];

/** The handle, for code that stands in `unit`. */
export function takeHandle(unit: Unit): unknown {
  if (unit.subtransaction.lost) throw finished();
  const { db } = unit.attempt.transaction;
  noteUse(unit);
  return db;
}

/** Records that code in `unit` may have written. */
export function noteUse(unit: Unit): void {
  unit.subtransaction.owner.uses += 1;
  for (let link: Unit | undefined = unit; link !== undefined; link = link.outer) {
    if (link.attempt === unit.attempt) link.touched = true;
  }
}

/** Runs a unit inside the transaction that `host` stands in. `outer` is the current unit, of whichever database. */
export async function runInner<T>(host: Unit, outer: Unit, options: TransactionOptions, enter: Enter<T>): Promise<T> {
  const { attempt } = host;
  if (attempt.state !== 'open' || host.subtransaction.lost) throw finished();
  const parent = host.subtransaction.owner;
  const nested = options.propagation === 'nested';
  const unit = new Unit(attempt, scopes.getStore(), outer, nested ? new Subtransaction(parent) : parent);
  (attempt.running ??= new Set()).add(unit);
  try {
    const refusal = weakerIsolation(attempt, options.isolation);
    if (refusal !== undefined) throw refusal;
    const run = (): T | Promise<T> => enter(unit);
    return await limited(attempt, options.timeout, nested ? () => takeTurn(unit, parent, run) : run);
  } catch (error) {
    if (!nested) {
      const why = "a unit that had joined it threw, and the error was caught. Use propagation: 'nested' to recover.";
      parent.owner.doom ??= rolledBack(why, error);
    }
    throw error;
  } finally {
    attempt.running.delete(unit);
  }
}

/** The error for a part of `attempt` that asks for more isolation than the whole has. */
export function weakerIsolation(attempt: Attempt, isolation: string | undefined): Error | undefined {
  const actual = attempt.options.isolation ?? 'read committed';
  if (isolation === undefined || STRENGTH.indexOf(isolation) <= STRENGTH.indexOf(actual)) return undefined;
  return new TypeError(
    `A unit that needs '${isolation}' cannot run inside a transaction that is '${actual}'. ` +
      `Give the outer transaction that isolation, or this unit propagation: 'new'.`,
  );
}

/** A statement may be running at the deadline, and only ending the whole transaction stops it. */
function limited<T>(attempt: Attempt, timeout: number | undefined, run: () => T | Promise<T>): T | Promise<T> {
  if (timeout === undefined) return run();
  let timer: NodeJS.Timeout | undefined;
  return new Promise<T>((resolve, reject) => {
    timer = setTimeout(() => {
      const error = timedOut(timeout);
      attempt.abort(error);
      reject(error);
    }, timeout);
    Promise.resolve(run()).then(resolve, reject);
  }).finally(() => clearTimeout(timer));
}

function takeTurn<T>(unit: Unit, parent: Subtransaction, run: () => T | Promise<T>): Promise<T> {
  const uses = parent.usesAround;
  const start = (): Promise<T> => inSavepoint(unit, run, () => parent.usesAround !== uses);
  const result = parent.queue === undefined ? start() : parent.queue.then(start);
  parent.queue = result.catch(() => undefined);
  return result;
}

async function inSavepoint<T>(unit: Unit, run: () => T | Promise<T>, overlapped: () => boolean): Promise<T> {
  const { attempt, subtransaction } = unit;
  const name = `holdfast_${(attempt.savepoints += 1)}`;
  if (subtransaction.lost) throw finished();
  // What was held back so far is sent first, or the rollback would take it too. It counts as this unit's own doing.
  if (attempt.buffers !== undefined) await flushBefore(unit);
  const marks = attempt.buffers?.map((buffer) => scopes.run(unit, () => buffer.mark()));
  await attempt.transaction.savepoint(name);
  try {
    const result = await run();
    if (attempt.buffers !== undefined) await attempt.flush(unit);
    if (subtransaction.doom !== undefined) throw subtransaction.doom;
    await attempt.transaction.release?.(name);
    subtransaction.merged = true;
    return result;
  } catch (error) {
    subtransaction.undone = true;
    if (attempt.state === 'open') await undo(unit, name, overlapped, error);
    forgetSince(attempt, marks, error);
    throw error;
  }
}

/** A failure here is not the nested unit's to recover from. */
async function flushBefore(unit: Unit): Promise<void> {
  const { attempt, subtransaction } = unit;
  try {
    await attempt.flush(unit);
  } catch (error) {
    (subtransaction.parent ?? subtransaction).owner.doom ??= rolledBack(
      'the writes before a nested unit failed.',
      error,
    );
    throw error;
  }
}

/** Makes libraries forget what a savepoint has undone. */
export function forgetSince(attempt: Attempt, marks: readonly (() => boolean)[] | undefined, cause?: unknown): void {
  if (marks === undefined || marks.every((forget) => forget())) return;
  const why = 'a savepoint was rolled back to after a change to an entity that was loaded before it.';
  attempt.root.doom ??= rolledBack(why, cause);
}

async function undo(unit: Unit, name: string, overlapped: () => boolean, cause: unknown): Promise<void> {
  const { attempt, subtransaction } = unit;
  const stragglers = [...(attempt.running ?? [])].some(
    (other) => other !== unit && other.touched && other.subtransaction.isWithin(subtransaction),
  );
  // Rolling back to a savepoint undoes every statement since, whoever sent it, and none that is sent later.
  if (stragglers || overlapped()) {
    attempt.root.doom ??= rolledBack('a nested unit failed while other work was using the transaction.', cause);
  }
  try {
    await attempt.transaction.rollbackTo(name);
    await attempt.transaction.release?.(name);
  } catch (error) {
    attempt.root.doom ??= rolledBack('a nested unit could not be undone.', error);
  }
}
