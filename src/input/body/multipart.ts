import type { Readable, Writable } from 'node:stream';
import type { Sink } from './body-stream';
import { ByteList } from './byte-list';
import { decodeText } from './charset';
import { readPartHead, type PartHead, type PartHeaders } from './content-headers';
import type { Field } from './fields';
import {
  malformed,
  MAX_FIELDS,
  MAX_TEXT_BESIDE_UPLOADS,
  quote,
  tooLarge,
  tooManyFields,
  UPLOAD_MEMORY,
} from './limits';
import { isValue, valueOf, type WantedParts } from './part-values';
import { Spool, SpooledUpload } from './upload';

interface Part {
  readonly stream: Readable;
  headers?: PartHeaders;
  head?: PartHead;
  content?: ByteList | Spool;
}

const MAX_BOUNDARY = 200;
const MAX_PART_HEADERS = 8192;
const BROKEN =
  'The multipart form is cut short, does not use the boundary of its Content-Type, or lacks CRLF line ends.';

/**
 * Reads `multipart/form-data`. It uses busboy's splitter alone, since busboy itself skips malformed parts and replaces
 * bytes that do not fit a field's charset, both silently.
 */
export class MultipartReader implements Sink {
  readonly #boundary: string | undefined;
  readonly #charset: string | undefined;
  readonly #fields: Field[] = [];
  readonly #makers: Field<() => unknown>[] = [];
  readonly #spools: Spool[] = [];
  readonly #open: Part[] = [];
  #splitter: Writable | undefined;
  #whole: Promise<boolean> | undefined;
  #work: Promise<void> | undefined;
  #parts = 0;
  #textBytes = 0;
  #memoryBytes = 0;
  #released = false;

  constructor(
    parameters: ReadonlyMap<string, string>,
    private readonly wanted?: WantedParts,
  ) {
    this.#boundary = parameters.get('boundary');
    this.#charset = parameters.get('charset');
  }

  get textBytes(): number {
    return this.#textBytes;
  }

  write(chunk: Buffer): Promise<void> | undefined {
    if (this.#released) return undefined;
    (this.#splitter ??= this.#start()).write(chunk);
    return (this.#work = this.#drain(1));
  }

  /** The fields in the order sent, or nothing if there were no bytes. */
  async end(): Promise<Field[] | undefined> {
    if (this.#splitter === undefined) return undefined;
    this.#splitter.end();
    if (!(await this.#whole)) throw malformed(BROKEN);
    await (this.#work = this.#drain(0));
    return this.#fields;
  }

  /** The same fields with new values, for a retry. */
  again(): Field[] {
    return this.#makers.map(([name, make]) => [name, make()]);
  }

  /** Removes the temporary files, once any write to them is over. */
  async release(): Promise<void> {
    this.#released = true;
    await this.#work?.catch(() => undefined);
    await Promise.all(this.#spools.splice(0).map((spool) => spool.remove()));
  }

  #start(): Writable {
    const boundary = this.#boundary;
    if (boundary === undefined || boundary === '' || boundary.length > MAX_BOUNDARY) {
      throw malformed('The Content-Type of a multipart form needs a boundary. Let the HTTP client set that header.');
    }
    const { Dicer } = require('@fastify/busboy') as { Dicer: new (options: object) => Writable };
    // Parts are emptied after each chunk, so the splitter never has to wait and stays synchronous.
    const splitter = new Dicer({ boundary, partHwm: 2 ** 30, maxHeaderSize: MAX_PART_HEADERS });
    this.#whole = new Promise((resolve) =>
      splitter.on('finish', () => resolve(true)).on('error', () => resolve(false)),
    );
    return splitter.on('part', (stream: Readable) => {
      // A throw here ends the splitting at once, where one chunk could otherwise make a stream for each few bytes.
      if (++this.#parts > MAX_FIELDS) throw tooManyFields();
      const part: Part = { stream };
      this.#open.push(part);
      stream.on('header', (headers: PartHeaders) => (part.headers = headers)).on('error', () => undefined);
    });
  }

  /** Stores what has been split off, and completes all parts but the last `keep`. */
  async #drain(keep: number): Promise<void> {
    for (let part = this.#open[0]; part !== undefined && !this.#released; part = this.#open[0]) {
      const complete = this.#open.length > keep;
      if (part.headers === undefined && !complete) return;
      const head = (part.head ??= readPartHead(part.headers ?? {}));
      const content = (part.content ??= this.#contentFor(head));
      const chunk = part.stream.read() as Buffer | null;
      if (chunk !== null) await this.#store(content, chunk);
      if (!complete) return;
      await this.#complete(head, content);
      this.#open.shift();
    }
  }

  #contentFor(head: PartHead): ByteList | Spool {
    const { name, filename, contentType } = head;
    this.#countText(name.length + (filename?.length ?? 0) + contentType.length);
    if (filename === undefined || isValue(head, this.wanted)) return new ByteList();
    const spool = new Spool();
    this.#spools.push(spool);
    return spool;
  }

  #countText(bytes: number): void {
    this.#textBytes += bytes;
    if (this.#textBytes > MAX_TEXT_BESIDE_UPLOADS) throw tooLarge(MAX_TEXT_BESIDE_UPLOADS, 'The text of the form');
  }

  async #store(content: ByteList | Spool, chunk: Buffer): Promise<void> {
    if (content instanceof ByteList) this.#countText(chunk.length);
    else if (content.inMemory && (this.#memoryBytes += chunk.length) > UPLOAD_MEMORY) await content.spill();
    await content.write(chunk);
  }

  async #complete(head: PartHead, content: ByteList | Spool): Promise<void> {
    const { name, filename = '', contentType, charset } = head;
    if (content instanceof ByteList) {
      const what = `The field ${quote(name)}`;
      const text = decodeText(content.end(), charset ?? this.#charset, what);
      this.#add(name, () => valueOf(text, head, this.wanted, what));
      return;
    }
    await content.close();
    // A browser sends a nameless, empty file for an input where none was chosen.
    if (filename !== '' || content.size > 0) this.#add(name, () => new SpooledUpload(filename, contentType, content));
  }

  #add(name: string, make: () => unknown): void {
    this.#fields.push([name, make()]);
    this.#makers.push([name, make]);
  }
}
