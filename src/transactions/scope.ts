import { AsyncLocalStorage } from 'node:async_hooks';
import { isThenable } from '../modules/promises';
import type { Unit } from './attempt';

/** Where the code of `transactions.outside` stands: in no transaction, though the one around it may still be open. */
export class Outside {
  constructor(readonly around: Scope | undefined) {}
}

export type Scope = Unit | Outside;

/** Where the running code stands. All apps share it, so that a library needs one look-up however many use it. */
export const scopes = new AsyncLocalStorage<Scope | undefined>();

/** Calls `fn` as if no transaction had ever begun. A socket that it opens keeps that context for good. */
export function detached<T>(fn: () => T): T {
  return scopes.run(undefined, fn);
}

/** Calls `fn` in `scope`. A query of Prisma, Knex or Drizzle starts only when it is awaited, so that happens here too. */
export function runIn<T>(scope: Scope, fn: () => T | PromiseLike<T>): T | Promise<T> {
  return scopes.run(scope, () => {
    const result = fn();
    if (result instanceof Promise || !isThenable(result)) return result as T | Promise<T>;
    return new Promise<T>((resolve, reject) => void result.then(resolve, reject));
  });
}

/** Whether `test` holds for a unit that the code in `scope` was called from, directly or through `outside`. */
export function calledFrom(scope: Scope | undefined, test: (unit: Unit) => boolean): boolean {
  return scope !== undefined && ((!(scope instanceof Outside) && test(scope)) || calledFrom(scope.around, test));
}

/** A part of a transaction that can be undone alone: the whole of it, or one `'nested'` unit. */
export class Subtransaction {
  /** Why this part can no longer be kept. */
  doom: Error | undefined;
  /** Set when its savepoint has been rolled back to. */
  undone = false;
  /** Set when its unit has returned, which makes it part of its parent. */
  merged = false;
  /** How often the handle was taken by code in this very subtransaction. */
  uses = 0;
  /** The end of the line of its nested units. Savepoints form a stack, so they take turns. */
  queue: Promise<unknown> | undefined;

  constructor(readonly parent?: Subtransaction) {}

  /** The subtransaction that now answers for this one's work. */
  get owner(): Subtransaction {
    return this.merged && this.parent !== undefined ? this.parent.owner : this;
  }

  get lost(): boolean {
    return this.undone || this.parent?.lost === true;
  }

  /** The uses of the handle by this one and those around it. */
  get usesAround(): number {
    return this.uses + (this.parent?.usesAround ?? 0);
  }

  isWithin(subtransaction: Subtransaction): boolean {
    return this === subtransaction || this.parent?.isWithin(subtransaction) === true;
  }
}
