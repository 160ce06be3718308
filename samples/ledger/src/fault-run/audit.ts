import { setTimeout as sleep } from 'node:timers/promises';
import type { Transfer } from '../inputs';
import type { Answer } from './client';
import { ACCOUNTS, OPENING_BALANCE, type Step } from './plan';
import type { Sandbox } from './sandbox';
import type { ServerProcess } from './server-process';

/** Compares what the clients were told with what the database holds. */
export async function auditBooks(db: Sandbox, steps: readonly Step[], answers: readonly Answer[]) {
  const violations: string[] = [];
  const transfers = await db.query<Transfer>(`select * from ${db.table('transfers')}`);
  const stored = new Map(transfers.map((transfer) => [transfer.id, transfer]));
  const expected = new Array<number>(ACCOUNTS + 1).fill(OPENING_BALANCE);
  let unknownStored = 0;

  steps.forEach(({ transfer: { id, source, target, amount } }, index) => {
    const { verdict, detail } = answers[index];
    if (!stored.delete(id)) {
      if (verdict === 'acknowledged') violations.push(`${id} was acknowledged and does not exist`);
      return;
    }
    if (verdict === 'refused') violations.push(`${id} was refused (${detail}) and exists`);
    if (verdict === 'unknown') unknownStored += 1;
    expected[source] -= amount;
    expected[target] += amount;
  });
  for (const id of stored.keys()) violations.push(`${id} exists and was never sent`);

  // A transfer that moved its money twice, or only one way, shows here.
  const rows = await db.query<{ id: number; balance: string | number }>(`select * from ${db.table('accounts')}`);
  const accounts = rows.map(({ id, balance }) => ({ id, balance: Number(balance) }));
  for (const { id, balance } of accounts) {
    if (balance !== expected[id]) violations.push(`account ${id} holds ${balance}, and should hold ${expected[id]}`);
  }
  const money = accounts.reduce((sum, { balance }) => sum + balance, 0);
  if (money !== ACCOUNTS * OPENING_BALANCE) violations.push(`the accounts hold ${money} in all`);
  return { violations, money, stored: transfers.length, unknownStored };
}

/** Waits for the server to come to rest: every connection back in the pool, and idle in the database's eyes. */
export async function auditConnections(db: Sandbox, server: ServerProcess): Promise<string[]> {
  const deadline = Date.now() + 8000;
  for (;;) {
    const { total, idle } = await server.pool();
    const rows = await db.connections();
    const violations = rows.flatMap(({ busy }) => (busy === undefined ? [] : `left ${busy}`));
    if (idle !== total) violations.push(`${total - idle} connections never went back to the pool`);
    if (rows.length !== total) violations.push(`the pool knows ${total} connections and the database ${rows.length}`);
    if (violations.length === 0 || Date.now() > deadline) return violations;
    // MariaDB renews its list of transactions only after 100 ms in which nobody has read it.
    await sleep(200);
  }
}
