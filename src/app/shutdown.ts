import { setTimeout as sleep } from 'node:timers/promises';
import type { FastifyInstance } from 'fastify';
import { ServiceUnavailableError } from '../errors/statuses';
import type { AppState } from '../pipeline/app-state';
import type { Connections } from './connections';
import { refuse } from './stages';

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
    const ctx = first.successor ?? first;
    if (ctx.commit === 'sent') continue;
    state.inFlight.delete(first);
    if (ctx.response.held.phase === 'gone' || ctx.commit === 'done') ctx.abort(reason);
    else refuse(ctx.abandon(reason), reason);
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
