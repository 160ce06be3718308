import type { IncomingHttpHeaders } from 'node:http';
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';

/** Headers that belong on every response, also on one for which Fastify runs no hook. */
export interface PluginHeaders {
  /** Sets them, and calls `done` unless it has answered the request. */
  readonly hook: (request: FastifyRequest, reply: FastifyReply, done: () => void) => void;
  /** The same headers, for a refusal that has no reply. */
  readonly forRefusal: (request: IncomingHttpHeaders) => Readonly<Record<string, string>>;
}

const added = new WeakMap<object, readonly PluginHeaders[]>();

export function addPluginHeaders(fastify: FastifyInstance, headers: PluginHeaders): void {
  added.set(fastify.server, [...addedTo(fastify), headers]);
  fastify.addHook('onRequest', headers.hook);
}

/** Runs the hooks for a request that the router has refused, and then `answer`, unless one of them has answered. */
export function withPluginHeaders(request: FastifyRequest, reply: FastifyReply, answer: () => void): void {
  const hooks = addedTo(request.server).values();
  const next = (): void => {
    const { done, value } = hooks.next();
    if (done) answer();
    else value.hook(request, reply, next);
  };
  next();
}

export function refusalHeaders(fastify: FastifyInstance, request: IncomingHttpHeaders = {}): Record<string, string> {
  return Object.fromEntries(addedTo(fastify).flatMap(({ forRefusal }) => Object.entries(forRefusal(request))));
}

function addedTo(fastify: FastifyInstance): readonly PluginHeaders[] {
  return added.get(fastify.server) ?? [];
}
