import type { FastifyInstance } from 'fastify';
import type { StartupProblem } from '../errors/problems';
import type { Provider } from '../modules/provider';
import type { Token } from '../modules/token';
import type { AppEvents } from '../pipeline/events';
import type { InterceptorLike } from '../pipeline/interceptor';
import type { Logger } from '../pipeline/logger';
import type { RouteInfo } from '../pipeline/settings';

/** What a plugin's `setup` is given. */
export interface PluginHost {
  /** Hooks added here see every request, 404s too. */
  readonly fastify: FastifyInstance;
  readonly routes: readonly RouteInfo[];
  readonly log: Logger;
  /** Whether shutdown has started. */
  readonly closing: boolean;
  get<T>(token: Token<T>): T;
  on<Name extends keyof AppEvents>(name: Name, listener: (event: AppEvents[Name]) => void): void;
}

/**
 * Something that concerns the whole server.
 *
 * @example
 * const slowLog: Plugin = {
 *   name: 'slowLog',
 *   setup: (host) => host.on('response', (done) => done.duration > 200 && host.log.warn(done, 'slow')),
 * };
 */
export interface Plugin {
  readonly name: string;
  /** Injectable in every module. */
  readonly providers?: readonly Provider[];
  /** They run on every route, just outside the root module's interceptors. */
  readonly interceptors?: readonly InterceptorLike[];
  /**
   * They run on every route, outside authentication and the transaction. After `next()` the outcome is final, so they
   * can only add headers; a throw after a commit cuts the connection.
   */
  readonly outerInterceptors?: readonly InterceptorLike[];
  /** Runs before anything is built. What it returns is reported with the other start-up problems. */
  check?(routes: readonly RouteInfo[]): readonly StartupProblem[];
  /** Runs once the providers are built, before the routes are handed to Fastify. */
  setup?(host: PluginHost): unknown;
}
