export { MemoryCacheStore } from './memory-store';
export { CacheStore, type CachedResponse } from './store';
