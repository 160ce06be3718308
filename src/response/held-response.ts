import { isPromise } from 'node:util/types';
import { ignore } from '../modules/promises';
import {
  BYTES_TYPE,
  discardStream,
  guardStream,
  HTML_TYPE,
  kindOf,
  TEXT_TYPE,
  type BodyKind,
  type Encoded,
} from './body';
import { allowsBody, type HeaderEntry } from './headers';
import type { Outcome } from './outcome';
import type { StreamSource, StreamWriter } from './stream-writer';
import type { Trailers } from './trailers';

/** A moment that a response can go back to. */
export interface Snapshot {
  readonly headers: number;
  readonly trailers: Trailers | undefined;
  readonly status: number;
  readonly body: unknown;
  readonly asJson: boolean;
  readonly chunks: readonly Buffer[];
}

const NOTHING: readonly never[] = [];
const BLANK: Snapshot = { headers: 0, trailers: undefined, status: 0, body: undefined, asJson: false, chunks: NOTHING };
/** The header that a page has brought with it. Its identity tells it from the same one that the app has set. */
const PAGE_TYPE: HeaderEntry = ['content-type', HTML_TYPE];

/** What a `ResponseBuffer` holds, and the changes that only the built-in stages make. */
export class HeldResponse {
  /** 0 until it is set. */
  status = 0;
  body: unknown = undefined;
  kind: BodyKind = 'none';
  asJson = false;
  written = 0;
  /** What will be sent: the result of encoding, or of `preset`. */
  payload: Encoded | undefined = undefined;
  source: StreamSource | undefined = undefined;
  writer: StreamWriter | undefined = undefined;
  trailers: Trailers | undefined = undefined;
  /** Whether the code that is running is the handler's, and not an interceptor's or that of `onError`. */
  inHandler = false;
  /** Whether the body is a page, or an edit of one. */
  isPage = false;
  #hadPage = false;
  #journal: HeaderEntry[] | undefined;
  #chunks: Buffer[] | undefined;
  #wroteText = false;
  #decode: (() => unknown) | undefined;
  #streams: unknown[] | undefined;
  #beforeHandler: Snapshot | undefined;
  #failing = false;

  constructor(readonly outcome: Outcome) {}

  get isEmpty(): boolean {
    return this.kind === 'none' && this.#chunks === undefined && this.payload === undefined;
  }

  /** Every change of a header, oldest first. */
  get journal(): readonly HeaderEntry[] {
    return this.#journal ?? NOTHING;
  }

