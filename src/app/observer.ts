import type { FastifyReply, FastifyRequest } from 'fastify';
import type { AppState } from '../pipeline/app-state';
import type { AppEvents } from '../pipeline/events';
import { CLIENT_LEFT } from '../pipeline/lifetime';
import type { RequestContext } from '../pipeline/request-context';
import { redactUrl } from './logging';
import type { AppOptions } from './options';
import { requestIdHeader } from './request-id';

export const CONTEXT = Symbol('context');

/** A Fastify request, once a route has made its context. */
export type TrackedRequest = FastifyRequest & { [CONTEXT]?: RequestContext | null };

export type Observer = (request: TrackedRequest, reply: FastifyReply) => void;

/** Sees each request before anything else does: it echoes the id, and reports the response however it ends. */
export function requestObserver(options: AppOptions, state: AppState): Observer {
  const header = requestIdHeader(options);
  const writeLine = options.logger === false ? undefined : accessLog(options, state);
  return (request, reply) => {
    if (header !== undefined) reply.header(header, request.id);
    if (writeLine === undefined && !state.observes('response') && !state.observes('request')) return;
    const started = performance.now();
    const { raw } = reply;
    let reported = false;
    const report = (finished: boolean): void => {
      if (reported) return;
      reported = true;
      const event = describe(request, reply, state, finished, performance.now() - started);
      writeLine?.(request, event);
      state.emit('response', event);
    };
    raw.on('finish', () => report(true)).on('close', () => report(false));
    state.emit('request', { method: request.method });
  };
}

function describe(
  request: TrackedRequest,
  reply: FastifyReply,
  state: AppState,
  finished: boolean,
  duration: number,
): AppEvents['response'] {
  const ctx = request[CONTEXT];
  const { raw } = reply;
  // HTTP/2 says 'finish' of a stream that was reset, too.
  const reset = ((raw as { stream?: { rstCode?: number } }).stream?.rstCode ?? 0) !== 0;
  const length = request.method === 'HEAD' ? 0 : (reply.getHeader('content-length') ?? ctx?.response.held.outlet?.size);
  return {
    method: request.method,
    route: ctx && ctx.route.kind !== 'unmatched' ? ctx.route.path : templateOf(request),
    status: raw.headersSent ? raw.statusCode : CLIENT_LEFT,
    aborted: !finished || reset,
    secure: state.address.secure(request.raw),
    duration,
    requestSize: Number(request.headers['content-length'] ?? 0),
    responseSize: Number(length ?? 0),
  };
}

/** The template of a plain Fastify route, or of one of ours that a hook answered. */
function templateOf(request: TrackedRequest): string | undefined {
  const { url, config } = request.routeOptions as { url?: string; config?: { template?: string } };
  if (config?.template === undefined) return url;
  return request[CONTEXT] ? undefined : config.template;
}

function accessLog(
  { accessLog: options }: AppOptions,
  state: AppState,
): (request: TrackedRequest, event: AppEvents['response']) => void {
  const { level: onSuccess = 'debug', slow = 1000 } = options || {};
  return (request, { method, route, status, aborted, duration }) => {
    const ctx = request[CONTEXT];
    const error = (ctx?.successor ?? ctx)?.error;
    const streamed = ctx?.response.flushed === true;
    // A failure after the head had gone left the client a cut connection, whatever its own status.
    const failed =
      status >= 500 ||
      (aborted && error !== undefined && error.status !== CLIENT_LEFT && (streamed || ctx?.commit === 'done'));
    if (options === false && !failed) return;
    const level = failed ? 'error' : status >= 400 || (duration > slow && !streamed) ? 'warn' : onSuccess;
    if ((request.log as { isLevelEnabled?(level: string): boolean }).isLevelEnabled?.(level) === false) return;
    const url = redactUrl(request.url, state.secretQueryKeys);
    const fields = {
      method,
      url,
      route,
      status,
      duration: Math.round(duration * 10) / 10,
      aborted: aborted || undefined,
    };
    const cause = failed ? { err: error } : { code: error?.code };
    request.log[level]({ ...fields, ip: state.address.ip(request.raw) || undefined, ...cause }, 'request');
  };
}
