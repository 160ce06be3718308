import type { ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { performance } from 'node:perf_hooks';
import type { Readable } from 'node:stream';
import { LogController, type FastifyReply, type FastifyRequest } from 'fastify';
import { accessLog } from '../logging/access-log';
import type { LoggingOptions } from '../logging/loggers';
import { requestIdHeader } from '../logging/request-id';
import type { AppState } from '../pipeline/app-state';
import { wasForwarded } from '../pipeline/error-offer';
import type { AppEvents } from '../pipeline/events';
import { CLIENT_LEFT, queueOf } from '../pipeline/lifetime';
import type { RequestContext } from '../pipeline/request-context';
import { allowsBody } from '../response/headers';
import { refusals } from './client-errors';
import { refusalHeaders } from './plugin-headers';

export const CONTEXT = Symbol('context');

/** A Fastify request, once a route has made its context. */
export type TrackedRequest = FastifyRequest & { [CONTEXT]?: RequestContext | null };

type Observer = (request: TrackedRequest, reply: FastifyReply) => void;

/** `'unsent'` is a pipelined response whose turn never came. */
type Ending = 'whole' | 'cut' | 'unsent';

/** The stream that was piped into a response. */
const sources = new WeakMap<object, Readable>();

/** Sees each request before anything else does: it echoes the id, and reports the response however it ends. */
export function requestObserver(options: LoggingOptions, state: AppState): Observer {
  const header = requestIdHeader(options);
  const writeLine = options.logger === false ? undefined : accessLog(options, state);
  return (request, reply) => {
    if (header !== undefined) {
      reply.header(header, request.id);
      // A mounted handler finds it there.
      request.raw.headers[header] = request.id;
    }
    if (writeLine === undefined && !state.observed) return;
    const started = performance.now();
    const { raw } = reply;
    const { method, socket } = request;
    const secure = state.address.secure(request.raw);
    const ip = writeLine && state.address.ip(request.raw);
    const queue = raw.socket === null ? queueOf(socket) : undefined;
    let reported = false;
    const report = (ending: Ending): void => {
      if (reported) return;
      reported = true;
      queue?.delete(close);
      const event = describe(request, reply, ending, secure, performance.now() - started);
      state.emit('response', event);
      // The app that answers a forwarded error logs it.
      const logged = event.failed && wasForwarded(request.raw) ? { ...event, failed: false } : event;
      writeLine?.(request, logged, ip, errorOf(request, raw), contextOf(request)?.response.flushed ?? sources.has(raw));
    };
    const close = (): void => {
      if (queue === undefined || raw.socket !== null) report('cut');
      // The mount ends a forwarded request, whatever becomes of the socket.
      else if (raw.destroyed || !wasForwarded(request.raw)) report('unsent');
    };
    queue?.add(close);
    raw.on('finish', () => report(wasCut(request, socket) ? 'cut' : 'whole'));
    raw.on('close', close).on('pipe', noteSource);
    state.emit('request', { method, secure });
  };
}

/**
 * Puts the observer in the place of Fastify's own request lines. Unlike a hook, it also hears of what the router refuses,
 * and of a method that Node does not know, which only HTTP/2 lets in.
 */
export function logController(observe: Observer): LogController {
  const controller = new LogController({ disableRequestLogging: true, requestIdLogLabel: 'requestId' });
  return Object.assign(controller, { incomingRequest: observe, fourOhFourFallback: addMissedHeaders });
}

/** Fastify runs no hook for a method that its router does not know. */
function addMissedHeaders(request: FastifyRequest, reply: FastifyReply): void {
  reply.headers(refusalHeaders(request.server, request.headers));
}

function noteSource(this: ServerResponse, source: Readable): void {
  sources.set(this, source);
}

/** Node also says 'finish' of a response whose last write failed, and of an HTTP/2 stream that was reset. */
function wasCut({ raw }: TrackedRequest, socket: Socket): boolean {
  if (raw.httpVersionMajor === 2) return wasReset(raw);
  // A forwarded request ends after the outer one, which may have closed the connection.
  return (socket.destroyed || Boolean(socket.errored)) && !wasForwarded(raw);
}

function wasReset(raw: TrackedRequest['raw']): boolean {
  const { stream } = raw as unknown as { stream: { rstCode: number; aborted: boolean } };
  return stream.aborted || stream.rstCode !== 0;
}

function contextOf(request: TrackedRequest): RequestContext | undefined {
  return request[CONTEXT]?.answering;
}

/** A plain Fastify route has no context, so only its stream knows why it was cut off. */
function errorOf(request: TrackedRequest, response: ServerResponse): Error | undefined {
  const ctx = contextOf(request);
  return refusals.get(response) ?? (ctx ? ctx.outcome.error : (sources.get(response)?.errored ?? undefined));
}

function describe(
  request: TrackedRequest,
  reply: FastifyReply,
  ending: Ending,
  secure: boolean,
  duration: number,
): AppEvents['response'] {
  const ctx = contextOf(request);
  const { raw } = reply;
  const direct = ending === 'whole' ? undefined : directStatus(request, reply);
  const aborted = ending !== 'whole' && direct === undefined;
  const status = direct ?? (raw.headersSent && ending !== 'unsent' ? raw.statusCode : CLIENT_LEFT);
  return {
    method: request.method,
    route: ctx && ctx.route.kind !== 'unmatched' ? ctx.route.path : templateOf(request),
    status,
    aborted,
    failed: status >= 500 || (aborted && cutByError(request, raw)),
    secure,
    duration,
    requestSize: requestSize(request),
    responseSize: ending === 'whole' ? responseSize(request, reply, ctx) : undefined,
  };
}

/** The status of an answer that went to the socket past the response: a refusal, or a WebSocket's handshake. */
function directStatus(request: TrackedRequest, reply: FastifyReply): number | undefined {
  const upgraded = (request.raw as { upgrade?: boolean }).upgrade === true && reply.sent && !reply.raw.headersSent;
  return upgraded ? 101 : refusals.get(reply.raw)?.status;
}

/** A failure after the head or the commit has left the client a cut connection, whatever its own status. */
function cutByError(request: TrackedRequest, response: ServerResponse): boolean {
  const ctx = contextOf(request);
  if (ctx === undefined) return errorOf(request, response) !== undefined;
  const { error, flushed, committed, mountSentCommit } = ctx.outcome;
  return error !== undefined && error.status !== CLIENT_LEFT && (flushed || committed || mountSentCommit);
}

/** A length is only the client's claim until that much has arrived. */
function requestSize({ raw, method }: TrackedRequest): number | undefined {
  const { 'content-length': length, 'transfer-encoding': chunked } = raw.headers;
  const http2 = raw.httpVersionMajor === 2;
  if (length === undefined) return (http2 ? method === 'GET' || method === 'HEAD' : !chunked) ? 0 : undefined;
  const arrived = http2
    ? raw.readableDidRead && raw.readableEnded && !wasReset(raw)
    : raw.complete || raw.readableEnded;
  return arrived || length === '0' ? sizeOf(length) : undefined;
}

function responseSize(request: TrackedRequest, reply: FastifyReply, ctx?: RequestContext): number | undefined {
  if (request.method === 'HEAD' || !allowsBody(reply.raw.statusCode)) return 0;
  const length = reply.getHeader('content-length');
  if (length !== undefined) return sizeOf(length);
  // The writer counts what goes into a compressor.
  return reply.hasHeader('content-encoding') ? undefined : ctx?.response.held.writer?.size;
}

function sizeOf(length: unknown): number | undefined {
  const size = Number(length);
  return Number.isSafeInteger(size) && size >= 0 ? size : undefined;
}

/** The template of a plain Fastify route, or of one of ours that a hook answered. */
function templateOf(request: TrackedRequest): string | undefined {
  const { url, config } = request.routeOptions as { url?: string; config?: { template?: string } };
  if (config?.template === undefined) return url;
  return request[CONTEXT] ? undefined : config.template;
}
