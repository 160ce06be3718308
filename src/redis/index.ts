export type { RedisClient } from './connection';
export { redisStores, type RedisStoresOptions } from './stores';
