import type { Subject } from '../../db/contract';
import { closeAll, expireAll, Instance, newKey } from '../../db/keys-rig';
import { until } from '../../support/process';
import type { Server } from '../db/servers';

/** `open` gives a pool of one connection, through the server's proxy. */
export function roundTripsTest(server: () => Server, open: () => Promise<Subject>): void {
  test('with idempotency keys, a first request takes three more round trips, and a replay one in all', async () => {
    const { proxy, dialect, outside } = server();
    const instance = new Instance(await open());
    const count = async (key: string | undefined, id: number) => {
      const before = proxy.roundTrips();
      return [await instance.summary(key, id), proxy.roundTrips() - before] as const;
    };
    try {
      await instance.start();
      // The pruner's first run, and the preparing of the handler's statement, are not a request's cost.
      await instance.post(undefined, 1);
      await until(() => instance.subject.atRest());
      const [, plain] = await count(undefined, 3);
      const key = newKey();
      expect(await count(key, 5)).toEqual(['201', plain + 3]);
      expect(await count(key, 5)).toEqual(['201 replayed', 1]);
      await outside(expireAll(dialect));
      expect(await count(key, 7)).toEqual(['201', plain + 3]);
    } finally {
      await closeAll([instance]);
    }
  });
}
