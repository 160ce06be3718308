import { createHash } from 'node:crypto';

/** The part of an `ioredis` client that the stores use. */
export interface RedisClient {
  readonly status: string;
  connect(): Promise<unknown>;
  on(event: 'ready', listener: () => void): unknown;
  getBuffer(key: string): Promise<Buffer | null>;
  set(key: string, value: string | Buffer, unit: 'PX', ttl: number): Promise<unknown>;
  // An optional parameter would match none of ioredis's overloads.
  // eslint-disable-next-line @typescript-eslint/unified-signatures
  set(key: string, value: string | Buffer, unit: 'PX', ttl: number, only: 'XX'): Promise<unknown>;
  del(key: string): Promise<unknown>;
  eval(script: string, keys: number, ...args: (string | number | Buffer)[]): Promise<unknown>;
  evalsha(sha: string, keys: number, ...args: (string | number | Buffer)[]): Promise<unknown>;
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
  readonly #client: RedisClient;
  readonly #timeout: number;
  readonly #waiting = new Set<() => void>();
  /** A command is overdue. Others fail at once until it is answered, so that a request waits for one deadline at most. */
  #stalled = false;

  constructor(client: RedisClient, timeout: number) {
    this.#client = client;
    this.#timeout = timeout;
    client.on('ready', () => {
      this.#stalled = false;
      for (const send of this.#waiting) send();
      this.#waiting.clear();
    });
  }

  run<T>(command: (client: RedisClient) => Promise<T>): Promise<T> {
    const client = this.#client;
    const { status } = client;
    if (this.#stalled) return Promise.reject(new Error('Redis is not answering.'));
    if (status === 'reconnecting' || status === 'close' || status === 'end') {
      return Promise.reject(new Error(`Redis is not connected: the client's status is '${status}'.`));
    }
    return new Promise<T>((resolve, reject) => {
      let answered = false;
      const send = (): void => {
        void command(client)
          .then(resolve, reject)
          .then(() => {
            answered = true;
            this.#stalled = false;
            clearTimeout(timer);
          });
      };
      const giveUp = (): void => {
        if (answered) return;
        this.#stalled = true;
        this.#waiting.delete(send);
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
}
