import type { WriteBuffer } from '../../transactions/attempt';
import type { Database } from '../lending/database';

/** How one instance of a library is tied to Holdfast's transactions. */
export interface Seam {
  /** Its name, for messages. */
  readonly library: string;
  /** Where it gets its connections now. The seam is put there on the first call. */
  database(): Database;
  /** Runs SQL through its root handle. */
  probe(sql: string): unknown;
  /** The likely reason, should that statement miss the transaction. */
  readonly hint?: string;
  /** Called as each transaction begins, for a library that holds writes back. */
  buffer?(): WriteBuffer;
}

/** One library that `transactionsOn` knows. */
export interface Library {
  readonly name: string;
  /** By its shape: Holdfast imports none of them. */
  is(value: unknown): boolean;
  /** Throws, with a reason that completes "cannot guard X:", for a driver or a set-up that it cannot see into. */
  seam(value: object, pool: unknown): Omit<Seam, 'library'> | Promise<Omit<Seam, 'library'>>;
}

export const NO_REPLICAS = 'its reads would go to a replica, outside the transaction. Give it the primary alone.';

export function unknownDriver(driver: unknown, known: string): TypeError {
  return new TypeError(`it uses the driver '${String(driver)}', and Holdfast knows ${known}.`);
}
