import { fork, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';

/** The server under test, in a process of its own. */
export class ServerProcess {
  readonly url: Promise<string>;
  /** Whether it ended without being told to. */
  crashed = false;
  readonly #child: ChildProcess;
  readonly #exit: Promise<unknown>;
  #stopping = false;

  constructor(env: Record<string, string>) {
    this.#child = fork(join(__dirname, 'server.js'), { env: { ...process.env, ...env } });
    this.#exit = once(this.#child, 'exit').then(() => (this.crashed = !this.#stopping));
    this.url = this.#reply();
  }

  pool(): Promise<{ total: number; idle: number }> {
    this.#child.send('pool', () => {});
    return this.#reply();
  }

  async stop(signal: NodeJS.Signals): Promise<void> {
    this.#stopping = true;
    this.#child.kill(signal);
    await this.#exit;
  }

  async #reply<T>(): Promise<T> {
    const ended = this.#exit.then(() => Promise.reject(new Error('The server has ended.')));
    const [message] = await Promise.race([once(this.#child, 'message'), ended]);
    return message;
  }
}
