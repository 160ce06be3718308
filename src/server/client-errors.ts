import type { IncomingHttpHeaders, IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { HttpError, titleOf } from '../errors/http-error';
import { PROBLEM_TYPE, problemDocument } from '../errors/problem-document';
import type { LoggingOptions } from '../logging/loggers';
import { requestIdHeader } from '../logging/request-id';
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
    const arrival = { method: request?.method ?? '', secure: 'encrypted' in socket };
    const unknown = { route: undefined, requestSize: undefined, responseSize: undefined };
    state.emit('request', arrival);
    state.emit('response', { ...arrival, ...unknown, status, aborted: false, failed: false, duration: 0 });
    if (options.accessLog !== false)
      state.log.warn({ requestId: id, method: request?.method, status, code, ip: socket.remoteAddress }, 'request');
    return identified(id);
  };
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
      const { status } = refusal;
      const { id, echo } = observe(refusal, socket);
      const body = JSON.stringify(problemDocument(refusal, id, false));
      const head = [`Content-Type: ${PROBLEM_TYPE}`, `Content-Length: ${Buffer.byteLength(body)}`, 'Connection: close'];
      for (const [name, value] of Object.entries(echo)) head.push(`${name}: ${value}`);
      socket.write([`HTTP/1.1 ${status} ${titleOf(status)}`, ...head, '', body].join('\r\n'));
    }
    socket.destroy();
  };
}

/** Answers an `Expect` header other than `100-continue`, which Node keeps from Fastify. */
export function refuseExpectation(response: ServerResponse, observe: RefusalObserver): void {
  const error = new HttpError(417, "The only expectation that is met is '100-continue'.", {
    code: 'EXPECTATION_FAILED',
  });
  const { id, echo } = observe(error, response.req.socket, response.req);
  const body = JSON.stringify(problemDocument(error, id, false));
  response
    .writeHead(417, { ...echo, 'content-type': PROBLEM_TYPE, 'content-length': Buffer.byteLength(body) })
    .end(body);
}
