import { randomUUID } from 'node:crypto';
import { CacheStore } from '../caching/store';
import { toBuffer } from '../response/body';
import { expiry, script, type Connection } from './connection';

/** One step of a scan. The prefix comes as a key so that it gets the client's `keyPrefix`, which a pattern would not. */
const DELETE_SOME = script(String.raw`
local pattern = string.gsub(KEYS[1], '[%*%?%[%]\\]', '\\%0')
local found = redis.call('SCAN', ARGV[1], 'MATCH', pattern .. '*', 'COUNT', 1000)
for _, key in ipairs(found[2]) do
  redis.call('UNLINK', key)
  -- The entry may have been written behind the scan, while its reservation still stood.
  if string.sub(key, -9) == '#reserved' then redis.call('UNLINK', string.sub(key, 1, -10)) end
end
return found[1]`);

const RESERVE = script(`
local reservation = redis.call('GET', KEYS[1] .. '#reserved') or ARGV[1]
redis.call('SET', KEYS[1] .. '#reserved', reservation, 'PX', ARGV[2])
return reservation`);

const SET_IF_RESERVED = script(`
if redis.call('GET', KEYS[1] .. '#reserved') == ARGV[1] then redis.call('SET', KEYS[1], ARGV[2], 'PX', ARGV[3]) end`);

export class RedisCacheStore extends CacheStore {
  readonly #redis: Connection;
  readonly #prefix: string;

  constructor(redis: Connection, prefix: string) {
    super();
    this.#redis = redis;
    this.#prefix = prefix;
  }

  async get(key: string): Promise<Uint8Array | undefined> {
    return (await this.#redis.run((client) => client.getBuffer(this.#prefix + key))) ?? undefined;
  }

  async set(key: string, value: Uint8Array, ttl: number, reservation?: string): Promise<void> {
    const id = this.#prefix + key;
    const bytes = toBuffer(value);
    if (reservation === undefined) await this.#redis.run((client) => client.set(id, bytes, 'PX', expiry(ttl)));
    else await this.#redis.evaluate(SET_IF_RESERVED, id, reservation, bytes, expiry(ttl));
  }

  async delete(prefix: string): Promise<void> {
    let cursor = '0';
    do cursor = String(await this.#redis.evaluate(DELETE_SOME, this.#prefix + prefix, cursor));
    while (cursor !== '0');
  }

  override async reserve(key: string, ttl: number): Promise<string> {
    return String(await this.#redis.evaluate(RESERVE, this.#prefix + key, randomUUID(), expiry(ttl)));
  }
}
