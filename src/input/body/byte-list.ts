const BATCH = 256;

/** Chunks that will become one buffer. */
export class ByteList {
  readonly #chunks: Buffer[] = [];
  #merged = 0;
  size = 0;

  write(chunk: Buffer): void {
    this.#chunks.push(chunk);
    this.size += chunk.length;
    // A client that sends one byte at a time would otherwise cost a hundred bytes of heap for each.
    if (this.#chunks.length - this.#merged === BATCH) {
      this.#chunks.push(Buffer.concat(this.#chunks.splice(this.#merged)));
      this.#merged++;
    }
  }

  end(): Buffer {
    return (this.#chunks.length === 1 ? this.#chunks[0] : undefined) ?? Buffer.concat(this.#chunks, this.size);
  }
}
