import type { Pool } from 'pg';

const ignore = (): void => {};

export const DATABASE_URL = process.env.DATABASE_URL!;

/** With `SEAM=off` the factory is `callbackTransactions`, so the injected handles write outside the transaction. */
export const SEAM = process.env.SEAM !== 'off';

/** Without the seam a request holds one connection while it asks for another, and an injected sleep keeps its own. */
export const POOL_SIZE = SEAM ? 16 : 160;

export const APP_OPTIONS = { logger: false, strict: SEAM } as const;

/**
 * A library listens to a connection only a moment after it gets it, and one that is killed in that moment ends the
 * process. A run without the seam must live to be audited. With the seam, that is Holdfast's work.
 */
export function surviveKills(pool: Pool): void {
  pool.on('acquire', (client) => client.listeners('error').includes(ignore) || client.on('error', ignore));
}
