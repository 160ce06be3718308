import fc from 'fast-check';
import { MemoryCacheStore, MemoryRateLimitStore, MemorySessionStore } from 'holdfast';
import { storeContract } from './store-contract';

let now = 0;
beforeEach(() => {
  now = 1_800_000_000_000;
  jest.spyOn(Date, 'now').mockImplementation(() => now);
});
afterEach(() => jest.restoreAllMocks());

storeContract(() => ({
  limits: new MemoryRateLimitStore(),
  cache: new MemoryCacheStore(),
  sessions: new MemorySessionStore(),
  pass: (ms) => (now += ms),
}));

describe('the algorithms', () => {
  function allowedAt(algorithm: 'fixed' | 'smooth', times: number[]): number[] {
    const store = new MemoryRateLimitStore();
    return times.filter((time) => ((now = time), store.consume('a', { limit: 2, window: 1000, algorithm }).allowed));
  }

  it('refills a fixed budget all at once, and a smooth one a request at a time', () => {
    const times = [0, 0, 0, 499, 500, 500, 999, 1000, 1000, 1000];
    expect(allowedAt('fixed', times)).toEqual([0, 0, 1000, 1000]);
    expect(allowedAt('smooth', times)).toEqual([0, 0, 500, 1000]);
  });

  it('never lets a smooth client outrun one burst plus the rate, and refuses it no sooner', () => {
    const gaps = fc.array(fc.nat(400), { maxLength: 60 });
    const property = fc.property(fc.integer({ min: 1, max: 7 }), gaps, (limit, steps) => {
      const store = new MemoryRateLimitStore();
      const allowed: number[] = [];
      for (const step of steps) {
        now += step;
        const fits = allowed.every((since, i) => (allowed.length - i + 1 - limit) * 1000 <= (now - since) * limit);
        expect(store.consume('a', { limit, window: 1000, algorithm: 'smooth' }).allowed).toBe(fits);
        if (fits) allowed.push(now);
      }
    });
    fc.assert(property, { seed: 6 });
  });

  it.each(['fixed', 'smooth'] as const)('a clock set back costs a %s client one window at most', (algorithm) => {
    expect(allowedAt(algorithm, [90_000, 90_000, 0, 1000])).toEqual([90_000, 90_000, 1000]);
  });
});

describe('a full store', () => {
  it('drops idle clients, and not one that keeps being refused', () => {
    const store = new MemoryRateLimitStore({ maxSize: 10_000 });
    const rule = { limit: 1, window: 1000, algorithm: 'fixed' } as const;
    store.consume('idle', rule);
    store.consume('busy', rule);
    for (let i = 0; i < 500; i++) {
      store.consume(`client ${i}`, rule);
      expect(store.consume('busy', rule).allowed).toBe(false);
    }
    expect(store.consume('idle', rule).allowed).toBe(true);
  });

  it('does not keep a response larger than itself, nor the one that it was to replace', () => {
    const store = new MemoryCacheStore({ maxSize: 10_000 });
    store.set('a', new Uint8Array(1), 1000);
    store.set('a', new Uint8Array(10_000), 1000);
    expect(store.get('a')).toBeUndefined();
  });

  it('says so when a session cannot fit', () => {
    expect(() => new MemorySessionStore({ maxSize: 1000 }).set('a', 'x'.repeat(1000), 1000)).toThrow(/maxSize/);
  });
});

it('no entry has a timer', () => {
  const [limits, cache, sessions] = [new MemoryRateLimitStore(), new MemoryCacheStore(), new MemorySessionStore()];
  const timers = [jest.spyOn(globalThis, 'setTimeout'), jest.spyOn(globalThis, 'setInterval')];
  limits.consume('a', { limit: 1, window: 1000, algorithm: 'fixed' });
  cache.set('a', new Uint8Array(1), 1000);
  sessions.set('a', 'x', 1000);
  expect(timers.flatMap(({ mock }) => mock.calls)).toEqual([]);
});

it.each([{ maxSize: 0 }, { maxSize: '1mb' }, { maxsize: 1 }])('the options %j are refused', (options) => {
  expect(() => new MemoryCacheStore(options as never)).toThrow(/INVALID_OPTION.*MemoryCacheStore/);
});
