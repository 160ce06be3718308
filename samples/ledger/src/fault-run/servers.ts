import { EventEmitter } from 'node:events';
import { ServerProcess, type PoolCounts } from './server-process';

/** The processes of the server under test, each in a numbered place. */
export class Servers {
  /** Emits the name of each attempt that has met its fault in a server. */
  readonly faulted = new EventEmitter();
  readonly #processes: ServerProcess[] = [];
  readonly #urls: (string | undefined)[] = [];

  constructor(
    private readonly file: string,
    private readonly env: Record<string, string>,
  ) {}

  get count(): number {
    return this.#processes.length;
  }

  get crashed(): boolean {
    return this.#processes.some(({ crashed }) => crashed);
  }

  /** A server that is down has none. */
  url(place: number): string | undefined {
    return this.#urls[place];
  }

  async start(place: number): Promise<{ takesKeys: boolean }> {
    this.#processes[place] = new ServerProcess(this.file, this.env, (attempt) => this.faulted.emit(attempt));
    const { url, takesKeys } = await this.#processes[place].listening;
    this.#urls[place] = url;
    return { takesKeys };
  }

  async kill(place: number): Promise<void> {
    if (this.crashed) throw new Error('The server crashed.');
    this.#urls[place] = undefined;
    await this.#processes[place].stop('SIGKILL');
  }

  /** The connections of all their pools. */
  async pools(): Promise<PoolCounts> {
    const pools = await Promise.all(this.#processes.map((server) => server.pool()));
    return pools.reduce((sum, { total, idle }) => ({ total: sum.total + total, idle: sum.idle + idle }));
  }

  async stop(): Promise<void> {
    await Promise.all(this.#processes.map((server) => server.stop('SIGTERM')));
  }
}
