// A closed socket cannot be asked for its peer, but Node keeps an answer that it has given once.

import type { IncomingMessage, Server } from 'node:http';
import type { ServerHttp2Session, ServerHttp2Stream } from 'node:http2';
import type { Socket } from 'node:net';

/** Reads the peer of each connection as it opens, so that a request still knows its client when that has left. */
export function keepPeers(server: Server): void {
  server.prependListener('connection', peerOn).prependListener('secureConnection', peerOn);
  server.prependListener('session', (session: ServerHttp2Session) => {
    const peer = peerOn(session.socket);
    session.prependListener('stream', (stream) => keepOn(stream, peer));
  });
}

/** The same for one request, whose server is not the app's. */
export function keepPeer(request: IncomingMessage): void {
  const { stream, socket } = request as Partial<IncomingMessage> & { stream?: ServerHttp2Stream };
  const peer = socket && peerOn(socket);
  if (peer && stream?.session) keepOn(stream, peer);
}

/** All that `ctx.ip`, `ctx.secure` and `ctx.viaTrustedProxy` read of a socket. */
function peerOn(socket: Socket): object {
  const { remoteAddress, encrypted, server } = socket as Socket & { encrypted?: boolean; server?: unknown };
  return { remoteAddress, encrypted, server };
}

/** Once an HTTP/2 stream has closed, its request's `socket` shows the stream's properties and not the connection's. */
function keepOn(stream: ServerHttp2Stream, peer: object): void {
  Object.assign(stream, peer);
}
