import type { Server } from 'node:http';
import type { ServerHttp2Session } from 'node:http2';
import { Server as NetServer, type Socket } from 'node:net';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import type { FastifyInstance } from 'fastify';
import { shuttingDown, type AppState } from '../pipeline/app-state';
import { sendError } from '../pipeline/error-mapping';

const SWEEP_INTERVAL = 10;
/** After the deadline: how long the rollbacks, the commits already sent and the last answers may take. */
export const LAST_CALL = 2000;
/** How long a plugin's own connections, such as WebSockets, have to say goodbye. */
const GOODBYE = 500;

/** Stops accepting, lets requests finish until `timeout`, aborts the rest, and closes Fastify. */
export async function drain(
  fastify: FastifyInstance,
  connections: Connections,
  state: AppState,
  timeout: number,
): Promise<void> {
  state.startClosing();
  await connections.stopAccepting();
  const drained = (): boolean => !connections.sweep() && state.idle;
  if (!(await until(drained, timeout))) {
    state.log.warn({ requests: state.inFlight.size }, 'shutdown ran out of time, and aborts what is left');
    abortAll(state);
    await until(() => state.idle, LAST_CALL);
    await until(drained, SWEEP_INTERVAL * 10);
    connections.destroyAll();
  }
  const goodbye = setTimeout(() => connections.destroyAll(), GOODBYE);
  try {
    await fastify.close();
  } finally {
    clearTimeout(goodbye);
  }
  // Closing a connection can start a request's clean-up.
  await until(() => state.idle, GOODBYE);
}

function abortAll(state: AppState): void {
  const reason = shuttingDown();
  for (const first of state.inFlight.list()) {
    const ctx = first.answering;
    if (ctx.outcome.inDoubt) continue;
    state.inFlight.delete(first);
    if (ctx.outcome.interruptible) sendError(ctx.abandon(reason), reason);
    else ctx.abort(reason);
  }
  state.reachDeadline();
}

async function until(done: () => boolean, limit: number): Promise<boolean> {
  const deadline = performance.now() + limit;
  while (!done()) {
    if (performance.now() >= deadline) return false;
    await sleep(SWEEP_INTERVAL);
  }
  return true;
}

const SIGNALS = ['SIGINT', 'SIGTERM'] as const;
/** How long a process may linger once its apps have closed. */
const LINGER = 1000;

// A signal is for the whole process, so its apps have one listener between them.
const closers = new Set<() => Promise<void>>();

/** Calls `close` on SIGINT and SIGTERM, until the returned function is called. */
export function closeOnSignal(close: () => Promise<void>): () => void {
  if (closers.size === 0) for (const signal of SIGNALS) process.on(signal, onSignal);
  closers.add(close);
  return () => {
    closers.delete(close);
    if (closers.size === 0) for (const signal of SIGNALS) process.off(signal, onSignal);
  };
}

function onSignal(signal: NodeJS.Signals): void {
  const alone = process.listenerCount(signal) === 1;
  void Promise.allSettled([...closers].map((close) => close())).then(() => {
    // Without our listener the signal would have ended the process, so an abandoned handler's timer must not keep it.
    if (alone) setTimeout(() => process.exit(), LINGER).unref();
  });
}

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
