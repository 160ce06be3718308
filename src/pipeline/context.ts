import type { IncomingHttpHeaders } from 'node:http';
import type { FastifyRequest } from 'fastify';
import type { Token } from '../modules/token';
import type { ResponseBuffer } from '../response/response-buffer';
import type { Logger } from './logger';
import type { RouteInfo } from './settings';

/** The handle of an open transaction, as far as a context knows it. */
export interface ContextTransaction {
  readonly db: unknown;
  savepoint(name: string): Promise<void>;
  rollbackTo(name: string): Promise<void>;
}

/**
 * One request and its response. Interceptors get it, and so do `@Ctx()` parameters and request-scoped providers.
 *
 * @example
 * const timing = async (ctx: Context, next: Next) => {
 *   await next();
 *   ctx.response.header('x-route', ctx.route.path);
 * };
 */
export abstract class Context {
  abstract readonly method: string;
  /** The path and the query, as they were sent or as the router has rewritten them. */
  abstract readonly url: string;
  /** The path, still percent-encoded. */
  abstract readonly path: string;
  abstract readonly params: Readonly<Record<string, string>>;
  abstract readonly query: Readonly<Record<string, string | string[] | undefined>>;
  abstract readonly headers: IncomingHttpHeaders;
  abstract readonly cookies: Readonly<Record<string, string | undefined>>;
  /** The client's address, by the `clientIp` option. */
  abstract readonly ip: string;
  /** Whether the client used HTTPS. */
  abstract readonly secure: boolean;
  abstract readonly id: string;
  abstract readonly log: Logger;
  /** Aborts on a timeout, a disconnect or the shutdown deadline, and never otherwise. */
  abstract readonly signal: AbortSignal;
  abstract readonly route: RouteInfo;
  abstract user: unknown;
  /** The route's transaction, once it has begun. */
  abstract readonly transaction: ContextTransaction | undefined;
  abstract readonly request: FastifyRequest;
  abstract readonly response: ResponseBuffer;

  // A user's subclass must compile without these, so they are not abstract.
  /** Whether the peer is one of `clientIp.trustedProxies`, so that the headers which it sets can be believed. */
  readonly viaTrustedProxy: boolean = false;
  /**
   * The handler's arguments, which `route.args` describes index for index. It is `undefined` until they are bound, and
   * so also when they were refused or the cache has answered.
   */
  declare readonly args?: readonly unknown[] | undefined;

  /** A value that `set` stored for this request. */
  abstract get<T>(token: Token<T>): T | undefined;
  abstract set<T>(token: Token<T>, value: T): void;
  /** The decoded body, not validated. It is read once, on demand. */
  abstract body(): Promise<unknown>;
  abstract rawBody(): Promise<Buffer>;
}

/**
 * Gives a singleton the context of the request that is calling it.
 *
 * @example
 * constructor(private readonly current: CurrentContext) {}
 * const user = this.current.get()?.user;
 */
export abstract class CurrentContext {
  /** `undefined` outside a request. */
  abstract get(): Context | undefined;
}
