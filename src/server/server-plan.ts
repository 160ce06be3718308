import type { AsyncLocalStorage } from 'node:async_hooks';
import { type FastifyServerOptions } from 'fastify';
import { type LoggingOptions } from '../logging/loggers';
import type { AppState } from '../pipeline/app-state';
import { RequestContext } from '../pipeline/request-context';
import type { Site } from '../routing/links/site';
import type { CompiledRoute } from '../routing/route-entry';
import { type Router } from './router/router';

/** What the server needs of its app. */
export interface ServerPlan {
  readonly options: LoggingOptions & {
    readonly fastify?: FastifyServerOptions & { http?: object; https?: object };
    readonly clientIp?: object;
  };
  readonly state: AppState;
  readonly router: Router;
  readonly site: Site;
  readonly unmatched: CompiledRoute;
  /** Only an app that asks for the current request pays for `AsyncLocalStorage`. */
  readonly storage: AsyncLocalStorage<RequestContext> | undefined;
}
