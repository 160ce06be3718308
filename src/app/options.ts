import type { ServerOptions } from 'node:http';
import type { SecureServerOptions } from 'node:http2';
import type { ServerOptions as HttpsOptions } from 'node:https';
import type { FastifyInstance, FastifyServerOptions } from 'fastify';
import type { AccessLogOptions, RequestIdOptions } from '../logging/loggers';
import type { Logger } from '../pipeline/logger';
import type { ClientIpOptions } from '../server/client-ip';
import type { RouterOptions } from '../server/router';
import type { Plugin } from './plugin';

export interface ShutdownOptions {
  /** How long requests in flight may take. The default is 10 000 ms. */
  readonly timeout?: number;
  /** Whether SIGINT and SIGTERM close a listening app. On by default. */
  readonly signals?: boolean;
}

/** What concerns the server. Whatever concerns routes is on modules. */
export interface AppOptions {
  /** `false`, pino's options (with `stream`) or a pino instance. The default level is `info`. */
  readonly logger?: FastifyServerOptions['logger'] | Logger;
  /** Puts the real message of a 5xx in the response. */
  readonly exposeErrors?: boolean;
  /** Turns start-up warnings into problems, so that the app does not start with one. */
  readonly strict?: boolean;
  readonly router?: RouterOptions;
  /** Takes a well-formed incoming id, echoes it, and adds it to the lines of the injected `Logger`. */
  readonly requestId?: boolean | RequestIdOptions;
  /** `false` leaves only the lines of 5xx errors. */
  readonly accessLog?: AccessLogOptions | false;
  readonly clientIp?: ClientIpOptions;
  readonly shutdown?: ShutdownOptions;
  /** For signed links: the first signs, and all verify. Each has at least 32 bytes. */
  readonly signingKeys?: readonly (string | Uint8Array)[];
  readonly plugins?: readonly Plugin[];
  /** Fastify's own options. */
  readonly fastify?: FastifyServerOptions & {
    readonly http?: ServerOptions;
    readonly https?: HttpsOptions | SecureServerOptions;
    readonly http2?: boolean;
  };
  /** Registers any Fastify plugin, hook or plain route. */
  readonly configure?: (fastify: FastifyInstance) => unknown;
}
