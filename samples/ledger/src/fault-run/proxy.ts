import { once } from 'node:events';
import { connect, createServer, type AddressInfo, type NetConnectOpts, type Socket } from 'node:net';

/** The statements at which a connection may be cut, as they look on the wire, and the share of them that is cut. */
const STATEMENTS = [
  { name: 'COMMIT', share: 0.03, pattern: /^(Q\0\0\0.|.\0\0\0.)COMMIT\0?$/is },
  { name: 'key look-up', share: 0.01, pattern: /as state from \S*holdfast_/ },
  { name: 'key claim', share: 0.01, pattern: /insert into \S*holdfast_.*(advisory|request, expires_at)/s },
  { name: 'key response', share: 0.01, pattern: /(insert into|update) \S*holdfast_/ },
];

/**
 * The kinds take turns, so that a short run has them all.
 * - `not sent`: the database never gets the statement.
 * - `answer lost`: the database has run it, and the server never hears.
 * - `delivered late`: the server loses its connection at once, and the database gets the statement afterwards.
 */
const CUTS = ['not sent', 'answer lost', 'delivered late'] as const;
const LATE = 400;

const ignore = (): void => {};

/** A TCP proxy between the servers and the database, which cuts connections at chosen statements. */
export class CuttingProxy {
  /** Whether it cuts at present. */
  armed = false;
  /** How often each kind of cut was made. */
  readonly cuts: Record<string, number> = {};
  /** How many COMMITs it could read. */
  commits = 0;
  readonly #turns = new Map<string, number>();
  readonly #sockets = new Set<Socket>();
  readonly #listener = createServer({ noDelay: true }, (server) => this.#relay(server));

  constructor(
    private readonly database: NetConnectOpts,
    private readonly random: () => number,
  ) {}

  async listen(): Promise<number> {
    await once(this.#listener.listen(0, '127.0.0.1'), 'listening');
    return (this.#listener.address() as AddressInfo).port;
  }

  close(): void {
    this.#listener.close();
    for (const socket of this.#sockets) socket.destroy();
  }

  #relay(server: Socket): void {
    const database = connect(this.database).setNoDelay();
    for (const socket of [server, database]) {
      this.#sockets.add(socket);
      socket.on('error', ignore).on('close', () => this.#sockets.delete(socket));
    }
    let cut: (typeof CUTS)[number] | undefined;

    server.on('data', (bytes: Buffer) => {
      cut ??= this.#choose(bytes);
      if (cut === undefined || cut === 'answer lost') return void database.write(bytes);
      server.destroy();
      if (cut === 'delivered late') setTimeout(() => database.end(bytes), LATE);
    });
    database.on('data', (bytes: Buffer) => (cut === undefined ? server.write(bytes) : server.destroy()));
    server.on('close', () => cut === 'delivered late' || database.end());
    database.on('close', () => server.end());
  }

  #choose(bytes: Buffer): (typeof CUTS)[number] | undefined {
    if (!this.armed) return undefined;
    const text = bytes.toString('latin1');
    const statement = STATEMENTS.find(({ pattern }) => pattern.test(text));
    if (statement?.name === 'COMMIT') this.commits += 1;
    if (!statement || this.random() >= statement.share) return undefined;
    const turn = this.#turns.get(statement.name) ?? 0;
    this.#turns.set(statement.name, turn + 1);
    const cut = CUTS[turn % CUTS.length];
    const name = `${statement.name}, ${cut}`;
    this.cuts[name] = (this.cuts[name] ?? 0) + 1;
    return cut;
  }
}
