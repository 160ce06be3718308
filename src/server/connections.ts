import type { Server } from 'node:http';
import type { ServerHttp2Session } from 'node:http2';
import { Server as NetServer, type Socket } from 'node:net';
import { setImmediate as nextTurn } from 'node:timers/promises';

/** What Node keeps on a socket that speaks HTTP/1. */
interface HttpSocket extends Socket {
  readonly parser?: unknown;
  readonly _httpMessage?: unknown;
}

/** A client under load may have its next request on the wire, so a socket must be quiet for this many sweeps. */
const QUIET_SWEEPS = 5;
/** The longest that connections are still taken once shutdown has started. */
const EMPTYING_THE_QUEUE = 500;

/**
 * A server's open connections. Node's own `closeIdleConnections` will not do for shutdown: it keeps a socket that has
 * never sent a request, and cuts one whose response is complete but not yet sent.
 */
export class Connections {
  readonly #server: Server;
  readonly #sockets = new Map<HttpSocket, { bytesRead: number; quiet: number }>();
  readonly #sessions = new Set<ServerHttp2Session>();

  constructor(server: Server) {
    const track = (socket: Socket): void => {
      this.#sockets.set(socket, { bytesRead: 0, quiet: 0 });
      socket.once('close', () => this.#sockets.delete(socket));
    };
    this.#server = server.on('connection', track).on('secureConnection', track);
    server.on('session', (session: ServerHttp2Session) => {
      this.#sessions.add(session.once('close', () => this.#sessions.delete(session)));
    });
  }

  /** Closing the port resets the connections that wait in the kernel's queue, and Node takes only one of them a turn. */
  async stopAccepting(): Promise<void> {
    if (!this.#server.listening) return;
    const deadline = performance.now() + EMPTYING_THE_QUEUE;
    let arrived = -1;
    const note = (): void => void (arrived = performance.now());
    this.#server.on('connection', note);
    // A slow turn is no proof of an empty queue: it may have filled since it was polled.
    for (let calm = 0; calm < 2 && performance.now() < deadline;) {
      const started = performance.now();
      await nextTurn();
      calm = arrived < started && performance.now() - started < 1 ? calm + 1 : 0;
    }
    this.#server.off('connection', note);
    NetServer.prototype.close.call(this.#server);
  }

  /** Closes what has gone idle, and says whether any HTTP connection is left. */
  sweep(): boolean {
    let left = this.#sessions.size > 0;
    for (const session of this.#sessions) session.close();
    for (const [socket, seen] of this.#sockets) {
      if (!socket.parser) continue;
      left = true;
      const busy = Boolean(socket._httpMessage) || socket.writableLength > 0 || socket.bytesRead !== seen.bytesRead;
      seen.bytesRead = socket.bytesRead;
      seen.quiet = busy ? 0 : seen.quiet + 1;
      if (seen.quiet >= QUIET_SWEEPS) socket.destroy();
    }
    return left;
  }

  destroyAll(): void {
    for (const session of this.#sessions) session.destroy();
    for (const socket of this.#sockets.keys()) socket.destroy();
  }
}