  /** The changes made since the user's interceptors handed over. */
  get handlerHeaders(): readonly HeaderEntry[] {
    return this.journal.slice(this.#beforeHandler?.headers);
  }

  get handlerSetTrailers(): boolean {
    return this.trailers !== this.#beforeHandler?.trailers;
  }

  get hasPageType(): boolean {
    return this.#hadPage && this.journal.findLast((entry) => entry[0] === 'content-type') === PAGE_TYPE;
  }

  header(name: string): string | string[] | undefined {
    return this.#journal?.findLast((entry) => entry[0] === name)?.[1];
  }

  record(entry: HeaderEntry): void {
    (this.#journal ??= []).push(entry);
  }

  read(): unknown {
    // Whoever reads a preset body may change it, so it is encoded anew.
    if (this.#decode !== undefined) this.edit(this.#decode());
    return this.#chunks === undefined ? this.body : Buffer.concat(this.#chunks);
  }

  /** Sets a body that has nothing to do with the last. A page takes its content type with it. */
  replace(body: unknown, asJson = false): void {
    this.#set(body, asJson);
    if (this.#hadPage) this.#leavePage();
  }

  /** Sets a body that may be made from the last, as a minified page is. A value is no page, whatever it holds. */
  edit(body: unknown, asJson = false): void {
    this.#set(body, asJson);
    if (this.#hadPage && this.kind === 'value') this.#leavePage();
  }

  /** Says that the body is a finished page. It is HTML, unless the app has set another type. */
  markPage(): void {
    if (!this.outcome.writable) return;
    this.isPage = this.#hadPage = true;
    if (!this.outcome.flushed && this.header('content-type') === undefined) this.record(PAGE_TYPE);
  }

  #leavePage(): void {
    if (!this.outcome.writable) return;
    this.isPage = false;
    if (!this.outcome.flushed && this.hasPageType) this.record(['content-type', undefined]);
  }

  #set(body: unknown, asJson: boolean): void {
    const kind = asJson && body !== undefined ? 'value' : kindOf(body);
    const streams = kind === 'stream' || kind === 'response';
    if (kind === 'stream') guardStream(body);
    if (!this.outcome.writable) {
      if (streams) discardStream(body);
      return;
    }
    // A replaced stream may feed the new one, so none is destroyed before the response is over.
    if (streams) (this.#streams ??= []).push(body);
    this.body = body;
    this.kind = kind;
    this.asJson = asJson;
    this.written = 0;
    this.payload = this.#chunks = this.#decode = undefined;
  }

  /** Makes `page` the body, and its text the body in turn. A page that fails stays, for `pageReady` to report. */
  expectPage(page: Promise<string>): Promise<void> {
    this.replace(page);
    this.kind = 'page';
    const arrived = page.then((text) => {
      if (this.body !== page || !this.outcome.writable) return;
      this.replace(text);
      this.markPage();
    });
    arrived.catch(ignore);
    return arrived;
  }

  /** Waits for a page that its caller did not wait for, and fails as that does. Without one, it makes no promise. */
  pageReady(): void | Promise<void> {
    if (this.kind === 'page' && this.outcome.writable) return this.#waitFor(this.body as Promise<string>);
  }

  /** Sets a body that is already encoded. `decode` gives its value, should an interceptor ask for it. */
  preset(payload: Encoded, decode: () => unknown): void {
    this.inHandler = false;
    if (!this.outcome.writable) return;
    this.replace(undefined);
    this.payload = payload;
    this.#decode = decode;
  }

  append(chunk: Buffer, isText: boolean): void {
    if (this.#chunks === undefined) {
      const before = this.read();
      if (this.kind === 'page') throw new Error('write() cannot add to a page that is not ready. Await render().');
      if (this.kind !== 'none' && this.kind !== 'text') {
        const fix = 'Set `body` instead.';
        throw new Error(`The response already has a value as its body, so write() cannot add to it. ${fix}`);
      }
      this.edit(undefined);
      this.#chunks = typeof before === 'string' ? [Buffer.from(before)] : [];
      this.written = this.#chunks[0]?.length ?? 0;
      this.#wroteText = isText;
    }
    this.#chunks.push(chunk);
    this.written += chunk.length;
  }

  /** What `write()` has added, as one piece. */
  get writes(): Encoded | undefined {
    return this.#chunks && { data: Buffer.concat(this.#chunks), type: this.#wroteText ? TEXT_TYPE : BYTES_TYPE };
  }

  takeWritten(): Encoded | undefined {
    const { writes } = this;
    this.#chunks = undefined;
    return writes;
  }

  snapshot(): Snapshot {
    if (this.#journal === undefined && this.trailers === undefined && this.status === 0 && this.isEmpty) return BLANK;
    const { trailers, status, body, asJson } = this;
    return { headers: this.journal.length, trailers, status, body, asJson, chunks: this.#chunks?.slice() ?? NOTHING };
  }

  /** Starts afresh from `snapshot`, as a retry does. */
  restore(snapshot: Snapshot): void {
    this.#goBack(snapshot, true);
    this.#beforeHandler = undefined;
    this.#failing = false;
  }

  /** Marks the moment that a throw or a reset goes back to. */
  handlerStarts(): void {
    this.#beforeHandler = this.snapshot();
    this.inHandler = true;
  }

  /** The handler's value is in place. Its page is finished here, inside its transaction and before any interceptor. */
  handlerEnds(): void | Promise<void> {
    this.inHandler = false;
    return this.pageReady();
  }

  /** Headers that were set on the way in, or while the present error passes, stay. */
  rewind(): void {
    this.#goBack(this.#beforeHandler ?? BLANK, this.#beforeHandler !== undefined && !this.#failing);
  }

  fail(): void {
    this.rewind();
    this.#failing = true;
    this.inHandler = false;
  }

  /** An interceptor has dealt with the error. The headers set so far are no longer the handler's to lose. */
  recover(): void {
    if (!this.#failing) return;
    this.#failing = false;
    this.#beforeHandler &&= { ...this.#beforeHandler, headers: this.journal.length, trailers: this.trailers };
  }

  /** `writer` has sent the head. */
  flushTo(writer: StreamWriter): StreamWriter {
    this.outcome.flush();
    return (this.writer = writer);
  }

  /** Gives `successor` what a throw would leave, and ignores every later write. */
  handOver(successor: HeldResponse): void {
    this.fail();
    successor.#journal = this.#journal?.slice();
    successor.trailers = this.trailers;
    successor.writer = this.writer;
    this.close();
  }

  close(): void {
    this.outcome.close();
    if (this.#streams === undefined) return;
    this.source?.destroy();
    for (const stream of this.#streams.splice(0)) discardStream(stream);
  }

  async #waitFor(page: Promise<string>): Promise<void> {
    try {
      await page;
    } catch (error) {
      if (this.body === page && allowsBody(this.status)) throw error;
      if (this.body === page) this.replace(undefined);
    }
    return this.pageReady();
  }

  #goBack(snapshot: Snapshot, withHeaders: boolean): void {
    // Trailers can be taken back even when the head has left.
    if (withHeaders) this.trailers = snapshot.trailers;
    if (!this.outcome.held) return;
    this.outcome.reopen();
    this.source?.destroy();
    this.source = undefined;
    if (withHeaders) this.#journal?.splice(snapshot.headers);
    this.status = snapshot.status;
    if (isPromise(snapshot.body)) void this.expectPage(snapshot.body as Promise<string>);
    else if (snapshot.body === undefined && snapshot.chunks.length === 0) this.replace(undefined);
    else this.edit(snapshot.body, snapshot.asJson);
    for (const chunk of snapshot.chunks) this.append(chunk, this.#wroteText);
  }
}
