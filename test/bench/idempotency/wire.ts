import { once } from 'node:events';
import { connect, createServer, type AddressInfo } from 'node:net';

export interface Wire {
  url: string;
  /** How often a connection has begun to send, at its start or after an answer. */
  roundTrips: number;
  close(): void;
}

/** A TCP proxy in front of the benchmark's own database. It reads no protocol, so no kind of message escapes it. */
export async function tap(target: string): Promise<Wire> {
  const { hostname, port } = new URL(target);
  const server = createServer({ noDelay: true }, (client) => {
    const database = connect({ host: hostname, port: Number(port), noDelay: true });
    let answered = true;
    client.on('data', () => {
      if (answered) wire.roundTrips++;
      answered = false;
    });
    database.on('data', () => (answered = true));
    client.on('error', () => database.destroy()).pipe(database);
    database.on('error', () => client.destroy()).pipe(client);
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const url = Object.assign(new URL(target), { port: (server.address() as AddressInfo).port }).href;
  const wire = { url, roundTrips: 0, close: () => void server.close() };
  return wire;
}
