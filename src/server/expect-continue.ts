import type { IncomingMessage, Server, ServerResponse } from 'node:http';
import { onFirstRead } from '../pipeline/unread-body';

/** Holds back `100 Continue`, which Node would send at once, until something starts to read the body. */
export function continueOnRead(server: Server): void {
  server.on('checkContinue', (request: IncomingMessage, response: ServerResponse) => {
    // A listener of the app's own has taken the matter over.
    if (server.listenerCount('checkContinue') > 1) return;
    let sent = false;
    const invite = (): void => {
      if (sent || response.headersSent) return;
      sent = true;
      response.writeContinue();
    };
    onFirstRead(request, invite);
    const writeHead = response.writeHead.bind(response) as (status: number, ...rest: unknown[]) => ServerResponse;
    // A streamed success may read the body after its head has left, when it is too late to ask for it.
    response.writeHead = (status: number, ...rest: unknown[]) => {
      if (status < 300 && status !== 204 && !hasLength(response, rest.at(-1))) invite();
      return writeHead(status, ...rest);
    };
    server.emit('request', request, response);
  });
}

function hasLength(response: ServerResponse, headers: unknown): boolean {
  const names = typeof headers === 'object' && headers !== null ? Object.keys(headers) : [];
  return response.hasHeader('content-length') || names.some((name) => name.toLowerCase() === 'content-length');
}
