import type { NetConnectOpts } from 'node:net';

/** A place of the run's own in a database server, and a view of the ledger's connections to it. */
export interface Sandbox {
  /** Where the database listens. */
  readonly address: NetConnectOpts;
  /** The `DATABASE_URL` of a server under test, which reaches the database through a proxy on this local port. */
  url(port: number): string;
  /** The name of one of the ledger's tables, for `query`. */
  table(name: 'accounts' | 'transfers'): string;
  query<Row>(sql: string): Promise<Row[]>;
  /** The server's connections. `busy` says what one is doing, unless it is idle and in no transaction. */
  connections(): Promise<{ busy: string | undefined }[]>;
  /** Ends one of the server's connections at random, or those in an injected sleep. It gives their number. */
  kill(which: 'one' | 'sleeping'): Promise<number>;
  /** Ends all of them, and removes the tables. */
  remove(): Promise<void>;
}
