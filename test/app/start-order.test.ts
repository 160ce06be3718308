import { CacheStore, MemoryCacheStore, MemoryRateLimitStore, RateLimitStore, TransactionFactory } from 'holdfast';
import { recordingTransactions } from 'holdfast/testing';
import { build } from '../support/app';

test("the features' providers are built in a fixed order, the database before the cache, and disposed in reverse", async () => {
  const events: string[] = [];
  const logged = (provide, make: () => unknown) => ({
    provide,
    useFactory: () => (events.push(provide.name), make()),
    dispose: () => void events.push(`${provide.name} disposed`),
  });
  const { app } = await build({
    providers: [
      logged(CacheStore, () => new MemoryCacheStore()),
      logged(TransactionFactory, recordingTransactions),
      logged(RateLimitStore, () => new MemoryRateLimitStore()),
    ],
  });
  await app.close();
  const order = ['RateLimitStore', 'TransactionFactory', 'CacheStore'];
  expect(events).toEqual([...order, ...order.toReversed().map((name) => `${name} disposed`)]);
});
