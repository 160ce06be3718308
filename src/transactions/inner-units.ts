import type { TransactionOptions } from '../pipeline/settings';
import { finished, rolledBack, timedOut } from './failures';
import { Frame } from './frame';
import { scopes } from './scope';
import { Unit, type Work } from './work';

/** Runs the unit's code with `unit` as the current one. */
export type Enter<T> = (unit: Unit) => T | Promise<T>;

const STRENGTH = ['read committed', 'repeatable read', 'serializable'];

/** The handle, for code that stands in `unit`. */
export function takeHandle(unit: Unit): unknown {
  if (unit.frame.lost) throw finished();
  const { db } = unit.work.transaction;
  noteUse(unit);
  return db;
}

/** Records that code in `unit` may have written. */
export function noteUse(unit: Unit): void {
  unit.frame.owner.uses += 1;
  for (let link: Unit | undefined = unit; link !== undefined; link = link.outer) {
    if (link.work === unit.work) link.touched = true;
  }
}

/** Runs a unit inside the transaction that `host` stands in. `outer` is the current unit, of whichever database. */
export async function runInner<T>(host: Unit, outer: Unit, options: TransactionOptions, enter: Enter<T>): Promise<T> {
  const { work } = host;
  if (work.state !== 'open' || host.frame.lost) throw finished();
  const parent = host.frame.owner;
  const nested = options.propagation === 'nested';
  const unit = new Unit(work, scopes.getStore(), outer, nested ? new Frame(parent) : parent);
  (work.running ??= new Set()).add(unit);
  try {
    const refusal = weakerIsolation(work, options.isolation);
    if (refusal !== undefined) throw refusal;
    const run = (): T | Promise<T> => enter(unit);
    return await limited(work, options.timeout, nested ? () => takeTurn(unit, parent, run) : run);
  } catch (error) {
    if (!nested) {
      const why = "a unit that had joined it threw, and the error was caught. Use propagation: 'nested' to recover.";
      parent.owner.doom ??= rolledBack(why, error);
    }
    throw error;
  } finally {
    work.running.delete(unit);
  }
}

/** The error for a part of `work` that asks for more isolation than the whole has. */
export function weakerIsolation(work: Work, isolation: string | undefined): Error | undefined {
  const actual = work.options.isolation ?? 'read committed';
  if (isolation === undefined || STRENGTH.indexOf(isolation) <= STRENGTH.indexOf(actual)) return undefined;
  return new TypeError(
    `A unit that needs '${isolation}' cannot run inside a transaction that is '${actual}'. ` +
      `Give the outer transaction that isolation, or this unit propagation: 'new'.`,
  );
}

/** A statement may be running at the deadline, and only ending the whole transaction stops it. */
function limited<T>(work: Work, timeout: number | undefined, run: () => T | Promise<T>): T | Promise<T> {
  if (timeout === undefined) return run();
  let timer: NodeJS.Timeout | undefined;
  return new Promise<T>((resolve, reject) => {
    timer = setTimeout(() => {
      const error = timedOut(timeout);
      work.abort(error);
      reject(error);
    }, timeout);
    Promise.resolve(run()).then(resolve, reject);
  }).finally(() => clearTimeout(timer));
}

function takeTurn<T>(unit: Unit, parent: Frame, run: () => T | Promise<T>): Promise<T> {
  const uses = parent.usesAround;
  const start = (): Promise<T> => inSavepoint(unit, run, () => parent.usesAround !== uses);
  const result = parent.queue === undefined ? start() : parent.queue.then(start);
  parent.queue = result.catch(() => undefined);
  return result;
}

async function inSavepoint<T>(unit: Unit, run: () => T | Promise<T>, overlapped: () => boolean): Promise<T> {
  const { work, frame } = unit;
  const name = `holdfast_${(work.savepoints += 1)}`;
  if (frame.lost) throw finished();
  // What was held back so far is sent first, or the rollback would take it too. It counts as this unit's own doing.
  if (work.buffers !== undefined) await flushBefore(unit);
  const marks = work.buffers?.map((buffer) => scopes.run(unit, () => buffer.mark()));
  await work.transaction.savepoint(name);
  try {
    const result = await run();
    if (work.buffers !== undefined) await work.flush(unit);
    if (frame.doom !== undefined) throw frame.doom;
    await work.transaction.release?.(name);
    frame.merged = true;
    return result;
  } catch (error) {
    frame.undone = true;
    if (work.state === 'open') await undo(unit, name, overlapped, error);
    forgetSince(work, marks, error);
    throw error;
  }
}

/** A failure here is not the nested unit's to recover from. */
async function flushBefore(unit: Unit): Promise<void> {
  const { work, frame } = unit;
  try {
    await work.flush(unit);
  } catch (error) {
    (frame.parent ?? frame).owner.doom ??= rolledBack('the writes before a nested unit failed.', error);
    throw error;
  }
}

/** Makes libraries forget what a savepoint has undone. */
export function forgetSince(work: Work, marks: readonly (() => boolean)[] | undefined, cause?: unknown): void {
  if (marks === undefined || marks.every((forget) => forget())) return;
  const why = 'a savepoint was rolled back to after a change to an entity that was loaded before it.';
  work.root.doom ??= rolledBack(why, cause);
}

async function undo(unit: Unit, name: string, overlapped: () => boolean, cause: unknown): Promise<void> {
  const { work, frame } = unit;
  const stragglers = [...(work.running ?? [])].some(
    (other) => other !== unit && other.touched && other.frame.isWithin(frame),
  );
  // Rolling back to a savepoint undoes every statement since, whoever sent it, and none that is sent later.
  if (stragglers || overlapped()) {
    work.root.doom ??= rolledBack('a nested unit failed while other work was using the transaction.', cause);
  }
  try {
    await work.transaction.rollbackTo(name);
    await work.transaction.release?.(name);
  } catch (error) {
    work.root.doom ??= rolledBack('a nested unit could not be undone.', error);
  }
}
