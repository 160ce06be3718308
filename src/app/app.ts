import type { RequestListener } from 'node:http';
import type { FastifyInstance, InjectOptions, LightMyRequestResponse } from 'fastify';
import type { Token } from '../modules/token';
import type { RouteInfo } from '../pipeline/settings';
import type { Urls } from '../routing/urls';
import type { RouteMatch } from '../server/router';

/** A running application. `createApp` makes one. */
export interface App {
  /** The route table. */
  readonly routes: readonly RouteInfo[];
  readonly urls: Urls;
  readonly fastify: FastifyInstance;
  /** A Node listener, for serving the app from any other server. */
  readonly handler: RequestListener;
  /** Resolves to the base URL. Port 0 picks a free port, and the host is the loopback address unless one is given. */
  listen(address: number | { readonly port: number; readonly host?: string | undefined }): Promise<string>;
  /** Lets requests in flight finish, then disposes the providers. It is safe to call twice. */
  close(): Promise<void>;
  /** Makes a request with no socket. */
  inject(request: InjectOptions | string): Promise<LightMyRequestResponse>;
  /** A singleton provider of any module. */
  get<T>(token: Token<T>): T;
  /** The route that would take a request, without running it. */
  match(method: string, url: string): RouteMatch | undefined;
}
