import type { TransactionOptions } from '../../transactions/settings';
import type { Method } from '../foreign-objects';
import type { Guard } from './guard';
import type { Dialect } from './sql';
import type { Gate } from './statement';

/** All that differs between `pg` and `mysql2`, whose connections come from a pool. */
export interface Driver {
  readonly dialect: Dialect;
  owns(connection: unknown): connection is object;
  guard(connection: object): Guard;
  /** The methods by which a connection runs SQL, remade to pass through `gate` on their way to `connection`. */
  methods(connection: object, gate: Gate): Record<string, Method>;
  /** A stand-in for `connection`, whose statements pass through `gate`. It can do the connection no other harm. */
  standIn(connection: object, gate: Gate, release: () => void): object;
}

const LEVELS: readonly unknown[] = [undefined, 'read committed', 'repeatable read', 'serializable'];

/** Throws for options that a guard cannot honour. `name` is the function that made the factory. */
export function verifyOptions(name: string, dialect: Dialect | undefined, options: TransactionOptions): void {
  const { isolation, extra } = options;
  if (extra !== undefined) throw new TypeError(`${name} has no use for the option 'extra'.`);
  if (!LEVELS.includes(isolation)) throw new TypeError(`'${String(isolation)}' is no isolation level.`);
  if (dialect === 'sqlite' && isolation !== undefined && isolation !== 'serializable') {
    throw new TypeError(`SQLite has no isolation level '${isolation}': it is always serializable.`);
  }
}

export interface Emitter {
  on(event: 'error', listener: (error: Error) => void): unknown;
}

/** Where the error that ended a connection is kept, and who is told of it. */
export interface Loss {
  error?: Error;
  listener?: ((error: Error) => void) | undefined;
}

const losses = new WeakMap<object, Loss>();

/** With no listener, the error that ends a connection ends the process too. */
export function watch(connection: Emitter): Loss {
  const known = losses.get(connection);
  if (known !== undefined) return known;
  const loss: Loss = {};
  connection.on('error', (error) => {
    loss.error ??= error;
    loss.listener?.(error);
  });
  losses.set(connection, loss);
  return loss;
}
