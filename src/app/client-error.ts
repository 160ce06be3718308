import type { ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { HttpError, titleOf } from '../errors/http-error';
import { PROBLEM_TYPE, problemDocument } from '../pipeline/problem-document';
import type { RefusalObserver } from './refusals';

const BY_CODE: Readonly<Record<string, readonly [status: number, message: string, code: string]>> = {
  ERR_HTTP_REQUEST_TIMEOUT: [408, 'The request did not arrive in time.', 'REQUEST_TIMEOUT'],
  HPE_HEADER_OVERFLOW: [431, "The request's URL and headers are too large.", 'HEADERS_TOO_LARGE'],
};

/** Answers bytes that never became a request, and so never reach Fastify. */
export function clientErrorHandler(
  observe: RefusalObserver,
): (error: Error & { code?: string }, socket: Socket) => void {
  return (error, socket) => {
    const answering = (socket as { _httpMessage?: { headersSent: boolean } | null })._httpMessage?.headersSent;
    // An answer written now would land inside the one that is on its way.
    if (socket.writable && answering !== true && error.code !== 'ECONNRESET') {
      const [status, message, code] = BY_CODE[error.code ?? ''] ?? [
        400,
        'The request is not valid HTTP.',
        'MALFORMED_REQUEST',
      ];
      const refusal = new HttpError(status, message, { code });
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
