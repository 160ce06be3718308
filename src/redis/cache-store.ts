import { CacheStore, type CachedResponse } from '../caching/store';
import { script, type Connection } from './connection';

/** One step of a scan. The prefix comes as a key so that it gets the client's `keyPrefix`, which a pattern would not. */
const DELETE_SOME = script(String.raw`
local pattern = string.gsub(KEYS[1], '[%*%?%[%]\\]', '\\%0')
local found = redis.call('SCAN', ARGV[1], 'MATCH', pattern .. '*', 'COUNT', 1000)
for _, key in ipairs(found[2]) do redis.call('UNLINK', key) end
return found[1]`);

/** An entry is the headers as one line of JSON, then the body's bytes. */
export class RedisCacheStore extends CacheStore {
  readonly #redis: Connection;
  readonly #prefix: string;

  constructor(redis: Connection, prefix: string) {
    super();
    this.#redis = redis;
    this.#prefix = prefix;
  }

  async get(key: string): Promise<CachedResponse | undefined> {
    const entry = await this.#redis.run((client) => client.getBuffer(this.#prefix + key));
    return entry === null ? undefined : decode(entry);
  }

  async set(key: string, { headers, body }: CachedResponse, ttl: number): Promise<void> {
    const entry = Buffer.concat([Buffer.from(`${JSON.stringify(headers)}\n`), body]);
    await this.#redis.run((client) => client.set(this.#prefix + key, entry, 'PX', Math.max(1, Math.ceil(ttl))));
  }

  async delete(prefix: string): Promise<void> {
    let cursor = '0';
    do cursor = String(await this.#redis.evaluate(DELETE_SOME, this.#prefix + prefix, cursor));
    while (cursor !== '0');
  }
}

/** An entry that cannot be read is a miss, and the next response overwrites it. */
function decode(entry: Buffer): CachedResponse | undefined {
  const end = entry.indexOf('\n');
  if (end === -1 || entry.toString('latin1', 0, 1) !== '{') return undefined;
  try {
    const headers = JSON.parse(entry.toString('utf8', 0, end)) as CachedResponse['headers'];
    return { headers, body: entry.subarray(end + 1) };
  } catch {
    return undefined;
  }
}
