import type { Socket } from 'node:net';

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
