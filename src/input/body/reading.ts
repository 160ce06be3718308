import { ignore } from '../../modules/promises';
import type { RequestContext } from '../../pipeline/request-context';
import { BODY, type RepeatableBody } from '../../pipeline/retry/input';
import { remember } from '../../pipeline/retry/remember';

/** What has been read of one request's body. */
export class Reading implements RepeatableBody {
  bytes: Buffer | Promise<Buffer> | undefined = undefined;
  value: Promise<unknown> | undefined = undefined;
  decoded: unknown = undefined;
  /** Whether the value's leaves are text, as in a form. */
  text = false;
  /** In bytes, decompressed. For a multipart form it is that of the text. */
  size = 0;
  streamed = false;
  digest: Buffer | undefined = undefined;
  asked = 0;
  #again: (() => unknown) | undefined;
  #kept: { readonly bytes: Buffer; readonly copy: Buffer } | undefined;

  /** `again` makes an equal value for a retry. */
  take(decoded: unknown, again: () => unknown): unknown {
    this.#again = again;
    return (this.decoded = decoded);
  }

  /** `value`, decoded anew if it has been forgotten. */
  ask(value: Promise<unknown>): Promise<unknown> {
    if (this.asked++ > 0 || this.value === undefined) return (this.value = value);
    return (this.value = value.then(() => (this.decoded = this.#again?.())));
  }

  /** Copies bytes that the app's code is about to get, and may write to. */
  keep(bytes: Buffer): Buffer {
    this.#kept ??= { bytes, copy: Buffer.from(bytes) };
    return bytes;
  }

  forget(): void {
    this.asked = 0;
  }

  reset(): void {
    this.#restoreBytes();
    this.forget();
  }

  checkpoint(): () => void {
    this.#kept?.bytes.copy(this.#kept.copy);
    if (this.asked === 0) return () => this.reset();
    // Whoever has the value may have changed it on purpose, which decoding anew would undo.
    let restore = remember(this.decoded);
    if (this.decoded === undefined) this.value?.then((value) => (restore = remember(value)), ignore);
    return () => {
      this.#restoreBytes();
      restore();
    };
  }

  #restoreBytes(): void {
    this.#kept?.copy.copy(this.#kept.bytes);
  }
}

export function readingOf(ctx: RequestContext): Reading {
  return (ctx.stateOf(BODY) ?? ctx.setState(BODY, new Reading())) as Reading;
}
