export { Context, CurrentContext } from './context';
export type { CookieOptions } from './cookies';
export { defineInterceptor } from './define-interceptor';
export type { AppEvents } from './events';
export type { Interceptor, InterceptorDefinition, InterceptorFunction, InterceptorLike, Next } from './interceptor';
export { Logger } from './logger';
export { ResponseBuffer } from './response-buffer';
export { AlreadyFlushedError, BufferFullError } from './response-errors';
export type {
  Authenticator,
  AuthLevel,
  CacheOptions,
  Codec,
  ErrorHandler,
  RateLimitOptions,
  RouteInfo,
  RouteSettings,
  TransactionOptions,
} from './settings';
