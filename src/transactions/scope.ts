import { AsyncLocalStorage } from 'node:async_hooks';
import { isThenable } from '../modules/thenable';
import type { Unit } from './work';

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
