import 'reflect-metadata';

export type { App } from './app/app';
export { inspectModule } from './app/blueprint';
export { createApp } from './app/create-app';
export type { AppOptions } from './app/options';
export type { Plugin, PluginHost } from './app/plugin';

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
export { Module, type ConfigurableModule, type FunctionRoute, type ModuleOptions } from './routing/module';
export {
  BodyLimit,
  BufferLimit,
  MapError,
  Meta,
  OnError,
  Timeout,
  UnknownFields,
  UseCodecs,
  UseInterceptors,
} from './routing/setting';
export { Urls, type RouteNames } from './routing/urls';

export { Context, CurrentContext } from './pipeline/context';
export type { CookieOptions } from './pipeline/cookies';
export { defineInterceptor } from './pipeline/define-interceptor';
export type { AppEvents } from './pipeline/events';
export type {
  Interceptor,
  InterceptorDefinition,
  InterceptorFunction,
  InterceptorLike,
  Next,
} from './pipeline/interceptor';
export { Logger } from './pipeline/logger';
export { ResponseBuffer } from './pipeline/response-buffer';
export { AlreadyFlushedError, BufferFullError } from './pipeline/response-errors';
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
} from './pipeline/settings';

export {
  Body,
  Cookie,
  createParamDecorator,
  Ctx,
  Encoded,
  Headers,
  Input,
  Ip,
  Page,
  Param,
  Query,
  RawBody,
  Req,
  Res,
  UploadedFile,
  UploadedFiles,
  User,
} from './binding/arguments/decorators';
export type { ArgumentOptions } from './binding/arguments/options';

export { bind, bindAsync, type BindOptions } from './binding/dto/bind';
export { configProvider, Env } from './binding/dto/config';
export { OmitType, PartialType, PickType } from './binding/dto/mapped-types';
export { Upload } from './binding/dto/upload';

export { Render, Returns, Sse, type ReturnsOptions } from './binding/output/decorators';
export type { ServerSentEvent } from './binding/output/event-format';
export { ViewEngine } from './binding/output/views';

export { Transactional, Tx } from './transactions/decorators';
export { TransactionFactory, type Transaction } from './transactions/factory';
export { Transactions } from './transactions/transactions';

export { apiKeyAuth, basicAuth, bearerAuth, cookieAuth } from './security/auth/authenticators';
export { Auth, Authorize, UseAuthenticator } from './security/auth/decorators';
export type { ClientIpOptions } from './security/client-ip';
export { RateLimit } from './security/rate-limit/decorator';
export { MemoryRateLimitStore } from './security/rate-limit/memory-store';
export { RateLimitStore, type RateLimitResult, type RateLimitRule } from './security/rate-limit/store';
export { secretsEqual } from './security/secrets';
export { MemorySessionStore, SessionStore } from './security/session-store';

export { Cache } from './caching/decorator';
export { MemoryCacheStore } from './caching/memory-store';
export { CacheStore } from './caching/store';

export { HttpError, type HttpErrorOptions } from './errors/http-error';
export { StartupError, type StartupProblem } from './errors/problems';
export { statusOf } from './errors/status-of';
export {
  BadGatewayError,
  BadRequestError,
  ConflictError,
  ExpectationFailedError,
  FailedDependencyError,
  ForbiddenError,
  GatewayTimeoutError,
  GoneError,
  HttpVersionNotSupportedError,
  ImATeapotError,
  InsufficientStorageError,
  InternalServerError,
  LengthRequiredError,
  LockedError,
  LoopDetectedError,
  MethodNotAllowedError,
  MisdirectedRequestError,
  NetworkAuthenticationRequiredError,
  NotAcceptableError,
  NotExtendedError,
  NotFoundError,
  NotImplementedError,
  PayloadTooLargeError,
  PaymentRequiredError,
  PreconditionFailedError,
  PreconditionRequiredError,
  ProxyAuthenticationRequiredError,
  RangeNotSatisfiableError,
  RequestHeaderFieldsTooLargeError,
  RequestTimeoutError,
  ServiceUnavailableError,
  TooEarlyError,
  TooManyRequestsError,
  UnauthorizedError,
  UnavailableForLegalReasonsError,
  UnprocessableEntityError,
  UnsupportedMediaTypeError,
  UpgradeRequiredError,
  UriTooLongError,
  VariantAlsoNegotiatesError,
} from './errors/statuses';
export { ValidationError, type ValidationIssue } from './errors/validation-error';
