import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import type { HttpError } from '../errors/http-error';
import type { AppState } from '../pipeline/app-state';
import type { AppOptions } from './options';
import { requestIdHeader } from './request-id';

/** What was written to the socket in place of a response. */
export const refusals = new WeakMap<object, HttpError>();

/** Reports an answer that does not go through Fastify, and gives its id with the header that echoes it. */
export type RefusalObserver = (
  error: HttpError,
  socket: Socket,
  request?: IncomingMessage,
) => { readonly id: string; readonly echo: Readonly<Record<string, string>> };

export function refusalObserver(
  options: AppOptions,
  state: AppState,
  newId: (request: IncomingMessage) => string,
): RefusalObserver {
  const header = requestIdHeader(options);
  const identified = (id: string): ReturnType<RefusalObserver> => ({ id, echo: header ? { [header]: id } : {} });
  return (error, socket, request) => {
    const id = newId(request ?? ({ headers: {} } as IncomingMessage));
    const underWay = request ? undefined : (socket as { _httpMessage?: ServerResponse | null })._httpMessage;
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
