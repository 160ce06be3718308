import { once } from 'node:events';
import { Agent, request, type IncomingMessage } from 'node:http';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Command } from 'commander';
import { built } from '../support/built';
import { startPostgres } from '../support/postgres';
import { startNode } from '../support/process';

const command = new Command('npm run soak --')
  .description('Sends mixed traffic and watches for leaks and mixed-up answers, then holds many connections open.')
  .option('--minutes <number>', 'of mixed traffic', Number, 10)
  .option('--connections <count>', 'to hold open', Number, 10_000)
  .parse();
const options = command.opts<{ minutes: number; connections: number }>();
if (!(options.minutes > 0 && options.connections > 0))
  command.error('--minutes and --connections take a positive number.');

const [CLIENTS, SAMPLES, MIB] = [64, 10, 2 ** 20];
const ALLOWED_GROWTH = 2 * MIB;

interface Kind {
  path: string;
  body?: (mark: string) => object;
  /** With no status, the client leaves early. */
  status?: number;
  /** How often the request's own mark is in the body. */
  marks?: number;
}

const order = (quantity: number) => (sku: string) => ({ email: 'a@example.com', lines: [{ sku, quantity, price: 1 }] });
const echo: Kind = { path: '/echo', status: 200, marks: 2 };
const kinds: Kind[] = [
  echo,
  echo,
  echo,
  { path: '/orders', body: order(1), status: 201, marks: 2 },
  { path: '/orders', body: order(0), status: 400, marks: 0 },
  { path: '/transaction', body: () => ({}), status: 201, marks: 2 },
  { path: '/missing', status: 404, marks: 1 },
  { path: '/nowhere', status: 404, marks: 0 },
  { path: '/broken', status: 500, marks: 0 },
  { path: '/slow', status: 503, marks: 0 },
  { path: '/hang' },
  { path: '/stream' },
  { path: '/transaction', body: () => ({}) },
];

const faults: string[] = [];
let sent = 0;

/** Resolves to whether the connection had been used before. */
async function send(url: string, agent: Agent, kind: Kind): Promise<boolean> {
  const mark = `<mark-${sent++}>`;
  const headers = { 'x-mark': mark, ...(kind.body && { 'content-type': 'application/json' }) };
  const method = kind.body ? 'POST' : 'GET';
  const outgoing = request(url + kind.path, { agent: kind.status ? agent : false, method, headers, timeout: 30_000 });
  outgoing.on('error', () => {}).on('timeout', () => outgoing.destroy(new Error('no answer in 30 s')));
  outgoing.end(kind.body && JSON.stringify(kind.body(mark)));
  if (!kind.status) {
    await sleep(Math.random() * 15);
    outgoing.destroy();
    return false;
  }
  try {
    const [response] = (await once(outgoing, 'response')) as [IncomingMessage];
    const text = (await response.setEncoding('utf8').toArray()).join('');
    const marks = text.match(/<mark-\d+>/g) ?? [];
    const own = [...marks, response.headers['x-mark']].every((found) => found === mark);
    if (response.statusCode !== kind.status || marks.length !== kind.marks || !own) {
      faults.push(`${kind.path} ${mark}: ${response.statusCode} ${response.headers['x-mark']} ${text}`);
    }
  } catch (error) {
    faults.push(`${kind.path} ${mark}: ${error}`);
  }
  return outgoing.reusedSocket;
}

async function traffic(url: string, milliseconds: number): Promise<void> {
  const agent = new Agent({ keepAlive: true });
  const deadline = Date.now() + milliseconds;
  const client = async () => {
    while (Date.now() < deadline && faults.length < 100) await send(url, agent, kinds[sent % kinds.length]);
  };
  await Promise.all(Array.from({ length: CLIENTS }, client));
  agent.destroy();
}

/** Opens the connections, leaves them idle, and gives the number that then answered a second request. */
async function hold(url: string, whileOpen: () => Promise<unknown>): Promise<number> {
  const agents = Array.from({ length: options.connections }, () => new Agent({ keepAlive: true }));
  const askAll = async () => {
    let reused = 0;
    for (let from = 0; from < agents.length && faults.length < 100; from += 250) {
      const answers = await Promise.all(agents.slice(from, from + 250).map((agent) => send(url, agent, echo)));
      reused += answers.filter(Boolean).length;
    }
    return reused;
  };
  await askAll();
  await sleep(5000);
  await whileOpen();
  return askAll().finally(() => agents.forEach((agent) => agent.destroy()));
}

async function soak(databaseUrl: string): Promise<void> {
  const server = await startNode(['--expose-gc', join(__dirname, 'servers/soak.js')], {
    env: { BENCH_DATABASE_URL: databaseUrl },
    stdio: ['ignore', 'pipe', 'pipe', 'ipc'],
  });
  async function ask(): Promise<Record<string, number>> {
    await sleep(500);
    server.child.send('sample', () => {});
    const died = server.exited.then(({ output }) => Promise.reject(new Error(`The server ended:\n${output}`)));
    return (await Promise.race([once(server.child, 'message'), died]))[0];
  }

  /** The server's state once it has stopped closing things. */
  async function sample(label: string): Promise<Record<string, number>> {
    let [before, state] = [await ask(), await ask()];
    while (state.handles < before.handles) [before, state] = [state, await ask()];
    const { heap, rss, ...counts } = state;
    const rest = Object.entries(counts).map(([name, count]) => `${count} ${name}`);
    console.log(
      `${label.padEnd(8)} ${sent} requests, heap ${(heap / MIB).toFixed(1)} MiB, resident ${(rss / MIB).toFixed(0)} MiB, ${rest.join(', ')}`,
    );
    return state;
  }

  try {
    const samples = [];
    for (let index = 1; index <= SAMPLES; index++) {
      await traffic(server.url, (options.minutes * 60_000) / SAMPLES);
      samples.push(await sample(`${index}/${SAMPLES}`));
    }
    const held = await hold(server.url, () => sample('holding'));
    const after = await sample('released');
    const { code } = await server.stop();

    // The first two samples still hold the compiler's warming up.
    const [first, last] = [samples[2], samples[SAMPLES - 1]];
    const growth = last.heap - first.heap;
    const verdicts: [boolean, string][] = [
      [growth <= ALLOWED_GROWTH, `the heap after collection changed by ${(growth / MIB).toFixed(2)} MiB (2 allowed)`],
      [
        [last, after].every((state) => state.handles <= first.handles && state.descriptors <= first.descriptors),
        'no more handles or file descriptors at the end',
      ],
      [
        [last, after].every((state) => state.scopes === 0 && state.streams === 0 && state.connections === 0),
        'every request scope, stream and database connection released',
      ],
      [faults.length === 0, `${faults.length} wrong answers in ${sent} requests`],
      [held === options.connections, `${held} of ${options.connections} connections held open and answered again`],
      [code === 0, `the server exited with ${code} on SIGTERM`],
    ];
    for (const [met, text] of verdicts) console.log(`${met ? 'met ' : 'MISS'}  ${text}`);
    for (const fault of faults.slice(0, 10)) console.log(fault);
    process.exitCode = verdicts.every(([met]) => met) ? 0 : 1;
  } finally {
    await server.stop('SIGKILL');
  }
}

void built().then(async () => {
  const postgres = await startPostgres({ restartable: true });
  await soak(postgres.url).finally(() => postgres.close());
});
