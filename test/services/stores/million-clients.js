// Prints how many bytes the three default stores hold after a million one-off clients. It needs --expose-gc.
const { MemoryCacheStore, MemoryRateLimitStore, MemorySessionStore } = require('holdfast');

const HOUR = 3_600_000;
const rule = { limit: 5, window: HOUR, algorithm: 'fixed' };

function used() {
  global.gc();
  global.gc();
  const { heapUsed, external } = process.memoryUsage();
  return heapUsed + external;
}

const before = used();
const [limits, cache, sessions] = [new MemoryRateLimitStore(), new MemoryCacheStore(), new MemorySessionStore()];
const padding = ' '.repeat(1000);
let client;
for (let i = 0; i < 1_000_000; i++) {
  // Cut from a long header, as a real one is.
  client = `${padding}2001:db8:${(i >> 16).toString(16)}:${(i & 0xffff).toString(16)}::/64`.slice(padding.length);
  limits.consume(client, rule);
  sessions.set(client, `{"user":${i}}`, HOUR);
  cache.set(client, Buffer.from(`page ${i}`), HOUR, cache.reserve(client, HOUR));
}
const bytes = used() - before;
const last = [limits.consume(client, rule).remaining, sessions.get(client), Buffer.from(cache.get(client)).toString()];
console.log(JSON.stringify({ bytes, last }));
