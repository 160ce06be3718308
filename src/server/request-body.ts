import { Readable } from 'node:stream';
import type { FastifyInstance, FastifyReply, FastifyRequest, RouteShorthandOptions } from 'fastify';
import { ignore } from '../modules/promises';
import { discard, linger } from '../pipeline/unread-body';
import { continueOnRead } from './expect-continue';

const MULTIPART_METHODS = ['file', 'files', 'parts', 'saveRequestFiles', 'formData'];
const MEDIA_TYPE = /^[\w.+-]+\/[\w.+-]+\s*(?:;|$)/;

/** Keeps Fastify from parsing the bodies of a scope's routes: each is read on demand, by the route. */
export function leaveBodiesUnread(scope: FastifyInstance): void {
  scope.removeAllContentTypeParsers();
  // Fastify finds a parser that names the type sooner than the one for all types.
  for (const type of ['application/json', '*']) scope.addContentTypeParser(type, (_request, _body, next) => next(null));
  continueOnRead(scope.server);
  if (scope.hasDecorator('multipartErrors')) explainMultipartMethods(scope);
}

/** Without its parser, @fastify/multipart would tell the client that the request is not multipart. */
function explainMultipartMethods(scope: FastifyInstance): void {
  for (const name of MULTIPART_METHODS) {
    scope.decorateRequest(name, () => {
      throw new Error(
        `request.${name}() of @fastify/multipart does not work in a Holdfast route, which reads its own body. ` +
          'Use @UploadedFile(), @UploadedFiles() or ctx.body(), or make this a plain Fastify route.',
      );
    });
  }
}

/** The hooks that a route with these methods needs for its body. */
export function bodyHooks(methods: readonly string[]): RouteShorthandOptions {
  return methods.every((method) => method === 'GET' || method === 'HEAD') ? {} : { preParsing: prepareBody };
}

function prepareBody(request: FastifyRequest, reply: FastifyReply, payload: unknown, done: () => void): void {
  forgiveType(request);
  if (payload !== request.raw && payload instanceof Readable) {
    // The route may read a hook's stream late or never. Its failure must not end the process, nor its pause the connection.
    payload.on('error', ignore);
    reply.raw.once('close', () => {
      linger(request.raw);
      discard(request.raw);
    });
  }
  done();
}

/** Fastify refuses a malformed `Content-Type` even of a request with no body, where it means nothing. */
function forgiveType({ headers }: FastifyRequest): void {
  const empty = (headers['content-length'] ?? '0') === '0' && headers['transfer-encoding'] === undefined;
  if (empty && !MEDIA_TYPE.test(headers['content-type'] ?? '')) delete headers['content-type'];
}
