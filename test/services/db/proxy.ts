import { once } from 'node:events';
import { connect, createServer, type AddressInfo, type Socket } from 'node:net';

/** What becomes of a statement: the connection is cut before the database sees it, or in place of its answer. */
type Fault = 'cut before' | 'cut after' | (() => Promise<void>);

export interface Proxy {
  url: string;
  /** The text of each statement that passed, in lower case. */
  statements: string[];
  /** How often a client has sent something after it had been answered. */
  roundTrips(): number;
  /** Applies to the next statement that matches. A function holds the statement back until it resolves. */
  once(statement: RegExp, fault: Fault): void;
  close(): Promise<void>;
}

/** The SQL in a simple query or a Parse of PostgreSQL's, or in a COM_QUERY or COM_STMT_PREPARE of MariaDB's. */
function textOf(chunk: Buffer, protocol: string): string {
  if (protocol === 'mysql:') return chunk[3] === 0 && [0x03, 0x16].includes(chunk[4]) ? chunk.toString('utf8', 5) : '';
  const field = { Q: 0, P: 1 }[chunk.toString('latin1', 0, 1)];
  return field === undefined ? '' : chunk.toString('utf8', 5).split('\0')[field];
}

/** A TCP proxy in front of the test's own PostgreSQL or MariaDB. */
export async function startProxy(target: string): Promise<Proxy> {
  const { hostname, port, protocol } = new URL(target);
  const sockets = new Set<Socket>();
  const statements: string[] = [];
  let roundTrips = 0;
  let armed: { statement: RegExp; fault: Fault } | undefined;

  const server = createServer({ noDelay: true }, (client) => {
    const database = connect({ port: Number(port || 5432), host: hostname, noDelay: true });
    let [cutAnswer, answered] = [false, false];
    const cut = () => [client, database].forEach((socket) => socket.destroy());
    for (const socket of [client, database]) {
      sockets.add(socket);
      socket.on('error', cut).on('close', () => sockets.delete(socket));
    }
    client.on('close', () => database.end());
    database.on('close', () => client.end());
    database.on('data', (chunk) => {
      answered = true;
      if (cutAnswer) cut();
      else client.write(chunk);
    });
    client.on('data', async (chunk: Buffer) => {
      if (answered) roundTrips += 1;
      answered = false;
      const text = textOf(chunk, protocol).toLowerCase();
      if (text) statements.push(text);
      const fault = armed?.statement.test(text) ? armed.fault : undefined;
      if (fault) armed = undefined;
      if (fault === 'cut before') return cut();
      if (fault === 'cut after') cutAnswer = true;
      if (typeof fault === 'function') await fault();
      database.write(chunk);
    });
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');

  return {
    url: Object.assign(new URL(target), { host: `127.0.0.1:${(server.address() as AddressInfo).port}` }).href,
    statements,
    roundTrips: () => roundTrips,
    once: (statement, fault) => void (armed = { statement, fault }),
    async close() {
      sockets.forEach((socket) => socket.destroy());
      await once(server.close(), 'close');
    },
  };
}
