import { createClient, type Transfer } from '../client';
import type { Attempt, Network } from './network';
import type { Step } from './plan';

/** The network chooses a server for each attempt. */
const BASE_URL = 'http://ledger.invalid';

/**
 * More attempts than by default, since a transfer can meet four planned faults in a row, and others by chance. A shorter
 * first pause, so that more retries arrive while the earlier attempt is still running.
 */
const RETRY = { attempts: 20, delay: 50 };

/** What a client may conclude. Only `unknown` leaves open whether the transfer exists. */
export interface Answer {
  readonly verdict: 'acknowledged' | 'refused' | 'unknown';
  /** The status and the error's code, or why there was no response. */
  readonly detail: string;
  /** The transfer, as the response gave it. */
  readonly made?: Transfer;
  readonly replayed?: boolean;
  readonly attempts: readonly Attempt[];
}

/** One call of the generated client, which makes the key and does all the retrying. */
export async function callClient(network: Network, step: Step): Promise<Answer> {
  const attempts: Attempt[] = [];
  const fetch = network.fetchFor(step, attempts);
  const client = createClient({ baseUrl: BASE_URL, fetch, retry: RETRY });
  const result = await client.makeTransfer({ body: step.transfer });
  if (result.ok) {
    const { status, data, replayed } = result;
    return { verdict: 'acknowledged', detail: String(status), made: data, replayed, attempts };
  }
  const detail = `${result.status} ${result.code ?? ''}`.trim();
  return { verdict: result.uncertain ? 'unknown' : 'refused', detail, attempts };
}

/** For a server that takes no keys: one request, in which the run names the transfer. */
export async function sendOnce(network: Network, step: Step): Promise<Answer> {
  const attempts: Attempt[] = [];
  const body = JSON.stringify({ id: step.name, ...step.transfer });
  const init = { method: 'POST', headers: { 'content-type': 'application/json' }, body };
  await network
    .fetchFor(step, attempts)(`${BASE_URL}/transfers`, init)
    .catch(() => {});
  const [{ status, detail }] = attempts;
  if (status === undefined || detail.endsWith('COMMIT_OUTCOME_UNKNOWN'))
    return { verdict: 'unknown', detail, attempts };
  return { verdict: status < 400 ? 'acknowledged' : 'refused', detail, attempts };
}
