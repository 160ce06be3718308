import type { Socket } from 'node:net';
import type { FastifyReply } from 'fastify';
import { HttpError } from '../errors/http-error';
import { isThenable } from '../modules/promises';
import type { AppState } from './app-state';

export const CLIENT_LEFT = 499;

const NONE: readonly never[] = [];

export function connectionClosed(reply: FastifyReply): boolean {
  // Node clears `socket` when a stream utility destroys the request.
  return reply.raw.destroyed || (reply.request.raw.socket as { destroyed?: boolean } | null)?.destroyed === true;
}

/** How a request is cut short and how it ends. Only a request that asks about either has one. */
export class Lifetime {
  reason: HttpError | undefined;
  #controller: AbortController | undefined;
  // Copied on each addition: V8 would move a slow request's `[]` to the old generation, and the request with it.
  #onAbort: readonly ((reason: HttpError) => void)[] = NONE;
  #onEnd: readonly (() => unknown)[] = NONE;
  #closed: boolean;
  #answered: boolean;

  constructor(
    private readonly app: AppState,
    reply: FastifyReply,
    answered: boolean,
  ) {
    this.#answered = answered;
    this.#closed = connectionClosed(reply) || (answered && reply.raw.writableEnded);
    if (this.#closed) {
      this.#close();
      return;
    }
    const queue = reply.raw.socket === null ? queueOf(reply.request.raw.socket) : undefined;
    const close = (): void => {
      queue?.delete(close);
      this.#close();
    };
    queue?.add(close);
    reply.raw.on('close', close);
  }

  get signal(): AbortSignal {
    this.#controller ??= new AbortController();
    if (this.reason !== undefined) this.#controller.abort(this.reason);
    return this.#controller.signal;
  }

  abort(reason: HttpError): void {
    if (this.reason !== undefined) return;
    this.reason = reason;
    for (const listener of this.#onAbort) listener(reason);
    this.#controller?.abort(reason);
  }

  disconnect(): void {
    if (this.#answered || this.reason !== undefined) return;
    this.abort(new HttpError(CLIENT_LEFT, 'The client closed the connection.', { code: 'CLIENT_DISCONNECTED' }));
  }

  onAbort(listener: (reason: HttpError) => void): void {
    if (this.reason === undefined) this.#onAbort = [...this.#onAbort, listener];
    else listener(this.reason);
  }

  onEnd(cleanup: () => unknown): void {
    this.#onEnd = [...this.#onEnd, cleanup];
    this.#endIfOver();
  }

  /** The route has nothing more to send. */
  answer(): void {
    this.#answered = true;
    this.#endIfOver();
  }

  #close(): void {
    this.#closed = true;
    this.disconnect();
    this.#endIfOver();
  }

  #endIfOver(): void {
    if (!this.#closed || !this.#answered || this.#onEnd.length === 0) return;
    const cleanups = this.#onEnd.toReversed();
    this.#onEnd = NONE;
    this.app.background(this.#cleanUp(cleanups), 'cleaning up after a request');
  }

  async #cleanUp(cleanups: (() => unknown)[]): Promise<void> {
    for (const cleanup of cleanups) {
      try {
        const result = cleanup();
        if (isThenable(result)) await result;
      } catch (err) {
        this.app.log.error({ err }, 'cleaning up after a request failed');
      }
    }
  }
}

const queues = new WeakMap<Socket, Set<() => void>>();

/**
 * What to call when `socket` closes. A pipelined response that waits for its turn has no socket yet, and hears nothing
 * of a disconnect. They share one listener, because a client may queue any number of them.
 */
export function queueOf(socket: Socket): Set<() => void> {
  const known = queues.get(socket);
  if (known !== undefined) return known;
  const queue = new Set<() => void>();
  queues.set(socket, queue);
  socket.once('close', () => queue.forEach((close) => close()));
  return queue;
}
