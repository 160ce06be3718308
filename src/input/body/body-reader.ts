import type { IncomingMessage } from 'node:http';
import type { RequestContext } from '../../pipeline/request-context';
import type { ResolvedSettings } from '../../pipeline/settings';
import { isReplaced, replacementOf, type Replacement } from './body-source';
import { BodyStream, incomplete, type Sink } from './body-stream';
import { ByteList } from './byte-list';
import { BodyDigest, refuseLaterReaders } from './digest';
import { nestFields } from './fields';
import { Formats, type BodyNeeds, type Choice, type Format } from './formats';
import { MAX_TEXT_BESIDE_UPLOADS } from './limits';
import { MultipartReader } from './multipart';
import type { WantedParts } from './part-values';
import { readingOf, type Reading } from './reading';

/** Node calls a route before it parses the body that came in the same packet. One microtask later, it has. */
const AFTER_THIS_PACKET = Promise.resolve();

/** The body, once `ctx.body()` has resolved. */
export function bodyOf(ctx: RequestContext): Readonly<Pick<Reading, 'decoded' | 'text' | 'size'>> {
  return readingOf(ctx);
}

/** Reads the bodies of one route's requests: on demand, and each at most once. */
export class BodyReader {
  readonly #formats: Formats;
  readonly #limit: number;
  readonly #limitInMemory: number;
  /** Whether a transaction may run the route again, and so needs the bytes as they came. */
  readonly #retries: boolean;
  readonly #hasCodecs: boolean;
  /** How a body is taken for its digest, if the route may ask for one. Only a form that can be large is streamed. */
  readonly #digests: 'streamed' | 'kept' | undefined;
  readonly #limitForDigest: number;

  constructor(
    settings: Pick<ResolvedSettings, 'codecs' | 'bodyLimit' | 'transaction' | 'idempotent'>,
    needs: BodyNeeds = {},
    private readonly wanted?: WantedParts,
  ) {
    this.#formats = new Formats(settings.codecs, needs);
    this.#limit = settings.bodyLimit;
    this.#retries = Boolean(settings.transaction && settings.transaction.retries);
    this.#hasCodecs = settings.codecs !== false;
    this.#limitInMemory = needs.uploads ? Math.min(this.#limit, MAX_TEXT_BESIDE_UPLOADS) : this.#limit;
    this.#limitForDigest = needs.bytes ? this.#limit : this.#limitInMemory;
    const streams = !needs.bytes && this.#limit > MAX_TEXT_BESIDE_UPLOADS;
    if (settings.idempotent) this.#digests = streams ? 'streamed' : 'kept';
  }

