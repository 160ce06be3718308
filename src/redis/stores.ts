import { CacheStore } from '../caching/store';
import { Problems } from '../errors/problems';
import { isCount } from '../errors/rules';
import { unknownKeys } from '../errors/suggestions';
import type { Provider } from '../modules/provider';
import { RateLimitStore } from '../rate-limit/store';
import { SessionStore } from '../stores/session-store';
import { RedisCacheStore } from './cache-store';
import { Connection, type RedisClient } from './connection';
import { RedisRateLimitStore } from './rate-limit-store';
import { RedisSessionStore } from './session-store';

export interface RedisStoresOptions {
  /** The start of every key. Apps that share a Redis need different ones. The default is `holdfast:`. */
  readonly prefix?: string | undefined;
  /** How long a command may take before Redis counts as down. The default is 500 ms. */
  readonly timeout?: number | undefined;
}

/** It is part of each key, so that during an upgrade no instance meets an entry that it cannot read. */
const FORMAT = 'v1';

/**
 * The providers that keep rate limits, cached responses and sessions in Redis. The client stays yours to close.
 *
 * @example
 * \@Module({ providers: [...redisStores(new Redis(process.env.REDIS_URL), { prefix: 'shop:' })] })
 * class AppModule {}
 */
export function redisStores(client: RedisClient, options: RedisStoresOptions = {}): Provider[] {
  check(client, options);
  const redis = new Connection(client, options.timeout ?? 500);
  const prefix = `${options.prefix ?? 'holdfast:'}${FORMAT}:`;
  return [
    { provide: RateLimitStore, useValue: new RedisRateLimitStore(redis, `${prefix}limit:`) },
    { provide: CacheStore, useValue: new RedisCacheStore(redis, `${prefix}cache:`) },
    { provide: SessionStore, useValue: new RedisSessionStore(redis, `${prefix}session:`) },
  ];
}

function check(client: unknown, options: RedisStoresOptions): void {
  const problems = new Problems();
  const refuse = (cause: string, fix: string): void => problems.add('INVALID_OPTION', 'redisStores', cause, fix);
  const { getBuffer, isCluster } = (client ?? {}) as { getBuffer?: unknown; isCluster?: unknown };
  if (typeof getBuffer !== 'function') {
    refuse('the first argument is not an ioredis client.', "Pass new Redis(url), from the package 'ioredis'.");
  } else if (isCluster === true) {
    refuse('Redis Cluster is not supported.', 'Pass a client of a single primary, with or without Sentinel.');
  }
  problems.addAll(unknownKeys('INVALID_OPTION', 'redisStores', options, ['prefix', 'timeout']));
  if (options.prefix !== undefined && typeof options.prefix !== 'string') {
    refuse('`prefix` is not a string.', "Use one such as 'shop:'.");
  }
  if (options.timeout !== undefined && !(isCount(options.timeout) && options.timeout < 2 ** 31)) {
    refuse('`timeout` is not a whole number from 1 to 2147483647.', 'Give it in milliseconds.');
  }
  problems.throwIfAny();
}
