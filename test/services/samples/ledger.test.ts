import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { createClient } from '../../../samples/ledger/src/client';
import { BUILD_TIMEOUT, built, builtSample } from '../../support/built';
import { startPostgres, type Postgres } from '../../support/postgres';
import { run, runOk, startNode } from '../../support/process';

const TRANSFERS = process.env.LEDGER_TRANSFERS ?? '1500';
/** Enough for a run that must fail. */
const FEW = process.env.LEDGER_TRANSFERS ?? '500';
let postgres: Postgres;
let main: string;

beforeAll(async () => {
  main = await builtSample('ledger');
  postgres = await startPostgres();
}, BUILD_TIMEOUT);
afterAll(() => postgres?.close());

async function faultRun(...args: string[]) {
  const script = join(dirname(main), 'fault-run/main.js');
  const { code, stdout, stderr } = await run(process.execPath, [script, ...args], {
    env: { DATABASE_URL: postgres.url },
    timeout: 900_000,
  });
  expect(stderr).toBe('');
  if (process.env.LEDGER_TRANSFERS) process.stdout.write(stdout);
  return { code, report: JSON.parse(stdout) };
}

test('the ledger serves a stored database of format 1, and refuses a later format', async () => {
  await postgres.query(readFileSync(join(__dirname, 'fixtures/ledger-format-1.sql'), 'utf8'));
  const env = { DATABASE_URL: postgres.url };
  const server = await startNode([main], { env });
  const get = async (path: string) => (await fetch(server.url + path)).json();
  const post = (path: string, body: object) =>
    fetch(server.url + path, {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body: JSON.stringify(body),
    });
  try {
    expect(await get('/transfers/rent')).toEqual({ id: 'rent', source: 1, target: 2, amount: 30 });
    expect(await (await post('/accounts', {})).json()).toEqual({ id: 3, balance: 0 });

    const transfer = { id: 'gift', source: 1, target: 3, amount: 50 };
    const made = await post('/transfers', transfer);
    expect([made.status, made.headers.get('location')]).toEqual([201, '/transfers/gift']);
    expect((await post('/transfers', transfer)).status).toBe(409);
    expect((await post('/transfers', { ...transfer, id: 'more' })).status).toBe(422);
    expect((await post('/transfers', { ...transfer, id: 'self', target: 1 })).status).toBe(422);
    expect((await post('/transfers', { ...transfer, id: 'lost', target: 9 })).status).toBe(404);
    expect((await post('/transfers', { ...transfer, id: 'back', amount: -1 })).status).toBe(400);
    expect(await get('/transfers/more')).toMatchObject({ status: 404 });
    expect(await get('/accounts/1')).toEqual({ id: 1, balance: 20 });
    expect(await get('/accounts/99999999999')).toMatchObject({ status: 400 });
  } finally {
    await server.stop();
  }

  await postgres.query('update ledger_format set version = 2');
  const refused = await run(process.execPath, [main], { env });
  expect([refused.code, refused.stderr]).toEqual([1, expect.stringContaining('has format 2')]);
}, 60_000);

test('the ledger makes the id of a transfer, and answers a repeated key from what it stored', async () => {
  const server = await startNode([main], { env: { DATABASE_URL: await postgres.createDatabase() } });
  const client = createClient({ baseUrl: server.url });
  try {
    const opening = { body: { balance: 100 }, idempotencyKey: 'first account' };
    expect(await client.openAccount(opening)).toMatchObject({ data: { id: 1, balance: 100 }, replayed: false });
    expect(await client.openAccount(opening)).toMatchObject({ data: { id: 1, balance: 100 }, replayed: true });
    expect(await client.openAccount({ body: {} })).toMatchObject({ data: { id: 2, balance: 0 } });

    const body = { source: 1, target: 2, amount: 30 };
    const made = await client.makeTransfer({ body });
    if (!made.ok) throw new Error(`The transfer got ${made.status}.`);
    expect(made.data).toEqual({ id: expect.stringMatching(/^[\da-f-]{36}$/), ...body });
    const again = await client.makeTransfer({ body, idempotencyKey: made.idempotencyKey });
    expect(again).toMatchObject({ status: 201, data: made.data, replayed: true });
    expect(again.headers.get('location')).toBe(`/transfers/${made.data.id}`);
    expect(await client.transfer({ params: { id: made.data.id } })).toMatchObject({ data: made.data });
    expect(await client.account({ params: { id: 1 } })).toMatchObject({ data: { balance: 70 } });

    expect(await client.makeTransfer({ body })).toMatchObject({ status: 201, replayed: false });
    const refused = await client.makeTransfer({ body: { ...body, amount: 41 } });
    expect(refused).toMatchObject({ status: 422, code: 'INSUFFICIENT_FUNDS', uncertain: false });
    expect(await client.account({ params: { id: 1 } })).toMatchObject({ data: { balance: 40 } });
  } finally {
    await server.stop();
  }
}, 60_000);

