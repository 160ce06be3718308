import { setTimeout as sleep } from 'node:timers/promises';
import type { Transfer } from '../inputs';
import type { Answer } from './calls';
import { ACCOUNTS, OPENING_BALANCE, signature, type Step } from './plan';
import type { Sandbox } from './sandbox';
import type { Servers } from './servers';

/** Compares what the clients were told with what the database holds. It reads neither the keys nor their table. */
export async function auditBooks(db: Sandbox, steps: readonly Step[], answers: readonly Answer[]) {
  const violations: string[] = [];
  const transfers = await db.query<Transfer>(`select * from ${db.table('transfers')}`);
  const stored = new Map<string, string[]>();
  for (const row of transfers) stored.set(signature(row), [...(stored.get(signature(row)) ?? []), row.id]);
  const expected = new Array<number>(ACCOUNTS + 1).fill(OPENING_BALANCE);
  const counts = { storedTwice: 0, acknowledgedAndLost: 0, refusedAndStored: 0, unknownStored: 0 };

  steps.forEach(({ name, transfer }, index) => {
    const { verdict, detail, made } = answers[index];
    const ids = stored.get(signature(transfer)) ?? [];
    stored.delete(signature(transfer));
    expected[transfer.source] -= transfer.amount * ids.length;
    expected[transfer.target] += transfer.amount * ids.length;

    if (ids.length === 0) {
      if (verdict !== 'acknowledged') return;
      counts.acknowledgedAndLost += 1;
      violations.push(`${name} was acknowledged and does not exist`);
      return;
    }
    if (ids.length > 1) {
      counts.storedTwice += 1;
      violations.push(`${name} was stored ${ids.length} times`);
    }
    if (verdict === 'refused') {
      counts.refusedAndStored += 1;
      violations.push(`${name} was refused (${detail}) and exists`);
    }
    if (verdict === 'unknown') counts.unknownStored += 1;
    if (made && !(ids.includes(made.id) && signature(made) === signature(transfer))) {
      violations.push(`${name} was acknowledged as another transfer, ${JSON.stringify(made)}`);
    }
  });
  for (const ids of stored.values()) violations.push(`${ids.join(' and ')} exists and was never sent`);

  // A transfer that moved its money twice, or only one way, shows here.
  const rows = await db.query<{ id: number; balance: string | number }>(`select * from ${db.table('accounts')}`);
  const accounts = rows.map(({ id, balance }) => ({ id, balance: Number(balance) }));
  for (const { id, balance } of accounts) {
    if (balance !== expected[id]) violations.push(`account ${id} holds ${balance}, and should hold ${expected[id]}`);
  }
  const money = accounts.reduce((sum, { balance }) => sum + balance, 0);
  if (money !== ACCOUNTS * OPENING_BALANCE) violations.push(`the accounts hold ${money} in all`);
  return { violations, money, stored: transfers.length, ...counts };
}

/** Waits for the servers to come to rest: every connection back in its pool, and idle in the database's eyes. */
export async function auditConnections(db: Sandbox, servers: Servers): Promise<string[]> {
  const deadline = Date.now() + 8000;
  for (;;) {
    const { total, idle } = await servers.pools();
    const rows = await db.connections();
    const violations = rows.flatMap(({ busy }) => (busy === undefined ? [] : `left ${busy}`));
    if (idle !== total) violations.push(`${total - idle} connections never went back to the pool`);
    if (rows.length !== total) violations.push(`the pools know ${total} connections and the database ${rows.length}`);
    if (violations.length === 0 || Date.now() > deadline) return violations;
    // MariaDB renews its list of transactions only after 100 ms in which nobody has read it.
    await sleep(200);
  }
}
