import { join } from 'node:path';
import { BUILD_TIMEOUT } from '../../support/built';
import { startMariaDb, type MariaDb } from '../../support/mariadb';
import { startPostgres, type Postgres } from '../../support/postgres';
import { run, runOk } from '../../support/process';

const { LEDGER_TRANSFERS } = process.env;
const RUN_TIMEOUT = 900_000;
const built = join(__dirname, 'ledger/.built');
let postgres: Postgres;
let mariaDb: MariaDb;

beforeAll(async () => {
  await runOk(process.execPath, [join(__dirname, 'ledger/build.mjs')]);
  // A server of its own, whatever DATABASE_URL says: without the seam the run needs up to 160 connections.
  postgres = await startPostgres({ restartable: true });
  mariaDb = await startMariaDb();
}, BUILD_TIMEOUT);
afterAll(() => Promise.all([postgres?.close(), mariaDb?.close()]));

describe.each([
  ['TypeORM on PostgreSQL', 'typeorm', () => postgres.url],
  ['Prisma on PostgreSQL', 'prisma', () => postgres.url],
  ['TypeORM on MariaDB', 'typeorm', () => mariaDb.url],
])('%s', (_name, library, url) => {
  async function faultRun(seam: 'on' | 'off', transfers: string) {
    const server = join(built, `test/services/orm/ledger/${library}-server.js`);
    const args = [join(built, 'samples/ledger/src/fault-run/main.js'), '--server', server, '--transfers', transfers];
    const { code, stdout, stderr } = await run(process.execPath, args, {
      env: { DATABASE_URL: url(), SEAM: seam },
      timeout: RUN_TIMEOUT,
    });
    if (LEDGER_TRANSFERS) process.stdout.write(`${expect.getState().currentTestName}\n${stdout}`);
    expect(stderr).toBe('');
    return { code, report: JSON.parse(stdout) };
  }

  test(
    'keeps the books right through faults',
    async () => {
      const { code, report } = await faultRun('on', LEDGER_TRANSFERS ?? '2500');
      expect(report).toMatchObject({ violations: 0, examples: [], money: 200_000 });
      expect(code).toBe(0);
      expect(report.acknowledged['201']).toBeGreaterThan(report.transfers / 10);
      expect(report.killedConnections).toBeGreaterThan(0);
      expect(report).toMatchObject({ keys: 'on', servers: 2 });
      expect(report.unknown).toEqual({});
      expect(report.replays).toBeGreaterThan(0);
      expect(report.retriedAfter['connection lost']).toBeGreaterThan(0);
      expect(report.retriedAfter['500 COMMIT_OUTCOME_UNKNOWN']).toBeGreaterThan(0);

      // These count only the transfers that came as far as their fault.
      const some = expect.any(Number);
      expect(report.faults).toMatchObject({
        throw: { '500': some },
        'throw-after': { '500': some },
        unencodable: { '500': some },
        swallow: {},
        'slow-query': { '503 TIMEOUT': some },
        'slow-handler': { '503 TIMEOUT': some },
        kill: { '500 TRANSACTION_ROLLED_BACK': some },
        disconnect: { 'client hung up': some },
      });
      expect(Object.keys(report.faults).filter((fault) => '201' in report.faults[fault])).toEqual([]);
    },
    RUN_TIMEOUT,
  );

  test(
    'gets the books wrong with the seam off',
    async () => {
      const { code, report } = await faultRun('off', LEDGER_TRANSFERS ?? '600');
      expect(code).toBe(1);
      expect(report.acknowledged['201']).toBeGreaterThan(report.transfers / 10);
      expect(report.examples).toContainEqual(expect.stringMatching(/was refused \(.+\) and exists/));
      expect(report.money).not.toBe(200_000);
    },
    RUN_TIMEOUT,
  );
});
