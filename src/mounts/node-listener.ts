import { IncomingMessage, type ServerResponse } from 'node:http';
import { Readable } from 'node:stream';
import { isReplaced } from '../input/body/body-source';
import { isThenable } from '../modules/promises';
import { OUTER } from '../pipeline/mounted-commit';
import type { RequestContext } from '../pipeline/request-context';
import { originForm, pathOf } from '../pipeline/request-target';
import { CapturedResponse } from './captured-response';

export type NodeListener = (request: IncomingMessage, response: ServerResponse) => unknown;

/** Runs a Node listener, and makes what it writes the context's response. */
export function callListener(listener: NodeListener, ctx: RequestContext, buffer: boolean): Promise<void> {
  return capture(ctx, buffer, (request, { response }) => listener(request, response));
}

/** The same, for a caller that needs to reach the captured response. */
export async function capture(
  ctx: RequestContext,
  buffer: boolean,
  run: (request: IncomingMessage, captured: CapturedResponse) => unknown,
): Promise<void> {
  const request = await foreignRequest(ctx);
  const captured = new CapturedResponse(ctx, request, buffer);
  const result = run(request, captured);
  if (isThenable(result)) result.then(undefined, (error: unknown) => captured.fail(error));
  await captured.answered;
}

/**
 * The request as another framework should see it: with the mount's URL and an unread body. It is a copy, because
 * Express changes the prototype of what it is given.
 */
export async function foreignRequest(ctx: RequestContext): Promise<IncomingMessage> {
  const { raw } = ctx.request;
  // The socket of an injected request does not say that it is readable, so body-parser would take the body for read.
  (raw.socket as { readable?: boolean }).readable ??= true;
  const request = new IncomingMessage(raw.socket);
  const headers = Object.entries(ctx.headers).filter(([name]) => !name.startsWith(':'));
  request.headers = { host: ctx.request.host, ...Object.fromEntries(headers) };
  Object.assign(request, {
    [OUTER]: ctx,
    method: ctx.method,
    url: ctx.url,
    // Express builds its redirects from these two.
    originalUrl: originForm(ctx.request.originalUrl),
    baseUrl: ((raw as { baseUrl?: string }).baseUrl ?? '') + strippedPrefix(ctx),
    httpVersion: '1.1',
    httpVersionMajor: 1,
    httpVersionMinor: 1,
  });

  let source: Readable = raw;
  if (isReplaced(ctx.request) || raw.readableEnded) {
    // An interceptor has read the body, and what it kept is decompressed.
    const body = await ctx.rawBody();
    source = Readable.from([body]);
    request.headers['content-length'] = String(body.length);
    delete request.headers['content-encoding'];
    delete request.headers['transfer-encoding'];
  } else if (
    raw.httpVersionMajor === 2 &&
    !('content-length' in ctx.headers) &&
    !['GET', 'HEAD'].includes(ctx.method)
  ) {
    // HTTP/1 libraries take a request with neither header to have no body.
    request.headers['transfer-encoding'] = 'chunked';
  }
  request.rawHeaders = Object.entries(request.headers).flatMap(([name, value]) => [name, String(value)]);
  feed(request, source);
  ctx.onAbort((reason) => request.destroy(reason));
  ctx.onEnd(() => request.destroy());
  return request;
}

function strippedPrefix({ request, path }: RequestContext): string {
  const whole = pathOf(originForm(request.url));
  return whole.endsWith(path) ? whole.slice(0, -path.length) : whole;
}

function feed(request: IncomingMessage, source: Readable): void {
  const pass = (chunk: unknown): void => {
    if (!request.push(chunk)) source.pause();
  };
  request._read = () => {
    request._read = () => source.resume();
    source.on('data', pass).once('end', () => {
      request.complete = true;
      request.push(null);
    });
  };
  // The original would destroy the socket, which is not this copy's to close.
  request._destroy = (error, done) => {
    source.off('data', pass).resume();
    if (error !== null && !request.complete) request.emit('aborted');
    done(request.listenerCount('error') > 0 ? error : null);
  };
}
