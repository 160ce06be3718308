import { promiseHooks } from 'node:v8';
import { ignore } from '../../modules/promises';
import { watch, type Driver, type Emitter } from '../drivers/driver';
import { mysql } from '../drivers/mysql';
import { pg } from '../drivers/pg';

export interface FoundConnection {
  readonly driver: Driver;
  readonly connection: object;
}

export function recognise(connection: unknown): FoundConnection | undefined {
  const driver = [pg, mysql].find((it) => it.owns(connection));
  return driver && { driver, connection: connection as object };
}

/**
 * Finds the driver's connection that `acquire` takes from a pool which its library keeps private. Without it a killed
 * connection ends the process, and a running statement cannot be cancelled. It is the value of one of the promises
 * that `acquire` makes before it returns, so it is known by the time that the library hands its own connection over.
 */
export function findConnection<T>(acquire: (found: () => FoundConnection | undefined) => T): T {
  let found: FoundConnection | undefined;
  const made: Promise<unknown>[] = [];
  let stop: () => void = ignore;
  try {
    stop = promiseHooks.onInit((promise) => void made.push(promise)) as () => void;
  } catch {
    // A runtime with no such hook leaves the connection out of reach.
  }
  try {
    return acquire(() => found);
  } finally {
    stop();
    for (const promise of made) {
      promise.then((value) => {
        found ??= recognise(value);
        if (found !== undefined) watch(found.connection as Emitter);
      }, ignore);
    }
  }
}
