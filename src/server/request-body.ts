import type { FastifyInstance, FastifyReply, FastifyRequest, RouteShorthandOptions } from 'fastify';

const MEDIA_TYPE = /^[\w.+-]+\/[\w.+-]+\s*(?:;|$)/;

/** Keeps Fastify from parsing the bodies of a scope's routes: each is read on demand, by the route. */
export function leaveBodiesUnread(scope: FastifyInstance): void {
  scope.removeAllContentTypeParsers();
  // Fastify finds a parser that names the type sooner than the one for all types.
  for (const type of ['application/json', '*']) scope.addContentTypeParser(type, (_request, _body, next) => next(null));
}

/** The hooks that a route with these methods needs for its body. */
export function bodyHooks(methods: readonly string[]): RouteShorthandOptions {
  return methods.every((method) => method === 'GET' || method === 'HEAD') ? {} : { preParsing: forgiveType };
}

/** Fastify refuses a malformed `Content-Type` even of a request with no body, where it means nothing. */
function forgiveType({ headers }: FastifyRequest, _reply: FastifyReply, _payload: unknown, done: () => void): void {
  const empty = (headers['content-length'] ?? '0') === '0' && headers['transfer-encoding'] === undefined;
  if (empty && !MEDIA_TYPE.test(headers['content-type'] ?? '')) delete headers['content-type'];
  done();
}
