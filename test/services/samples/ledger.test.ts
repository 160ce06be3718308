import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { BUILD_TIMEOUT, builtSample } from '../../support/built';
import { startPostgres, type Postgres } from '../../support/postgres';
import { run, startNode } from '../../support/process';

const TRANSFERS = process.env.LEDGER_TRANSFERS ?? '1500';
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

test('the books are right after a run through faults', async () => {
  const { code, report } = await faultRun('--transfers', TRANSFERS);
  expect(report).toMatchObject({ violations: 0, examples: [], money: 200_000 });
  expect(code).toBe(0);
  expect(report.acknowledged['201']).toBeGreaterThan(Number(TRANSFERS) / 10);
  expect(report.killedConnections).toBeGreaterThan(0);
  expect(Object.keys(report.refused)).toEqual(
    expect.arrayContaining(['500', '500 TRANSACTION_ROLLED_BACK', '503 TIMEOUT']),
  );
  expect(Object.keys(report.unknown)).toEqual(expect.arrayContaining(['client hung up', 'connection lost']));
}, 900_000);

test('the run fails when the response is sent before the commit', async () => {
  const { code, report } = await faultRun('--transfers', TRANSFERS, '--respond-before-commit');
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
