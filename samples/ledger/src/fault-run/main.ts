// Drives transfers through faults, then checks the books. It works in a schema or database of its own, which it removes.
import { randomBytes } from 'node:crypto';
import { existsSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { auditBooks, auditConnections } from './audit';
import { callClient, sendOnce, type Answer } from './calls';
import { mariaDbSandbox } from './mariadb';
import { Network } from './network';
import { ACCOUNTS, OPENING_BALANCE, plan, seeded } from './plan';
import { postgresSandbox } from './postgres';
import { CuttingProxy } from './proxy';
import { Servers } from './servers';
import { tally } from './tally';

function readOptions() {
  const { values } = parseArgs({
    options: {
      seed: { type: 'string', default: '1' },
      transfers: { type: 'string', default: '20000' },
      connections: { type: 'string', default: '64' },
      'respond-before-commit': { type: 'boolean', default: false },
      'no-keys': { type: 'boolean', default: false },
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
    dropsKeys: values['no-keys'],
    own: values.server === undefined,
  };
}

/** The transfers at whose start a server is killed, spread evenly. */
function killPoints(transfers: number, kills: number): number[] {
  return Array.from({ length: kills }, (_, index) => Math.floor((transfers * (index + 1)) / (kills + 1)));
}

async function faultRun(options: ReturnType<typeof readOptions>) {
  const { url, mariaDb, file, seed, transfers, connections, early, dropsKeys, own } = options;
  const steps = plan(seed, transfers);
  const answers: Answer[] = [];

  const name = `ledger_fault_run_${randomBytes(4).toString('hex')}`;
  const db = await (mariaDb ? mariaDbSandbox : postgresSandbox)(url, name);
  const proxy = new CuttingProxy(db.address, seeded(-seed));
  const env = { DATABASE_URL: db.url(await proxy.listen()), RESPOND_BEFORE_COMMIT: early ? 'yes' : '' };
  const servers = new Servers(file, env);
  const network = new Network(servers, dropsKeys, connections);
  let takesKeys = false;
  let ready = Promise.resolve();
  let next = 0;
  let killedConnections = 0;
  let killedServers = 0;

  /** Calls that are under way go on. New ones and the cuts wait, since a server does not start without its database. */
  async function restart(): Promise<void> {
    const place = killedServers++ % servers.count;
    await servers.kill(place);
    proxy.armed = false;
    // The database is slow to notice a dead client during a statement, and a dead server cannot cancel an injected sleep.
    await db.kill('sleeping');
    await servers.start(place);
    await db.kill('sleeping');
    proxy.armed = takesKeys;
  }

  async function client(number: number, kills: readonly number[]): Promise<void> {
    while (next < steps.length && !servers.crashed) {
      if (number >= network.room) {
        await sleep(200);
        continue;
      }
      const index = next++;
      if (kills.includes(index)) ready = ready.then(restart);
      await ready;
      if (steps[index].killsConnection) {
        const killed = await db.kill('one');
        killedConnections += killed;
      }
      answers[index] = await (takesKeys ? callClient : sendOnce)(network, steps[index]);
    }
  }

  try {
    ({ takesKeys } = await servers.start(0));
    if (!takesKeys && (own || dropsKeys)) throw new Error("The server's POST /transfers is not idempotent.");
    if (takesKeys) await servers.start(1);
    const accounts = Array.from({ length: ACCOUNTS }, (_, index) => `(${index + 1}, ${OPENING_BALANCE})`);
    await db.query(`insert into ${db.table('accounts')} (id, balance) values ${accounts.join(', ')}`);

    proxy.armed = takesKeys;
    const kills = killPoints(transfers, takesKeys ? Math.max(3, Math.floor(transfers / 10_000)) : 1);
    const started = performance.now();
    await Promise.all(Array.from({ length: connections }, (_, number) => client(number, kills)));
    const seconds = Math.round((performance.now() - started) / 100) / 10;
    if (servers.crashed) throw new Error('The server crashed.');

    const leaks = await auditConnections(db, servers);
    const books = await auditBooks(db, steps, answers);
    const violations = [...books.violations, ...leaks];
    if (books.stored === 0) violations.push('no transfer was stored, so the run shows nothing');
    if (takesKeys) {
      if (proxy.commits === 0) violations.push('the proxy could read no COMMIT, so it cut none: is TLS on?');
      answers.forEach(({ verdict, attempts }, index) => {
        if (verdict !== 'unknown') return;
        violations.push(
          `${steps[index].name} has an unknown outcome (${attempts.map(({ detail }) => detail).join(', ')})`,
        );
      });
    }
    const keys = takesKeys ? (dropsKeys ? 'off' : 'on') : 'not taken by the server';
    const setting = { seed, transfers, connections, keys, servers: servers.count };
    const harm = { killedServers, killedConnections, cuts: Object.fromEntries(Object.entries(proxy.cuts).sort()) };
    return { ...setting, seconds, ...harm, ...tally(answers), ...books, violations };
  } finally {
    next = steps.length;
    // A server that has failed the audit may be waiting for one of these, and could then not close its pool.
    await db.kill('sleeping');
    await servers.stop();
    proxy.close();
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
