import type { IncomingMessage } from 'node:http';
import type { Http2ServerRequest } from 'node:http2';
import { Socket } from 'node:net';

/** How long the rest of a refused body is waited for. */
const PATIENCE = 30_000;

/**
 * Keeps the connection of a refused request open until its body has come, but only for a time. Closing a socket that
 * has unread bytes resets it, and a client that is still sending would then lose the answer.
 */
export function lingerIfUnread(request: IncomingMessage): void {
  const { headers } = request;
  const hasBody = Number(headers['content-length']) > 0 || headers['transfer-encoding'] !== undefined;
  if (hasBody && !request.readableDidRead && request.readableFlowing === null) linger(request);
}

/** The same for a body whose reading was given up. */
export function linger(request: IncomingMessage): void {
  if (request.destroyed || request.readableEnded || request.complete) return;
  const { stream } = request as unknown as Partial<Http2ServerRequest>;
  const socket = stream === undefined && request.socket instanceof Socket ? request.socket : undefined;
  const timer = setTimeout(() => (stream ? stream.close() : request.destroy()), PATIENCE).unref();
  const stop = (): void => {
    clearTimeout(timer);
    request.off('end', stop).off('close', stop);
    if (socket === undefined) return;
    socket.off('close', stop);
    Reflect.deleteProperty(socket, 'destroySoon');
    if (socket.writableEnded) socket.destroySoon();
  };
  request.on('end', stop).on('close', stop);
  if (socket === undefined) return;
  socket.on('close', stop);
  // Node calls this after an answer with `Connection: close`. Until the body has come, only our side may close.
  socket.destroySoon = () => void socket.end();
}

const AWAITED = new WeakMap<IncomingMessage, () => void>();

/** Calls `listener` when something asks the request for bytes, in whichever way, unless it is only to drop them. */
export function onFirstRead(request: IncomingMessage, listener: () => void): void {
  const read = request._read.bind(request);
  AWAITED.set(request, listener);
  request._read = (size) => {
    const waiting = AWAITED.get(request);
    AWAITED.delete(request);
    waiting?.();
    read(size);
  };
}

/** Drops what is left of a body, and does not ask a client that waits for `100 Continue` to send it. */
export function discard(request: IncomingMessage): void {
  AWAITED.delete(request);
  request.unpipe().resume();
}
