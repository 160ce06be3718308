import type { IncomingHttpHeaders, IncomingMessage, Server, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import type { FastifyRequest } from 'fastify';
import { HttpError, titleOf } from '../errors/http-error';
import { PROBLEM_TYPE, problemDocument } from '../errors/problem-document';
import type { LoggingOptions } from '../logging/loggers';
import { fieldsWriter } from '../logging/own-fields';
import { redactUrl } from '../logging/redaction';
import { requestIdHeader } from '../logging/request-id';
import { HIDDEN } from '../logging/secret-paths';
import type { AppState } from '../pipeline/app-state';

/** What was written to the socket in place of a response. */
export const refusals = new WeakMap<object, HttpError>();

/** Reports an answer that does not go through Fastify, and gives its id and its headers: the id's and the plugins'. */
export type RefusalObserver = (
  error: HttpError,
  socket: Socket,
  request?: IncomingMessage,
  /** The response of a request that Fastify has already been given. */
  underWay?: ServerResponse | null,
) => { readonly id: string; readonly echo: Readonly<Record<string, string>> };

export function refusalObserver(
  options: LoggingOptions,
  state: AppState,
  newId: (request: IncomingMessage) => string,
  pluginHeaders: (request: IncomingHttpHeaders | undefined) => Record<string, string>,
): RefusalObserver {
  const header = requestIdHeader(options);
  const withFields = options.logger === false ? undefined : fieldsWriter(options, state);
  const write = (line: object): void => state.log.warn(line, 'request');
  return (error, socket, request, underWay = request ? undefined : responseOn(socket)) => {
    const added = pluginHeaders((request ?? underWay?.req)?.headers);
    const identified = (id: string): ReturnType<RefusalObserver> => ({
      id,
      echo: header ? { ...added, [header]: id } : added,
    });
    const id = newId(request ?? ({ headers: {} } as IncomingMessage));
    if (underWay) {
      // The client takes this for the answer to that request, whose own report is still to come.
      refusals.set(underWay, error);
      const echoed = header && underWay.req.headers[header];
      return identified(typeof echoed === 'string' ? echoed : id);
    }
    const { status, code } = error;
    const arrival = {
      method: request?.method ?? '',
      secure: request ? state.address.secure(request) : 'encrypted' in socket,
    };
    const unknown = { route: undefined, requestSize: undefined, responseSize: undefined };
    state.emit('request', arrival);
    state.emit('response', { ...arrival, ...unknown, status, aborted: false, failed: false, duration: 0 });
    const line = {
      requestId: id,
      status,
      code,
      ...(request ? fieldsOf(request, state) : { ip: socket.remoteAddress }),
    };
    if (withFields && request) withFields(unrouted(request, id, state), line, write);
    else if (options.accessLog !== false) write(line);
    return identified(id);
  };
}

/** The request is refused as it arrives, so it takes no time. */
function fieldsOf(request: IncomingMessage, state: AppState): object {
  const url = state.secretPaths.inUrl(redactUrl(targetOf(request), state), undefined);
  return { method: request.method, url, duration: 0, ip: state.address.ip(request) || undefined };
}

/** The target of a CONNECT is a host and a port, which HTTP/2 sends as a header. A client may put a password before it. */
function targetOf({ method, url, headers }: IncomingMessage): string {
  if (method !== 'CONNECT') return url ?? '';
  return (url ?? String(headers[':authority'] ?? '')).replace(/^[^/]*@/, `${HIDDEN}@`);
}

/** As much of Fastify's request as there can be for one that Fastify is never given. */
function unrouted(raw: IncomingMessage, id: string, { address, log }: AppState): FastifyRequest {
  const { method, headers, socket } = raw;
  const url = targetOf(raw);
  const routing = { params: {}, query: {}, routeOptions: { config: {} } };
  return { id, raw, method, url, headers, socket, log, ip: address.ip(raw), ...routing } as FastifyRequest;
}

function responseOn(socket: Socket): ServerResponse | null | undefined {
  return (socket as { _httpMessage?: ServerResponse | null })._httpMessage;
}

const MALFORMED = [400, 'The request is not valid HTTP.', 'MALFORMED_REQUEST'] as const;
const BY_CODE: Readonly<Record<string, readonly [status: number, message: string, code: string]>> = {
  ERR_HTTP_REQUEST_TIMEOUT: [408, 'The request did not arrive in time.', 'REQUEST_TIMEOUT'],
  HPE_HEADER_OVERFLOW: [431, "The request's URL and headers are too large.", 'HEADERS_TOO_LARGE'],
};

/** The answer to an error of Node's HTTP/1 server, by its code. */
export function refusalFor(nodeCode: string | undefined): HttpError {
  const [status, message, code] = BY_CODE[nodeCode ?? ''] ?? MALFORMED;
  return new HttpError(status, message, { code });
}

/** Answers bytes that never became a request, and so never reach Fastify. */
export function clientErrorHandler(
  observe: RefusalObserver,
): (error: Error & { code?: string }, socket: Socket) => void {
  return (error, socket) => {
    const answering = responseOn(socket)?.headersSent;
    // An answer written now would land inside the one that is on its way.
    if (socket.writable && answering !== true && error.code !== 'ECONNRESET') {
      const refusal = refusalFor(error.code);
      socket.write(lastResponse(refusal, observe(refusal, socket)));
    }
    socket.destroy();
  };
}

/** A whole HTTP/1 response, after which the connection closes. */
function lastResponse(refusal: HttpError, { id, echo }: ReturnType<RefusalObserver>): string {
  const { status } = refusal;
  const body = JSON.stringify(problemDocument(refusal, id, false));
  const head = [`Content-Type: ${PROBLEM_TYPE}`, `Content-Length: ${Buffer.byteLength(body)}`, 'Connection: close'];
  for (const [name, value] of Object.entries(echo)) head.push(`${name}: ${value}`);
  return [`HTTP/1.1 ${status} ${titleOf(status)}`, ...head, '', body].join('\r\n');
}

function respond(response: ServerResponse, refusal: HttpError, { id, echo }: ReturnType<RefusalObserver>): void {
  const body = JSON.stringify(problemDocument(refusal, id, false));
  response
    .writeHead(refusal.status, { ...echo, 'content-type': PROBLEM_TYPE, 'content-length': Buffer.byteLength(body) })
    .end(body);
}

/** Answers an `Expect` header other than `100-continue`, which Node keeps from Fastify. */
export function refuseExpectation(response: ServerResponse, observe: RefusalObserver): void {
  const error = new HttpError(417, "The only expectation that is met is '100-continue'.", {
    code: 'EXPECTATION_FAILED',
  });
  respond(response, error, observe(error, response.req.socket, response.req));
}

/** How long a client that was refused a tunnel has to take its answer. */
const GRACE = 1000;

/** Answers CONNECT, which Node keeps from Fastify, unless the app listens for it too. Only HTTP/2 gives it a response. */
export function refuseTunnels(server: Server, observe: RefusalObserver): void {
  const refuse = (request: IncomingMessage, target: Socket | ServerResponse): void => {
    if (server.listenerCount('connect') > 1) return;
    const message = 'CONNECT asks for a tunnel, which this server cannot hold.';
    const error = new HttpError(405, message, { code: 'METHOD_NOT_ALLOWED' });
    const observed = (): ReturnType<RefusalObserver> => {
      const { id, echo } = observe(error, request.socket, request);
      // The target is another host, for which no method is allowed.
      return { id, echo: { ...echo, allow: '' } };
    };
    if ('writeHead' in target) respond(target, error, observed());
    // It would be taken for the answer to the request before it.
    else if (responseOn(target)) target.destroy();
    else endWith(target, lastResponse(error, observed()));
  };
  server.prependListener('connect', refuse);
}

/** Node has taken its own listeners and deadlines off the socket. Closing it with bytes unread would reset it. */
function endWith(socket: Socket, text: string): void {
  const timer = setTimeout(() => socket.destroy(), GRACE).unref();
  socket.on('error', () => socket.destroy()).once('close', () => clearTimeout(timer));
  socket.resume().end(text);
}
