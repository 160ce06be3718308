import { setTimeout as sleep } from 'node:timers/promises';
import type { FastifyInstance } from 'fastify';
import { ServiceUnavailableError } from '../errors/statuses';
import type { AppState } from '../pipeline/app-state';
import { sendError } from '../pipeline/error-mapping';
import type { Connections } from './connections';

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
  const reason = new ServiceUnavailableError('The server is shutting down.', { code: 'SHUTTING_DOWN' });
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
