import 'reflect-metadata';

export type { App } from './app/create-app';
export { inspectModule } from './app/app-plan';
export { createApp } from './app/create-app';
export type { AppOptions } from './app/options';
export type { Plugin, PluginHost } from './app/plugin';
export type { ClientIpOptions } from './server/client-ip';

export { Inject, Injectable, Optional } from './modules/inject';
export type { OnDispose, OnInit, Provider, Scope } from './modules/provider';
export { token, type Token, type TypedToken } from './modules/token';

export {
  All,
  applyDecorators,
  Controller,
  Delete,
  Get,
  Head,
  Header,
  HttpCode,
  Mount,
  Name,
  Options,
  Patch,
  Post,
  Put,
  Redirect,
  Route,
  Signed,
} from './routing/controller';
export { Host } from './routing/host';
export { Module, type ConfigurableModule, type FunctionRoute, type ModuleOptions } from './routing/module';
export * from './routing/setting-decorators';
export { Urls, type RouteNames } from './routing/links/urls';

export { Context, CurrentContext } from './pipeline/context';
export type { AppEvents } from './pipeline/events';
export {
  defineInterceptor,
  type Interceptor,
  type InterceptorDefinition,
  type InterceptorFunction,
  type InterceptorLike,
  type Next,
} from './pipeline/interceptor';
export { Logger } from './pipeline/logger';
export type { Codec, ErrorHandler, RouteInfo, RouteSettings } from './pipeline/settings';
export type { CookieOptions } from './response/cookies';
export { AlreadyFlushedError, BufferFullError, ResponseBuffer } from './response/response-buffer';

export * from './input/arguments/decorators';
export type { ArgumentOptions } from './input/arguments/options';

export { bind, bindAsync, type BindOptions } from './validation/bind';
export { configProvider, Env } from './validation/config';
export { OmitType, PartialType, PickType } from './validation/mapped-types';
export { Upload } from './validation/upload';

export { Render, Returns, Sse, type ReturnsOptions } from './output/decorators';
export type { ServerSentEvent } from './output/server-sent-events';
export { ViewEngine } from './output/views';

export { Transactional, Tx, type TransactionOptions } from './transactions/settings';
export { TransactionFactory, type Transaction } from './transactions/factory';
export { Idempotent, type IdempotentOptions } from './idempotency/settings';
export { Transactions } from './transactions/transactions';

export { apiKeyAuth, basicAuth, bearerAuth, cookieAuth, secretsEqual } from './auth/authenticators';
export { Auth, Authorize, UseAuthenticator, User, type Authenticator, type AuthLevel } from './auth/settings';
export { RateLimit, type RateLimitOptions } from './rate-limit/settings';
export { MemoryRateLimitStore, RateLimitStore, type RateLimitResult, type RateLimitRule } from './rate-limit/store';
export { MemorySessionStore, SessionStore } from './stores/session-store';

export { Cache, type CacheOptions } from './caching/settings';
export { CacheStore, MemoryCacheStore } from './caching/store';

export { HttpError, type HttpErrorOptions } from './errors/http-error';
export { StartupError, type StartupProblem } from './errors/problems';
export { statusOf } from './errors/status-of';
export * from './errors/statuses';
export { ValidationError, type ValidationIssue } from './errors/validation-error';
