import type { Server, Socket } from 'node:net';

/** Whether the connection came in on a Unix socket. Having no address is no proof: a TCP peer that has left has none. */
export function isUnixPeer(socket: Socket): boolean {
  const { server } = socket as { server?: Partial<Server> | null };
  if (socket.remoteAddress !== undefined || typeof server?.address !== 'function') return false;
  const address = server.address();
  // Node knows no name for an inherited Unix socket.
  return typeof address === 'string' || (address === null && server.listening === true);
}
