import { Controller, Idempotent } from 'holdfast';
import type { Pool } from 'pg';
import { afterTheCommit } from '../../../../samples/ledger/src/fault-run/faults';
import { LedgerController } from '../../../../samples/ledger/src/ledger.controller';

const ignore = (): void => {};

export const DATABASE_URL = process.env.DATABASE_URL!;

/** With `SEAM=off` the factory is `callbackTransactions`, so the injected handles write outside the transaction. */
export const SEAM = process.env.SEAM !== 'off';

/** Without the seam a request holds one connection while it asks for another, and an injected sleep keeps its own. */
export const POOL_SIZE = SEAM ? 16 : 160;

export const APP_OPTIONS = { logger: false, strict: SEAM, plugins: [afterTheCommit] } as const;

@Controller()
class KeylessController extends LedgerController {}

for (const method of ['open', 'transfer']) {
  const descriptor = Object.getOwnPropertyDescriptor(LedgerController.prototype, method)!;
  Idempotent(false)(KeylessController.prototype, method, descriptor);
}

/** `callbackTransactions` cannot store idempotency keys. */
export const CONTROLLER = SEAM ? LedgerController : KeylessController;

/**
 * A library listens to a connection only a moment after it gets it, and one that is killed in that moment ends the
 * process. A run without the seam must live to be audited. With the seam, that is Holdfast's work.
 */
export function surviveKills(pool: Pool): void {
  pool.on('acquire', (client) => client.listeners('error').includes(ignore) || client.on('error', ignore));
}
