import { randomUUID } from 'node:crypto';
import { createReadStream, createWriteStream } from 'node:fs';
import { open, readFile, rm, type FileHandle } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { Upload } from '../../validation/upload';
import { ByteList } from './byte-list';

/** An upload's bytes: in memory at first, and in a temporary file once `spill` is called. */
export class Spool {
  #memory: ByteList | undefined = new ByteList();
  #path: string | undefined;
  #file: FileHandle | undefined;
  #removed = false;
  size = 0;

  get inMemory(): boolean {
    return this.#memory !== undefined;
  }

  async write(chunk: Buffer): Promise<void> {
    this.size += chunk.length;
    if (this.#memory) this.#memory.write(chunk);
    else await this.#file?.writeFile(chunk);
  }

  async spill(): Promise<void> {
    const held = this.#memory?.end();
    if (held === undefined) return;
    const path = join(tmpdir(), `holdfast-upload-${randomUUID()}`);
    this.#file = await open(path, 'wx', 0o600);
    this.#path = path;
    this.#memory = undefined;
    await this.#file.writeFile(held);
  }

  async close(): Promise<void> {
    const file = this.#file;
    this.#file = undefined;
    await file?.close();
  }

  async remove(): Promise<void> {
    this.#removed = true;
    this.#memory = undefined;
    try {
      await this.close();
    } finally {
      if (this.#path !== undefined) await rm(this.#path, { force: true });
    }
  }

  /** The bytes, or the path of the file that has them. */
  content(): Buffer | string {
    // Small uploads are refused too, or code that keeps one would work until the first large file came.
    const content = this.#removed ? undefined : (this.#path ?? this.#memory?.end());
    if (content === undefined) throw new Error('The upload is gone: its request has ended. Await saveTo() to keep it.');
    return content;
  }
}

export class SpooledUpload extends Upload {
  readonly filename: string;
  readonly contentType: string;
  readonly size: number;
  readonly #spool: Spool;

  constructor(filename: string, contentType: string, spool: Spool) {
    super();
    this.filename = filename;
    this.contentType = contentType;
    this.size = spool.size;
    this.#spool = spool;
  }

  stream(): Readable {
    const content = this.#spool.content();
    return typeof content === 'string' ? createReadStream(content) : Readable.from([content], { objectMode: false });
  }

  async buffer(): Promise<Buffer> {
    const content = this.#spool.content();
    return typeof content === 'string' ? readFile(content) : Buffer.from(content);
  }

  async saveTo(path: string): Promise<void> {
    await pipeline(this.stream(), createWriteStream(path));
  }
}
