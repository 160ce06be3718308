import { CamelCasePlugin } from 'kysely';
import { keysContract } from '../../db/keys-contract';
import { expireAll, IN_USE, KEYS, newKey } from '../../db/keys-rig';
import { until } from '../../support/process';
import type { Server } from '../db/servers';
import { faults } from './faults';
import { FACTORIES, instancesOn, openPool, type PoolSettings } from './pools';
import { holdNext, races } from './races';
import { roundTripsTest } from './round-trips';
import { tables } from './tables';

/** All that idempotency keys must do on one server. `oddPools` are settings of the user's that must make no difference. */
export function serverSuite(dialect: Server['dialect'], server: () => Server, oddPools: Record<string, PoolSettings>) {
  describe('requests that meet', () => races(dialect, server));
  describe('the tables', () => tables(dialect, server));

  describe.each(FACTORIES[dialect])('%s', (factory) => {
    const open = async (max = 1) =>
      server()
        .outside('delete from items')
        .then(() => openPool(server(), { factory, max }));
    if (factory !== 'transactionsOn') {
      keysContract(open, dialect);
      roundTripsTest(server, open);
    }
    describe('under faults', () => faults(dialect, server, factory));

    describe('on a pool with', () => {
      const start = instancesOn(server, { factory });
      const plugins = { "Kysely's CamelCasePlugin": { kysely: { plugins: [new CamelCasePlugin()] } } };
      const pools = Object.entries<PoolSettings>({ ...oddPools, ...(factory === 'kyselyTransactions' && plugins) });

      test.each(pools)('%s, keys are made, held, replayed, reused and pruned', async (_name, settings) => {
        await server().outside(`drop table if exists ${KEYS}, holdfast_formats`);
        const [odd, plain] = [await start(settings), await start()];
        const key = newKey();
        const body = Buffer.from([0, 0x27, 0x5c, 0x22, 0x3f, 0xc3, 0xff, 0x0a]);
        for (const id of [1, 2]) {
          const [first, second] = id === 1 ? [plain, odd] : [odd, plain];
          const { entered, proceed } = holdNext(first);
          const held = first.handler;
          first.handler = async (ctx) => (await held(ctx, first), body);
          const answer = first.summary(key, id);
          await Promise.race([entered, answer]);
          if (id === 1) expect(await second.summary(key, id).finally(proceed)).toBe(IN_USE);
          proceed();
          expect(await answer).toBe('201');
          const { summary, bytes } = await second.post(key, id);
          expect([summary, bytes.toString('hex')]).toEqual(['201 replayed', body.toString('hex')]);
          await server().outside(expireAll(dialect));
        }
        expect([await odd.summary(newKey(), 3), await plain.stored()]).toEqual(['201', [1, 2, 3]]);
        await server().outside(expireAll(dialect));
        const pruner = await start(settings);
        await until(async () => (await server().outside(`select 1 from ${KEYS}`)).length === 0, 5000);
        expect([odd.errors, pruner.errors]).toEqual([[], []]);
      });
    });
  });
}
