// What it takes for Fastify's plugins to see Holdfast's requests and routes as they see Fastify's own.

import { finished } from 'node:stream';
import type { FastifyInstance, FastifyReply, FastifyRequest, RouteHandlerMethod, RouteOptions } from 'fastify';
import { ignore, isThenable } from '../modules/promises';
import type { AppState } from '../pipeline/app-state';
import { failuresOf, watchFailures } from '../pipeline/error-hooks';
import { CONTEXT, type TrackedRequest } from './request-observer';

/** It sends the response itself. Its promise, if it had to wait, never rejects. */
export type Handler = (request: TrackedRequest, reply: FastifyReply) => void | Promise<void>;

interface OwnRoute extends Omit<RouteOptions, 'handler'> {
  /** `url` as the router needs it. */
  readonly routerUrl: string;
  readonly name: string;
  readonly serve: Handler;
}

/** Whether a route that `onRoute` shows was added to Fastify by the app or a plugin, and not by Holdfast. */
export function isPlainRoute({ config }: Pick<RouteOptions, 'config'>): boolean {
  return !(config && 'template' in config);
}

/** Gives the function that adds a route to `scope`. Plugins see its declared path, and may wrap its handler. */
export function routeAdder(scope: FastifyInstance): (route: OwnRoute) => void {
  let afterPlugins: (seen: RouteOptions) => void = ignore;
  scope.addHook('onRoute', (seen) => afterPlugins(seen));
  return ({ routerUrl, name, serve, ...options }) => {
    const handler = Object.defineProperty(settling(serve), 'name', { value: name });
    const shown = new Map<RouteOptions, string>();
    afterPlugins = (seen) => {
      shown.set(seen, seen.url);
      // Fastify has taken `request.routeOptions.url` by this time, and has yet to tell its router.
      seen.url = seen.url.replace(options.url, () => routerUrl);
      seen.handler = seen.handler === handler ? detached(serve) : aroundWrapper(seen.handler);
    };
    scope.route({ ...options, handler });
    afterPlugins = ignore;
    for (const [seen, url] of shown) seen.url = url;
  };
}

/** Given a promise, Fastify would send a response of its own when that resolves. */
export function detached(serve: Handler): (request: FastifyRequest, reply: FastifyReply) => void {
  return function holdfast(request, reply) {
    void serve(request, reply);
  };
}

/** The handler for a plugin to wrap: it lasts as long as the route does, and rejects with the route's error. */
function settling(serve: Handler): Handler {
  return (request, reply) => {
    watchFailures(request);
    const settled = Promise.resolve(serve(request, reply)).then(() => {
      for (const failure of failuresOf(request)) throw failure;
    });
    // A wrapper need not look at the result.
    settled.catch(ignore);
    return settled;
  };
}

/** Once the route has the request, what its wrapper returns or throws must not become a second response. */
function aroundWrapper(wrapper: RouteHandlerMethod): RouteHandlerMethod {
  return function (request: TrackedRequest, reply) {
    // The route may also have handed the request to a not-found handler.
    const taken = (): boolean => Boolean(request[CONTEXT]) || request.is404;
    const ended = (): Promise<void> => new Promise((resolve) => finished(reply.raw, () => resolve()));
    const failed = (err: unknown): Promise<void> => {
      if (!taken()) throw err;
      if (!failuresOf(request).includes(err)) request.log.error({ err }, "a plugin's wrapper of the route failed");
      return ended();
    };
    try {
      const result = wrapper.call(this, request, reply);
      if (!isThenable(result)) return taken() ? undefined : result;
      return Promise.resolve(result).then((value) => (taken() ? ended() : value), failed);
    } catch (error) {
      return failed(error);
    }
  };
}

/** Makes Fastify's request name the client that Holdfast does. A mounted app may inherit that, with no option of its own. */
export function shareClientAddress(fastify: FastifyInstance, state: AppState, hasOption: boolean): void {
  const peerOf = ({ raw }: FastifyRequest): string | undefined =>
    (raw as Partial<FastifyRequest['raw']>).socket?.remoteAddress;
  const chainOf = (request: FastifyRequest): string[] | undefined => {
    const peer = peerOf(request);
    if (!(request.raw as Partial<FastifyRequest['raw']>).socket) return undefined;
    const client = state.address.ip(request.raw);
    // A peer on a Unix socket has no address, but it may name the client.
    if (peer === undefined) return client === '' ? undefined : [client];
    if (peer !== client && peer !== `::ffff:${client}`) return [peer, client];
    return hasOption ? [client] : undefined;
  };
  const getters: Record<string, (request: FastifyRequest) => unknown> = {
    ip: (request) => chainOf(request)?.at(-1) ?? peerOf(request),
    ips: chainOf,
    protocol: ({ raw }: { raw: Partial<FastifyRequest['raw']> }) =>
      raw.socket && (state.address.secure(raw as FastifyRequest['raw']) ? 'https' : 'http'),
  };
  for (const [name, read] of Object.entries(getters)) {
    try {
      fastify.decorateRequest(name, {
        getter(this: FastifyRequest) {
          return read(this);
        },
      });
    } catch (error) {
      // The app has defined it itself.
      if ((error as { code?: string }).code !== 'FST_ERR_DEC_ALREADY_PRESENT') throw error;
    }
  }
}
