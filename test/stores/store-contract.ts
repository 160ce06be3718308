import type { CacheStore, RateLimitResult, RateLimitRule, RateLimitStore, SessionStore } from 'holdfast';

export interface Stores {
  limits: RateLimitStore;
  cache: CacheStore;
  sessions: SessionStore;
  /** Lets at least this much time pass. */
  pass(ms: number): unknown;
}

const HOUR = 3_600_000;

/** What every implementation of the three stores must do. `stores` gives empty ones for each test. */
export function storeContract(stores: () => Stores): void {
  describe.each(['fixed', 'smooth'] as const)('a %s rate limit', (algorithm) => {
    const rule: RateLimitRule = { limit: 3, window: HOUR, algorithm };

    it('allows the limit and refuses the rest', async () => {
      const { limits } = stores();
      const results: RateLimitResult[] = [];
      for (let i = 0; i < 5; i++) results.push(await limits.consume('a', rule));
      expect(results.map(({ allowed }) => allowed)).toEqual([true, true, true, false, false]);
      expect(results.map(({ remaining }) => remaining)).toEqual([2, 1, 0, 0, 0]);
      expect(results[2].retryAfter).toBe(0);
      const wait = algorithm === 'fixed' ? HOUR : HOUR / 3;
      expect(results[4].retryAfter).toBeLessThanOrEqual(wait);
      expect(results[4].retryAfter).toBeGreaterThan(wait - 30_000);
      expect(results[4].reset).toBeLessThanOrEqual(HOUR);
      expect(results[4].reset).toBeGreaterThan(HOUR - 30_000);
    });

    it('keeps a budget for each key', async () => {
      const { limits } = stores();
      for (const key of ['a', 'A', 'a ', 'ä', 'a:b', '']) expect((await limits.consume(key, rule)).remaining).toBe(2);
    });

    it('allows exactly the limit out of many concurrent requests', async () => {
      const { limits } = stores();
      const results = await Promise.all(Array.from({ length: 200 }, () => limits.consume('a', { ...rule, limit: 50 })));
      expect(results.filter(({ allowed }) => allowed)).toHaveLength(50);
    });

    it('allows a request once the time it named has passed', async () => {
      const { limits, pass } = stores();
      const short = { ...rule, limit: 1, window: 150 };
      let result = await limits.consume('a', short);
      while (result.allowed) result = await limits.consume('a', short);
      await pass(result.retryAfter);
      expect((await limits.consume('a', short)).allowed).toBe(true);
    });

    it('counts right with a very large budget', async () => {
      const result = await stores().limits.consume('a', { ...rule, limit: 1e9, window: 24 * HOUR });
      expect(result).toMatchObject({ allowed: true, remaining: 1e9 - 1 });
    });
  });

  describe('the cache', () => {
    const response = Uint8Array.from({ length: 256 }, (_, byte) => byte);

    it('gives back the same bytes', async () => {
      const { cache } = stores();
      expect(await cache.get('a')).toBeUndefined();
      await cache.set('a', response, HOUR);
      await cache.set('empty', new Uint8Array(), HOUR);
      expect([...(await cache.get('a'))!]).toEqual([...response]);
      expect(await cache.get('empty')).toHaveLength(0);
    });

    it('keeps a reserved entry only if no delete came between', async () => {
      const { cache } = stores();
      const old = await cache.reserve!('a:1', HOUR);
      const other = await cache.reserve!('b:1', HOUR);
      expect(await cache.reserve!('a:1', HOUR)).toBe(old);
      await cache.delete('a:');
      expect(await cache.reserve!('a:1', HOUR)).not.toBe(old);
      await cache.set('a:1', response, HOUR, old);
      await cache.set('b:1', response, HOUR, other);
      expect(await cache.get('a:1')).toBeUndefined();
      expect([...(await cache.get('b:1'))!]).toEqual([...response]);
    });

    it('forgets an entry after its time', async () => {
      const { cache, pass } = stores();
      await cache.set('a', response, 20);
      await pass(20);
      expect(await cache.get('a')).toBeUndefined();
    });

    it.each(['a*', 'a?', '[ab]', 'a\\', 'a%'])('deletes by the prefix %s as plain text', async (prefix) => {
      const { cache } = stores();
      const keys = [prefix, `${prefix}:1`, 'ab:1', 'a', `x${prefix}`];
      for (const key of keys) await cache.set(key, response, HOUR);
      await cache.delete(prefix);
      const left = await Promise.all(keys.map(async (key) => (await cache.get(key)) !== undefined));
      expect(left).toEqual([false, false, true, true, true]);
    });

    it('deletes thousands of entries, and nothing of the other stores', async () => {
      const { cache, sessions } = stores();
      const keys = Array.from({ length: 2500 }, (_, i) => `k${i}`);
      await sessions.set('s', 'data', HOUR);
      await Promise.all(keys.map((key) => cache.set(key, response, HOUR)));
      await cache.delete('');
      expect((await Promise.all(keys.map((key) => cache.get(key)))).filter(Boolean)).toEqual([]);
      expect(await sessions.get('s')).toBe('data');
    });
  });

  describe('sessions', () => {
    it('are kept, replaced and deleted', async () => {
      const { sessions } = stores();
      expect(await sessions.get('s')).toBeUndefined();
      await sessions.set('s', '{"name":"José 🌊"}', HOUR);
      expect(await sessions.get('s')).toBe('{"name":"José 🌊"}');
      expect(await sessions.replace('s', '', HOUR)).toBe(true);
      expect(await sessions.get('s')).toBe('');
      await sessions.delete('s');
      expect(await sessions.get('s')).toBeUndefined();
    });

    it('are not brought back by a late save', async () => {
      const { sessions } = stores();
      await sessions.set('s', 'signed in', HOUR);
      await sessions.delete('s');
      expect(await sessions.replace('s', 'signed in', HOUR)).toBe(false);
      expect(await sessions.get('s')).toBeUndefined();
    });

    it('expire at the time of their last save', async () => {
      const { sessions, pass } = stores();
      await sessions.set('new', 'a', 20);
      await sessions.set('replaced', 'a', HOUR);
      await sessions.replace('replaced', 'b', 20);
      await pass(20);
      expect([await sessions.get('new'), await sessions.get('replaced')]).toEqual([undefined, undefined]);
    });
  });
}
