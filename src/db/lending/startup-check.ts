import { messageOf } from '../../errors/status-of';
import { ignore } from '../../modules/promises';
import { Unit, Attempt } from '../../transactions/attempt';
import type { TransactionFactory } from '../../transactions/factory';
import { scopes } from '../../transactions/scope';
import { within } from '../drivers/guard';
import type { Seam } from '../libraries/seam';
import { findLoan } from './loan';

const PROBE = 'select 1';
/** A statement that misses the seam may be waiting for the pool's only connection, which the proof holds. */
const PATIENCE = 10_000;

/** Throws unless a statement through the library's root handle arrives on a transaction's connection. */
export async function prove(factory: TransactionFactory, seam: Seam): Promise<void> {
  const attempt = new Attempt({ started: ignore, ended: ignore, logError: ignore }, factory, {}, undefined);
  const unit = new Unit(attempt, undefined);
  const fail = (what: string, cause?: unknown): Error => {
    const reason = messageOf(cause)?.trim().replace(/\.?$/, '.');
    return new Error(`transactionsOn cannot guard ${seam.library}: ${what}${reason ? ` ${reason}` : ''}`, { cause });
  };
  await attempt.begin(unit).catch((error: unknown) => {
    throw fail('a transaction to try it in did not begin.', (error as Error).cause ?? error);
  });
  try {
    const probe = scopes.run(unit, async () => await seam.probe(PROBE));
    if (await within(PATIENCE, probe)) {
      await probe.catch((error: unknown) => {
        throw fail('a statement to try it with failed.', error);
      });
    }
    if (findLoan(seam.database(), unit)?.loan.statements === 0) {
      const hint =
        seam.hint ?? 'This version of the library gets its connections in a way that Holdfast does not know.';
      throw fail(`a statement through it did not arrive in the transaction. ${hint}`);
    }
  } finally {
    await attempt.rollback();
  }
}
