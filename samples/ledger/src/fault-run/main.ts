// Drives transfers through faults, then checks the books. It works in a schema of its own, which it removes.
import { randomBytes } from 'node:crypto';
import { Agent } from 'node:http';
import { parseArgs } from 'node:util';
import { Pool } from 'pg';
import { auditBooks, auditConnections } from './audit';
import { send, type Answer } from './client';
import { ACCOUNTS, OPENING_BALANCE, plan } from './plan';
import { ServerProcess } from './server-process';

const KILL_ONE = `select pg_terminate_backend(pid) from (
  select pid from pg_stat_activity where application_name = $1 order by random() limit 1) victim`;

const KILL_ALL = 'select pg_terminate_backend(pid) from pg_stat_activity where application_name = $1';

function readOptions() {
  const { values } = parseArgs({
    options: {
      seed: { type: 'string', default: '1' },
      transfers: { type: 'string', default: '20000' },
      connections: { type: 'string', default: '64' },
      'respond-before-commit': { type: 'boolean', default: false },
    },
  });
  const count = (name: 'seed' | 'transfers' | 'connections'): number => {
    if (!/^[1-9]\d{0,6}$/.test(values[name])) throw new Error(`--${name} takes a number from 1 to 9999999.`);
    return Number(values[name]);
  };
  if (!process.env.DATABASE_URL) throw new Error('Set DATABASE_URL, such as postgres://localhost/ledger.');
  return {
    url: process.env.DATABASE_URL,
    seed: count('seed'),
    transfers: count('transfers'),
    connections: count('connections'),
    early: values['respond-before-commit'],
  };
}

async function faultRun({ url, seed, transfers, connections, early }: ReturnType<typeof readOptions>) {
  const name = `ledger_fault_run_${randomBytes(4).toString('hex')}`;
  const address = new URL(url);
  address.searchParams.set('options', `-c search_path=${name}`);
  const db = new Pool({ connectionString: address.href, max: 2 });
  address.searchParams.set('application_name', name);
  const env = { DATABASE_URL: address.href, RESPOND_BEFORE_COMMIT: early ? 'yes' : '' };

  const steps = plan(seed, transfers);
  const answers: Answer[] = [];
  const agent = new Agent({ keepAlive: true, maxSockets: connections });
  await db.query(`create schema ${name}`);
  let server = new ServerProcess(env);
  let ready = server.url;
  let next = 0;
  let usual = 50;
  let killedConnections = 0;

  async function restart(): Promise<string> {
    await server.stop('SIGKILL');
    // PostgreSQL notices a dead client only when its statement ends, and a dead server cannot cancel an injected sleep.
    await db.query(`${KILL_ALL} and query like 'select pg_sleep%'`, [name]);
    server = new ServerProcess(env);
    return server.url;
  }

  async function client(): Promise<void> {
    while (next < steps.length && !server.crashed) {
      const index = next++;
      if (index === Math.floor(steps.length / 2)) ready = ready.then(restart);
      const base = await ready;
      if (steps[index].killsConnection) {
        const { rows } = await db.query(KILL_ONE, [name]);
        killedConnections += rows.length;
      }
      const started = performance.now();
      answers[index] = await send(base, agent, steps[index], usual);
      if (answers[index].verdict === 'acknowledged') usual += (performance.now() - started - usual) / 20;
    }
  }

  try {
    await ready;
    await db.query('insert into accounts select generate_series(1, $1::int), $2::int', [ACCOUNTS, OPENING_BALANCE]);
    const started = performance.now();
    await Promise.all(Array.from({ length: connections }, client));
    const seconds = Math.round((performance.now() - started) / 100) / 10;
    if (server.crashed) throw new Error('The server crashed.');

    const leaks = await auditConnections(db, name, server);
    const books = await auditBooks(db, steps, answers);
    const tally = { acknowledged: {}, refused: {}, unknown: {} } as Record<string, Record<string, number>>;
    for (const { verdict, detail } of answers) tally[verdict][detail] = (tally[verdict][detail] ?? 0) + 1;
    const violations = [...books.violations, ...leaks];
    if (books.stored === 0) violations.push('no transfer was stored, so the run shows nothing');
    return { seed, transfers, connections, seconds, killedConnections, ...tally, ...books, violations };
  } finally {
    agent.destroy();
    await server.stop('SIGTERM');
    await db.query(KILL_ALL, [name]);
    await db.query(`drop schema ${name} cascade`);
    await db.end();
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
