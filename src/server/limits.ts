import { maxHeaderSize as defaultHeaderSize, type ServerOptions } from 'node:http';
import type { Http2Server, Http2ServerRequest, Http2ServerResponse, ServerHttp2Session, Settings } from 'node:http2';
import type { FastifyInstance } from 'fastify';
import type { HttpError } from '../errors/http-error';
import { PROBLEM_TYPE, problemDocument } from '../errors/problem-document';
import { requestIds } from '../logging/request-id';
import { refusalFor, refusalObserver, type RefusalObserver } from './client-errors';
import type { ServerPlan } from './server-plan';
import { refusalHeaders } from './plugin-headers';

type NodeOptions = ServerOptions & { readonly allowHTTP1?: boolean; readonly settings?: Settings };
type Observed = Required<Parameters<RefusalObserver>>;

interface Config {
  readonly http2?: boolean;
  readonly requestTimeout: number;
  readonly keepAliveTimeout: number;
  readonly http2SessionTimeout: number;
  readonly maxRequestsPerSocket?: number | null;
}

const HEADERS_TIMEOUT = 30_000;
/** Node's default is four thousand million. */
const CONCURRENT_STREAMS = 1000;
/** What Node reads of an HTTP/2 request's headers before it resets the stream. */
const HEADER_LIST_SIZE = 65_535;
/** How long a refused client has to take its answer. */
const GRACE = 1000;
const CANCEL = 8;
/** The events by which Node hands over a request. */
const ARRIVALS = new Set<unknown>(['request', 'checkContinue', 'checkExpectation']);

/** Makes the server's limits and deadlines hold, whichever protocol it speaks. */
export function enforceLimits(fastify: FastifyInstance, plan: ServerPlan): void {
  const { server } = fastify;
  const config = fastify.initialConfig as Config;
  if (config.http2 === true) limitHttp2(fastify, config, plan);
  // Node swaps the two deadlines when that of the headers is the later one.
  else if (server.requestTimeout > 0) server.headersTimeout = Math.min(server.headersTimeout, server.requestTimeout);
}

/** Node enforces these only for HTTP/1. */
function limitHttp2(fastify: FastifyInstance, config: Config, { options, state }: ServerPlan): void {
  const server = fastify.server as unknown as Http2Server;
  const given: NodeOptions = { ...options.fastify?.http, ...options.fastify?.https };
  const { requestTimeout, http2SessionTimeout } = config;
  const { maxHeaderSize = defaultHeaderSize, connectionsCheckingInterval = 1000 } = given;
  const headersTimeout = Math.min(given.headersTimeout ?? HEADERS_TIMEOUT, requestTimeout || Infinity);
  const observe = refusalObserver(options, state, requestIds(options), (headers) => refusalHeaders(fastify, headers));

  if (given.allowHTTP1 === true) {
    const { keepAliveTimeout, maxRequestsPerSocket } = config;
    const deadlines = { requestTimeout, headersTimeout, keepAliveTimeout, connectionsCheckingInterval };
    Object.assign(server, deadlines, { maxHeaderSize, maxRequestsPerSocket });
  }
  // Other options, such as `serverFactory`, may have made a server of another kind.
  (server as Partial<Http2Server>).updateSettings?.({
    maxConcurrentStreams: CONCURRENT_STREAMS,
    ...(maxHeaderSize * 2 > HEADER_LIST_SIZE && { maxHeaderListSize: maxHeaderSize * 2 }),
    ...given.settings,
  });
  server.on('session', (session) => endWhenIdle(session, headersTimeout, http2SessionTimeout, observe));

  const admits = (request: Http2ServerRequest, response: Http2ServerResponse): boolean => {
    if (request.httpVersionMajor !== 2) return true;
    if (headerSize(request) >= maxHeaderSize) {
      const error = refusalFor('HPE_HEADER_OVERFLOW');
      refuse(request, response, error, observe(error, request.socket, request as unknown as Observed[2]));
      return false;
    }
    if (requestTimeout > 0 && !request.stream.endAfterHeaders) setDeadline(request, response, requestTimeout, observe);
    return true;
  };
  // A listener could not keep the request from the other listeners.
  const emit = server.emit.bind(server) as (...args: unknown[]) => boolean;
  server.emit = (...args: unknown[]) =>
    (ARRIVALS.has(args[0]) && !admits(args[1] as Http2ServerRequest, args[2] as Http2ServerResponse)) || emit(...args);
}

/** Counted as Node counts it for HTTP/1: the URL, and the names and values of the headers. */
function headerSize({ rawHeaders }: Http2ServerRequest): number {
  return rawHeaders.reduce((size, text) => size + text.length, 0);
}

function setDeadline(
  request: Http2ServerRequest,
  response: Http2ServerResponse,
  timeout: number,
  observe: RefusalObserver,
): void {
  const { stream } = request;
  const timer = setTimeout(() => {
    // A body that has arrived is in time, even if nothing has read it yet.
    if (stream.destroyed || stream.closed || stream.state.remoteClose === 1) return;
    if (stream.headersSent) {
      request.destroy();
      stream.close(CANCEL);
      stream.destroy();
      return;
    }
    const error = refusalFor('ERR_HTTP_REQUEST_TIMEOUT');
    refuse(request, response, error, observe(error, request.socket, undefined, response as unknown as Observed[3]));
  }, timeout).unref();
  stream.once('close', () => clearTimeout(timer));
}

/** Answers past the route, which from then on sees a client that has left: it gets no more body, and cannot commit. */
function refuse(
  request: Http2ServerRequest,
  response: Http2ServerResponse,
  error: HttpError,
  { id, echo }: ReturnType<RefusalObserver>,
): void {
  const { stream } = request;
  const body = JSON.stringify(problemDocument(error, id, false));
  const head = { ':status': error.status, 'content-type': PROBLEM_TYPE, 'content-length': Buffer.byteLength(body) };
  const nothing = (): Http2ServerResponse => response;
  const deaf = { writeHead: nothing, setHeader: nothing, removeHeader: nothing, write: () => false, end: nothing };
  Object.assign(response, deaf, { destroyed: true, destroy: nothing });
  Object.defineProperty(response, 'statusCode', { get: () => error.status, set: nothing });
  request.destroy();
  if (stream.destroyed || stream.closed) return;
  stream.respond({ ...echo, ...head });
  if (!stream.writableEnded) stream.end(body);
  stream.removeAllListeners('data').resume();
  // A reset that leaves in the same turn overtakes the answer.
  const close = (): void => void setImmediate(() => stream.close());
  if (stream.writableFinished) close();
  else stream.once('finish', close);
  const timer = setTimeout(() => stream.destroy(), GRACE).unref();
  stream.once('close', () => clearTimeout(timer));
}

/** Node's own timer starts again with each ping, and its graceful close waits for as long as the client likes. */
function endWhenIdle(session: ServerHttp2Session, first: number, later: number, observe: RefusalObserver): void {
  const after = (delay: number, act: () => void): NodeJS.Timeout | undefined =>
    delay > 0 ? setTimeout(act, delay).unref() : undefined;
  let open = 0;
  let timer = after(first, () => {
    if (session.destroyed) return;
    observe(refusalFor('ERR_HTTP_REQUEST_TIMEOUT'), session.socket);
    session.destroy();
  });
  const onStreamClose = (): void => {
    if (--open === 0 && !session.destroyed) timer = after(later, () => session.destroy());
  };
  session.once('close', () => clearTimeout(timer));
  session.prependListener('stream', (stream) => {
    open++;
    clearTimeout(timer);
    stream.once('close', onStreamClose);
  });
}
