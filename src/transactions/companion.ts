import { StateKey } from '../pipeline/request-context';
import type { Transaction } from './factory';

/** A feature's own work in one request's transaction, which is stored exactly when the route's is. */
export interface Companion {
  /** Runs in place of BEGIN. It may call `begin` again, or throw, once it has rolled back what that gave. */
  open(begin: () => Promise<Transaction>): Promise<Transaction>;
  /** Runs when the response is encoded and a success. COMMIT follows, unless it throws. */
  beforeCommit(transaction: Transaction): Promise<void>;
  /** The transaction was rolled back, and the route runs again. */
  restart(): void;
}

export const COMPANION = new StateKey<Companion | undefined>();
