import {
  fixedResult,
  RateLimitStore,
  smoothResult,
  type RateLimitResult,
  type RateLimitRule,
} from '../rate-limit/store';
import { script, type Connection } from './connection';

/** The entry is the count, and its expiry is the end of the window. */
const FIXED = script(`
local limit, window = tonumber(ARGV[1]), tonumber(ARGV[2])
local used = tonumber(string.match(redis.call('GET', KEYS[1]) or '', '^%d+$') or 0)
local reset = redis.call('PTTL', KEYS[1])
if used == 0 or reset <= 0 then
  redis.call('SET', KEYS[1], 1, 'PX', ARGV[2])
  return {1, 1, window}
end
if reset > window then
  redis.call('PEXPIRE', KEYS[1], ARGV[2])
  reset = window
end
local allowed = used < limit
if allowed then used = redis.call('INCR', KEYS[1]) end
return {allowed and 1 or 0, used, reset}`);

/** The entry is "level:time". The time is Redis's own, so the instances' clocks need not agree. */
const SMOOTH = script(`
local limit, window = tonumber(ARGV[1]), tonumber(ARGV[2])
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
local stored, at = string.match(redis.call('GET', KEYS[1]) or '', '^(%d+):(%d+)$')
local level = 0
if stored then level = math.max(0, math.min(tonumber(stored), limit * window) - math.max(0, now - at) * limit) end
local allowed = level <= (limit - 1) * window
if allowed then level = level + window end
redis.call('SET', KEYS[1], string.format('%.0f:%.0f', level, now), 'PX', string.format('%.0f', math.ceil(level / limit)))
return {allowed and 1 or 0, level}`);

export class RedisRateLimitStore extends RateLimitStore {
  readonly #redis: Connection;
  readonly #prefix: string;

  constructor(redis: Connection, prefix: string) {
    super();
    this.#redis = redis;
    this.#prefix = prefix;
  }

  async consume(key: string, rule: RateLimitRule): Promise<RateLimitResult> {
    const smooth = rule.algorithm === 'smooth';
    const id = `${this.#prefix}${rule.algorithm}:${key}`;
    const reply = await this.#redis.evaluate(smooth ? SMOOTH : FIXED, id, rule.limit, rule.window);
    // A client with `stringNumbers` gives text.
    const [allowed, used = 0, reset = 0] = (reply as unknown[]).map(Number);
    return smooth ? smoothResult(rule, allowed === 1, used) : fixedResult(rule, allowed === 1, used, reset);
  }
}
