import type { IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import type { FastifyReply, FastifyRequest } from 'fastify';
import type { Outcome } from './outcome';

/** What a response needs of the request that it answers. */
export interface Exchange {
  readonly request: FastifyRequest;
  readonly reply: FastifyReply;
  readonly outcome: Outcome;
  readonly method: string;
  readonly secure: boolean;
  readonly runtime: {
    readonly info: { readonly bufferLimit: number };
    readonly app: {
      readonly closing: boolean;
      readonly routing: { locate(location: string, request: IncomingMessage): string };
    };
    render(template: string, data: unknown, exchange: Exchange): Promise<string>;
  };
  /** Whether the route, or the code that is running, has a transaction. */
  readonly inTransaction: boolean;
  readonly aborted: Error | undefined;
  onAbort(listener: (reason: Error) => void): void;
}

/** Ends the connection in a way that no client can take for the end of a response. */
export function cutConnection(exchange: Exchange, reason: Error): void {
  const { httpVersion, socket } = exchange.request.raw;
  // HTTP/1.0 ends a whole body by closing, so only a reset tells the two apart.
  if (httpVersion === '1.0' && !exchange.secure) resetSocket(socket);
  exchange.reply.raw.destroy(reason);
}

function resetSocket(socket: Socket): void {
  try {
    socket.resetAndDestroy();
  } catch {
    // Only a TCP socket can be reset; any other is closed.
  }
}
