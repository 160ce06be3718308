import { fork, type ChildProcess } from 'node:child_process';
import { EventEmitter, once } from 'node:events';

export interface PoolCounts {
  readonly total: number;
  readonly idle: number;
}

export interface Listening {
  readonly url: string;
  /** Whether its `POST /transfers` is idempotent. */
  readonly takesKeys: boolean;
}

/** `faulted` names an attempt that has met its fault. */
export type ServerMessage = { listening: Listening } | { pool: PoolCounts } | { faulted: string };

/** The server under test, in a process of its own. */
export class ServerProcess {
  readonly listening: Promise<Listening>;
  /** Whether it ended without being told to. */
  crashed = false;
  readonly #child: ChildProcess;
  readonly #exit: Promise<unknown>;
  readonly #messages = new EventEmitter();
  #stopping = false;

  constructor(file: string, env: Record<string, string>, onFault: (attempt: string) => void) {
    this.#child = fork(file, { env: { ...process.env, ...env } });
    this.#child.on('message', (message: ServerMessage) => {
      for (const [kind, value] of Object.entries(message)) this.#messages.emit(kind, value);
    });
    this.#messages.on('faulted', onFault);
    this.#exit = once(this.#child, 'exit').then(() => (this.crashed = !this.#stopping));
    this.listening = this.#reply('listening');
  }

  pool(): Promise<PoolCounts> {
    this.#child.send('pool', () => {});
    return this.#reply('pool');
  }

  async stop(signal: NodeJS.Signals): Promise<void> {
    this.#stopping = true;
    this.#child.kill(signal);
    await this.#exit;
  }

  async #reply<T>(kind: 'listening' | 'pool'): Promise<T> {
    const ended = this.#exit.then(() => Promise.reject(new Error('The server has ended.')));
    const [value] = await Promise.race([once(this.#messages, kind), ended]);
    return value;
  }
}