test('the committed client is the one that the command writes', async () => {
  await runOk(process.execPath, [join(await built(), 'cli/main.js'), 'client', 'ledger', '--check']);
}, 120_000);

test('a run through faults ends with right books and no unknown outcome', async () => {
  const { code, report } = await faultRun('--transfers', TRANSFERS);
  expect(report).toMatchObject({ violations: 0, examples: [], money: 200_000, keys: 'on', servers: 2 });
  expect(report.unknown).toEqual({});
  expect(code).toBe(0);
  expect(report.stored).toBe(report.acknowledged['201']);
  expect(report.stored).toBeGreaterThan(Number(TRANSFERS) / 10);
  expect(Object.keys(report.refused)).toEqual(expect.arrayContaining(['500', '500 TRANSACTION_ROLLED_BACK']));

  // The report lists only what has happened.
  const some = expect.any(Number);
  const hungUp = { 'client hung up': some };
  expect(report.faults).toMatchObject({
    throw: { '500': some },
    'throw-after': { '500': some },
    unencodable: { '500': some },
    swallow: { '500 TRANSACTION_ROLLED_BACK': some },
    'slow-query': { '503 TIMEOUT': some },
    'slow-handler': { '503 TIMEOUT': some },
    kill: { '500 TRANSACTION_ROLLED_BACK': some },
    disconnect: hungUp,
    'disconnect-before-commit': hungUp,
    'disconnect-after-commit': hungUp,
    'lost-response': { 'response lost': some },
    'cut-response': { 'response lost': some },
  });
  const cuts = ['COMMIT', 'key claim', 'key look-up', 'key response'].flatMap((statement) =>
    ['answer lost', 'delivered late', 'not sent'].map((cut) => `${statement}, ${cut}`),
  );
  expect(Object.keys(report.cuts)).toEqual(cuts);
  expect(report.retriedAfter).toMatchObject({
    'connection lost': some,
    '409 IDEMPOTENCY_KEY_IN_USE': some,
    '500 COMMIT_OUTCOME_UNKNOWN': some,
    '503 IDEMPOTENCY_UNAVAILABLE': some,
  });
  expect(report.killedServers).toBeGreaterThanOrEqual(3);
  const counts = ['killedConnections', 'replays', 'retries', 'retriesOnTheOtherServer', 'faultsOnRetries'];
  expect(counts.filter((name) => !(report[name] > 0))).toEqual([]);
}, 900_000);

test('with the keys off, the same retries store transfers twice', async () => {
  const { code, report } = await faultRun('--transfers', FEW, '--no-keys');
  expect(code).toBe(1);
  expect(report).toMatchObject({ keys: 'off', replays: 0, acknowledgedAndLost: 0, money: 200_000 });
  expect(report.storedTwice).toBeGreaterThan(0);
  expect(report.examples).toContainEqual(expect.stringContaining('was stored 2 times'));
}, 900_000);

test('the run fails when the response is sent before the commit', async () => {
  const { code, report } = await faultRun('--transfers', FEW, '--respond-before-commit');
  expect(code).toBe(1);
  expect(report.examples).toContainEqual(expect.stringContaining('was acknowledged and does not exist'));
}, 900_000);

test.each([
  ['a server file that is not there', ['--server', 'missing.js'], 'postgres:', 'there is none at'],
  ["a mysql:// URL for the ledger's own server", [], 'mysql:', 'name another with --server'],
])('the run refuses %s', async (_what, args, protocol, message) => {
  const env = { DATABASE_URL: postgres.url.replace(/^\w+:/, protocol) };
  const { code, stderr } = await run(process.execPath, [join(dirname(main), 'fault-run/main.js'), ...args], { env });
  expect([code, stderr]).toEqual([2, expect.stringContaining(message)]);
});
