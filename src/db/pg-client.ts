import { connect } from 'node:net';
import { ignore } from '../pipeline/stage';

/** What the adapters use of a `pg` client. */
export interface PgClient {
  readonly host?: string;
  readonly port?: number;
  readonly processID?: number | null;
  readonly secretKey?: number | null;
  readonly connection?: { readonly stream?: { destroy(): void } };
  query: (...args: unknown[]) => unknown;
  release: (discard?: boolean) => void;
  end(): Promise<void>;
  on(event: 'error', listener: (error: Error) => void): unknown;
  getTransactionStatus?(): string | null;
}

const CANCEL_REQUEST = 80877102;
const CANCEL_TIMEOUT = 1000;
const losses = new WeakMap<PgClient, { error?: Error }>();

export function isPgClient(value: unknown): value is PgClient {
  return typeof value === 'object' && value !== null && 'processID' in value && 'query' in value;
}

/** Where the error that ends this client's connection will be kept. With no listener, that error ends the process. */
export function watch(client: PgClient): { readonly error?: Error } {
  const known = losses.get(client);
  if (known !== undefined) return known;
  const loss: { error?: Error } = {};
  client.on('error', (error) => (loss.error ??= error));
  losses.set(client, loss);
  return loss;
}

/** Closes the connection at once. Its pool drops it on release. */
export function discard(client: PgClient): void {
  client.end().catch(ignore);
  client.connection?.stream?.destroy();
}

/**
 * Asks the server to stop the client's statement, which would otherwise keep its locks even after the socket closed.
 * The request has a socket of its own, so it works when the pool is exhausted.
 */
export function cancelStatement({ host, port, processID, secretKey }: PgClient): Promise<void> {
  if (host === undefined || port === undefined || typeof processID !== 'number' || typeof secretKey !== 'number') {
    return Promise.resolve();
  }
  const request = Buffer.alloc(16);
  [request.length, CANCEL_REQUEST, processID, secretKey].forEach((word, at) => request.writeInt32BE(word | 0, at * 4));
  return new Promise((resolve) => {
    const socket = host.startsWith('/') ? connect(`${host}/.s.PGSQL.${port}`) : connect(port, host);
    socket.setTimeout(CANCEL_TIMEOUT, () => socket.destroy());
    socket.on('error', ignore).on('close', () => resolve());
    socket.resume().write(request);
  });
}
