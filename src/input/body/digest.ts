import { createHash } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { parseHeaderValue } from './content-headers';

/** The digest of a body and its media type. That of a multipart body is the same whichever boundary it has. */
export class BodyDigest {
  readonly #type: string;
  readonly #delimiter: Buffer | undefined;
  readonly #content = createHash('sha256');
  /** Takes the place of each delimiter, so that no byte can pass from one part to the next unnoticed. */
  readonly #whole = createHash('sha256');
  /** The end of the last chunk, where a delimiter may have begun. The first one has no line end before it. */
  #rest: Buffer = Buffer.from('\r\n');
  #taken = 0;
  #isEmpty = true;

  constructor(contentType = '') {
    const { value, parameters } = parseHeaderValue(contentType);
    const boundary = value.startsWith('multipart/') ? parameters.get('boundary') : undefined;
    this.#type = value;
    this.#delimiter = boundary ? Buffer.from(`\r\n--${boundary}`) : undefined;
  }

  write(chunk: Buffer): this {
    this.#isEmpty &&= chunk.length === 0;
    const delimiter = this.#delimiter;
    if (delimiter === undefined) return this.#take(chunk);
    const bytes = Buffer.concat([this.#rest, chunk]);
    let from = 0;
    for (let at = bytes.indexOf(delimiter); at >= 0; at = bytes.indexOf(delimiter, from)) {
      this.#take(bytes.subarray(from, at)).#whole.update(`${this.#taken},`);
      from = at + delimiter.length;
    }
    const safe = Math.max(from, bytes.length - delimiter.length + 1);
    this.#rest = bytes.subarray(safe);
    return this.#take(bytes.subarray(from, safe));
  }

  end(): Buffer {
    if (this.#isEmpty) return this.#whole.digest();
    if (this.#delimiter !== undefined) this.#take(this.#rest);
    return this.#whole.update(`;${this.#type};`).update(this.#content.digest()).digest();
  }

  #take(bytes: Buffer): this {
    this.#content.update(bytes);
    this.#taken += bytes.length;
    return this;
  }
}

/** Code that turns to the request's own stream would find it ended, and take the body for empty. */
export function refuseLaterReaders(request: IncomingMessage): void {
  const on = request.on.bind(request);
  request.on = request.addListener = (event: string, listener: unknown) => {
    if (event !== 'data' && event !== 'readable') return on(event, listener as () => void);
    throw new Error(
      "The body of a request with an Idempotency-Key is read before the route runs, so the request's own stream is " +
        'empty. Use @Body(), @UploadedFile(), @RawBody() or ctx.rawBody().',
    );
  };
}
