export type { MemoryStoreOptions } from './bounded-map';
export type { ClientIpOptions } from './client-ip';
export { MemoryRateLimitStore } from './rate-limit/memory-store';
export { RateLimitStore, type RateLimitResult, type RateLimitRule } from './rate-limit/store';
export { MemorySessionStore, SessionStore } from './session-store';
