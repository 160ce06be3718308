export { Cache } from './decorator';
export { MemoryCacheStore } from './memory-store';
export { CacheStore } from './store';
