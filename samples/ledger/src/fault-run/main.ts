// Drives transfers through faults, then checks the books. It works in a schema or database of its own, which it removes.
import { randomBytes } from 'node:crypto';
import { existsSync } from 'node:fs';
import { Agent } from 'node:http';
import { join, resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { auditBooks, auditConnections } from './audit';
import { send, type Answer } from './client';
import { mariaDbSandbox } from './mariadb';
import { ACCOUNTS, OPENING_BALANCE, plan, type Step } from './plan';
import { postgresSandbox } from './postgres';
import { ServerProcess } from './server-process';

function readOptions() {
  const { values } = parseArgs({
    options: {
      seed: { type: 'string', default: '1' },
      transfers: { type: 'string', default: '20000' },
      connections: { type: 'string', default: '64' },
      'respond-before-commit': { type: 'boolean', default: false },
      server: { type: 'string' },
    },
  });
  const count = (name: 'seed' | 'transfers' | 'connections'): number => {
    if (!/^[1-9]\d{0,6}$/.test(values[name])) throw new Error(`--${name} takes a number from 1 to 9999999.`);
    return Number(values[name]);
  };
  const url = process.env.DATABASE_URL;
  if (!url) throw new Error('Set DATABASE_URL, such as postgres://localhost/ledger.');
  const mariaDb = url.startsWith('mysql:');
  if (mariaDb && values.server === undefined) {
    throw new Error("The ledger's own server needs PostgreSQL. With a mysql:// URL, name another with --server.");
  }
  const file = resolve(values.server ?? join(__dirname, 'server.js'));
  if (!existsSync(file)) throw new Error(`--server takes a compiled file, and there is none at ${file}.`);
  return {
    url,
    mariaDb,
    file,
    seed: count('seed'),
    transfers: count('transfers'),
    connections: count('connections'),
    early: values['respond-before-commit'],
  };
}

/** The answers by their verdict, and again by the fault for the transfers that really met theirs. */
function tally(steps: readonly Step[], answers: readonly Answer[], faulted: ReadonlySet<string>) {
  type Counts = Record<string, Record<string, number>>;
  const verdicts: Counts = { acknowledged: {}, refused: {}, unknown: {} };
  const faults: Counts = {};
  steps.forEach(({ transfer, fault }, index) => {
    const { verdict, detail } = answers[index];
    const groups = [verdicts[verdict]];
    if (fault && (faulted.has(transfer.id) || detail === 'client hung up')) groups.push((faults[fault] ??= {}));
    for (const group of groups) group[detail] = (group[detail] ?? 0) + 1;
  });
  return { ...verdicts, faults };
}

async function faultRun({ url, mariaDb, file, seed, transfers, connections, early }: ReturnType<typeof readOptions>) {
  const steps = plan(seed, transfers);
  const answers: Answer[] = [];
  const faulted = new Set<string>();
  const agent = new Agent({ keepAlive: true, maxSockets: connections });

  const name = `ledger_fault_run_${randomBytes(4).toString('hex')}`;
  const db = await (mariaDb ? mariaDbSandbox : postgresSandbox)(url, name);
  const env = { DATABASE_URL: db.url, RESPOND_BEFORE_COMMIT: early ? 'yes' : '' };
  const start = () => new ServerProcess(file, env, (id) => faulted.add(id));
  let server = start();
  let ready = server.url;
  let next = 0;
  let usual = 50;
  let killedConnections = 0;

  async function restart(): Promise<string> {
    await server.stop('SIGKILL');
    // The database is slow to notice a dead client during a statement, and a dead server cannot cancel an injected sleep.
    await db.kill('sleeping');
    server = start();
    return server.url;
  }

  async function client(): Promise<void> {
    while (next < steps.length && !server.crashed) {
      const index = next++;
      if (index === Math.floor(steps.length / 2)) ready = ready.then(restart);
      const base = await ready;
      if (steps[index].killsConnection) {
        const killed = await db.kill('one');
        killedConnections += killed;
      }
      const started = performance.now();
      answers[index] = await send(base, agent, steps[index], usual);
      if (answers[index].verdict === 'acknowledged') usual += (performance.now() - started - usual) / 20;
    }
  }

  try {
    await ready;
    const accounts = Array.from({ length: ACCOUNTS }, (_, index) => `(${index + 1}, ${OPENING_BALANCE})`);
    await db.query(`insert into ${db.table('accounts')} (id, balance) values ${accounts.join(', ')}`);
    const started = performance.now();
    await Promise.all(Array.from({ length: connections }, client));
    const seconds = Math.round((performance.now() - started) / 100) / 10;
    if (server.crashed) throw new Error('The server crashed.');

    const leaks = await auditConnections(db, server);
    const books = await auditBooks(db, steps, answers);
    const violations = [...books.violations, ...leaks];
    if (books.stored === 0) violations.push('no transfer was stored, so the run shows nothing');
    const counts = tally(steps, answers, faulted);
    return { seed, transfers, connections, seconds, killedConnections, ...counts, ...books, violations };
  } finally {
    agent.destroy();
    // A server that has failed the audit may be waiting for one of these, and could then not close its pool.
    await db.kill('sleeping');
    await server.stop('SIGTERM');
    await db.remove();
  }
}

async function main(): Promise<void> {
  const { violations, ...report } = await faultRun(readOptions());
  console.log(JSON.stringify({ ...report, violations: violations.length, examples: violations.slice(0, 10) }, null, 2));
  process.exitCode = violations.length === 0 ? 0 : 1;
}

main().catch((error: unknown) => {
  console.error(error instanceof Error ? error.message : error);
  process.exitCode = 2;
});
