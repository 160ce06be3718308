import type { Readable } from 'node:stream';
import type { Outlet } from './outlet';
import { toReadable } from './payload';

type Chunk = string | Uint8Array;

/** A returned stream. Its first chunk is read before any header is sent, so an early failure is an ordinary error. */
export class StreamSource {
  readonly #stream: Readable;
  #chunks: AsyncIterator<unknown> | undefined;
  #first: Chunk | undefined;

  constructor(stream: unknown) {
    this.#stream = toReadable(stream);
  }

  get started(): boolean {
    return this.#chunks !== undefined;
  }

  async start(): Promise<void> {
    this.#chunks = this.#stream[Symbol.asyncIterator]();
    this.#first = await this.#next();
  }

  async pumpInto(outlet: Outlet): Promise<void> {
    for (let chunk = this.#first; chunk !== undefined; chunk = await this.#next()) {
      outlet.write(chunk);
      await outlet.drained();
    }
  }

  destroy(reason?: Error): void {
    this.#stream.destroy(reason);
  }

  async #next(): Promise<Chunk | undefined> {
    const result = await this.#chunks?.next();
    if (result === undefined || result.done === true) return undefined;
    if (typeof result.value === 'string' || ArrayBuffer.isView(result.value)) return result.value as Chunk;
    throw new TypeError(`A returned stream must give strings or bytes, not a value of type ${typeof result.value}.`);
  }
}
