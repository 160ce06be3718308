import { createHash } from 'node:crypto';
import { ignore } from '../modules/promises';

/** The part of an `ioredis` client that the stores use. */
export interface RedisClient {
  readonly status: string;
  connect(): Promise<unknown>;
  on(event: 'ready' | 'close', listener: () => void): unknown;
  getBuffer(key: string): Promise<Buffer | null>;
  set(key: string, value: string | Buffer, unit: 'PX', ttl: number): Promise<unknown>;
  // An optional parameter would match none of ioredis's overloads.
  // eslint-disable-next-line @typescript-eslint/unified-signatures
  set(key: string, value: string | Buffer, unit: 'PX', ttl: number, only: 'XX'): Promise<unknown>;
  del(key: string): Promise<unknown>;
  eval(script: string, keys: number, ...args: (string | number | Buffer)[]): Promise<unknown>;
  evalsha(sha: string, keys: number, ...args: (string | number | Buffer)[]): Promise<unknown>;
}

/** What else an `ioredis` client has. */
interface ClientDetails {
  readonly options?: { readonly autoResendUnfulfilledCommands?: boolean };
  socketTimeoutTimer?: NodeJS.Timeout | undefined;
}

interface Script {
  readonly source: string;
  readonly sha: string;
}

/** A time to live as Redis takes it. */
export function expiry(ttl: number): number {
  return Math.max(1, Math.ceil(ttl));
}

export function script(source: string): Script {
  return { source, sha: createHash('sha1').update(source).digest('hex') };
}

/**
 * Gives each command a deadline, and sends none while Redis is away. The client's own queue would hold requests until
 * Redis returned, and then replay commands whose requests were refused long ago.
 */
export class Connection {
  readonly #client: RedisClient & ClientDetails;
  readonly #timeout: number;
  readonly #waiting = new Set<() => void>();
  /** The commands that the present socket has not answered, each by the function that fails it. */
  readonly #sent = new Set<(error: Error) => void>();
  /** One of those is overdue. Others fail at once until an answer comes, so that a request waits for one deadline at most. */
  #stalled = false;
  /** The same, for a command that waited in vain for the client to connect. */
  #slowToConnect = false;
  #probedAt = 0;

  constructor(client: RedisClient, timeout: number) {
    this.#client = client;
    this.#timeout = timeout;
    client.on('ready', () => {
      this.#slowToConnect = false;
      for (const send of this.#waiting) send();
      this.#waiting.clear();
    });
    client.on('close', () => this.#closed());
  }

  run<T>(command: (client: RedisClient) => Promise<T>): Promise<T> {
    const client = this.#client;
    const { status } = client;
    if (status === 'reconnecting' || status === 'close' || status === 'end') {
      return Promise.reject(new Error(`Redis is not connected: the client's status is '${status}'.`));
    }
    if (status === 'ready' ? this.#stalled : this.#slowToConnect) {
      if (status === 'ready') this.#probe();
      return Promise.reject(new Error('Redis is not answering.'));
    }
    return new Promise<T>((resolve, reject) => {
      const fail = (error: Error): void => {
        clearTimeout(timer);
        reject(error);
      };
      const send = (): void => {
        this.#sent.add(fail);
        void command(client)
          .then(resolve, reject)
          .then(() => {
            if (this.#sent.delete(fail)) this.#stalled = false;
            clearTimeout(timer);
          });
      };
      const giveUp = (): void => {
        if (this.#sent.has(fail)) {
          this.#stalled = true;
          this.#probedAt = performance.now();
        }
        if (this.#waiting.delete(send)) this.#slowToConnect = true;
        reject(new Error(`Redis did not answer within ${this.#timeout} ms.`));
      };
      // After a busy spell timers run before sockets are read, and the answer may be there already.
      const timer = setTimeout(() => setImmediate(giveUp), this.#timeout);
      if (status === 'ready') send();
      else this.#waiting.add(send);
      if (status === 'wait') client.connect().catch(reject);
    });
  }

  evaluate({ source, sha }: Script, key: string, ...args: (string | number | Buffer)[]): Promise<unknown> {
    return this.run(async (client) => {
      try {
        return await client.evalsha(sha, 1, key, ...args);
      } catch (error) {
        // Redis forgets its scripts when it restarts.
        if (!String(error).includes('NOSCRIPT')) throw error;
        return client.eval(source, 1, key, ...args);
      }
    });
  }

  /** What the old socket left unanswered says nothing about the next one. */
  #closed(): void {
    const client = this.#client;
    // The client then drops these commands, and never settles their promises.
    if (client.options?.autoResendUnfulfilledCommands === false) {
      for (const fail of this.#sent) fail(new Error('The connection to Redis closed before it answered.'));
    }
    this.#sent.clear();
    this.#stalled = false;
    // The client leaves this timer running, and it would destroy the next socket, however well that works.
    if (client.socketTimeoutTimer === undefined) return;
    clearTimeout(client.socketTimeoutTimer);
    client.socketTimeoutTimer = undefined;
  }

  /** A socket whose other end has vanished closes only once something is written to it. */
  #probe(): void {
    const now = performance.now();
    if (now - this.#probedAt < this.#timeout) return;
    this.#probedAt = now;
    this.#client.eval('return 0', 0).then(() => (this.#stalled = false), ignore);
  }
}
