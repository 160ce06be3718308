export { apiKeyAuth, basicAuth, bearerAuth, cookieAuth } from './auth/authenticators';
export { Auth, Authorize, UseAuthenticator } from './auth/decorators';
export type { ClientIpOptions } from './client-ip';
export { RateLimit } from './rate-limit/decorator';
export { MemoryRateLimitStore } from './rate-limit/memory-store';
export { RateLimitStore, type RateLimitResult, type RateLimitRule } from './rate-limit/store';
export { secretsEqual } from './secrets';
export { MemorySessionStore, SessionStore } from './session-store';