  body(ctx: RequestContext): Promise<unknown> {
    const reading = readingOf(ctx);
    return reading.ask(reading.value ?? AFTER_THIS_PACKET.then(() => this.#value(ctx, reading)));
  }

  rawBody(ctx: RequestContext): Promise<Buffer> {
    const reading = readingOf(ctx);
    const bytes = AFTER_THIS_PACKET.then(() => {
      if (!reading.streamed) return this.#bytes(ctx, reading, this.#limit);
      throw new Error('The bytes of a multipart form are not kept once it is parsed. Call rawBody() before body().');
    });
    return this.#retries ? bytes.then((whole) => reading.keep(whole)) : bytes;
  }

  /** Reads the body for its digest, and leaves it for `body` and `rawBody`. */
  async digest(ctx: RequestContext): Promise<Buffer> {
    const reading = readingOf(ctx);
    const { raw } = ctx.request;
    const type = raw.headers['content-type'];
    await AFTER_THIS_PACKET;
    const isForm = this.#formats.choose(type).format === 'multipart';
    if (isForm && reading.value === undefined && this.#digests === 'streamed') {
      await this.body(ctx);
      reading.forget();
    } else if (isForm) await reading.value;
    const bytes = reading.streamed ? undefined : await this.#bytes(ctx, reading, this.#limitForDigest);
    if (bytes?.length !== 0) refuseLaterReaders(raw);
    return bytes === undefined ? (reading.digest as Buffer) : new BodyDigest(type).write(bytes).end();
  }

  #value(ctx: RequestContext, reading: Reading): unknown {
    const choice = this.#formats.choose(ctx.request.raw.headers['content-type']);
    const { format, charset } = choice;
    if (format === undefined) return this.#refuseUnlessEmpty(ctx, reading);
    if (format === 'multipart') return this.#form(ctx, reading, choice);
    const bytes = this.#bytes(ctx, reading, this.#limitInMemory);
    if (Buffer.isBuffer(bytes)) return this.#decode(bytes, format, charset, reading);
    return bytes.then((whole) => this.#decode(whole, format, charset, reading));
  }

  #decode(bytes: Buffer, format: Format, charset: string | undefined, reading: Reading): unknown {
    if (bytes.length === 0) return undefined;
    reading.text = format.text;
    reading.size = bytes.length;
    // A codec's value may be a view of the bytes.
    if (this.#retries && this.#hasCodecs) reading.keep(bytes);
    const decode = (): unknown => format.decode(bytes, charset);
    return reading.take(decode(), decode);
  }

  #bytes(ctx: RequestContext, reading: Reading, limit: number): Buffer | Promise<Buffer> {
    return (reading.bytes ??=
      (isReplaced(ctx.request) ? undefined : takeIfWhole(ctx.request.raw, limit)) ??
      collect(ctx, limit, new ByteList()));
  }

  async #refuseUnlessEmpty(ctx: RequestContext, reading: Reading): Promise<undefined> {
    const { headers } = ctx.request.raw;
    const refuse = (): never => {
      throw this.#formats.refuse(headers['content-type']);
    };
    // The bytes stay unread, for an interceptor that turns to `rawBody()`.
    if (Number(headers['content-length']) > 0) refuse();
    if (hasNoBody(ctx.request.raw) && !isReplaced(ctx.request)) return undefined;
    reading.bytes ??= collect(ctx, this.#limit, { write: refuse, end: () => Buffer.alloc(0) });
    return (await reading.bytes).length > 0 ? refuse() : undefined;
  }

  async #form(ctx: RequestContext, reading: Reading, { parameters }: Choice): Promise<unknown> {
    const form = new MultipartReader(parameters, this.wanted);
    reading.streamed = reading.bytes === undefined;
    let transfer: BodyStream | undefined;
    const digest =
      this.#digests && reading.streamed ? new BodyDigest(ctx.request.raw.headers['content-type']) : undefined;
    const sink: Sink = digest ? { write: (chunk) => (digest.write(chunk), form.write(chunk)) } : form;
    const done = reading.streamed ? pour(ctx, this.#limit, sink, (started) => (transfer = started)) : undefined;
    ctx.onEnd(() => {
      transfer?.fail(incomplete());
      return form.release();
    });
    try {
      await done;
      reading.digest = digest?.end();
      const bytes = await reading.bytes;
      if (bytes !== undefined && bytes.length > 0) await form.write(bytes);
      const fields = await form.end();
      reading.text = fields !== undefined;
      reading.size = form.textBytes;
      return fields && reading.take(nestFields(fields), () => nestFields(form.again()));
    } catch (error) {
      await form.release();
      throw error;
    }
  }
}

function hasNoBody({ complete, httpVersionMajor, headers }: IncomingMessage): boolean {
  return complete && httpVersionMajor === 1 && headers['transfer-encoding'] === undefined;
}

/** A body that has wholly arrived needs no listener and no timer. */
function takeIfWhole(source: IncomingMessage, limit: number): Buffer | undefined {
  const { headers, readableLength } = source;
  if (readableLength === 0 || readableLength > limit || readableLength !== Number(headers['content-length'])) return;
  if (headers['content-encoding'] !== undefined || source.readableFlowing !== null) return;
  const bytes = source.read() as Buffer;
  // The stream has to flow to its end for Node to let go of the request.
  source.resume();
  return bytes;
}

function collect(ctx: RequestContext, limit: number, sink: Sink & { end(): Buffer }): Promise<Buffer> {
  return pour(ctx, limit, sink).then(() => sink.end());
}

function pour(ctx: RequestContext, limit: number, sink: Sink, onStart?: (transfer: BodyStream) => void): Promise<void> {
  const start = (replacement?: Replacement): Promise<void> => {
    const transfer = new BodyStream(ctx.request.raw, limit, sink, replacement);
    ctx.onAbort((reason) => transfer.fail(reason));
    onStart?.(transfer);
    return transfer.done;
  };
  if (!isReplaced(ctx.request)) return start();
  // A stream that flows already would lose bytes while a promise settles.
  const replacement = replacementOf(ctx.request);
  return replacement instanceof Promise ? replacement.then(start) : start(replacement);
}
