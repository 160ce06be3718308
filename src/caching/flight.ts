import type { RequestContext } from '../pipeline/request-context';
import type { Entry } from './entry';

/** The entry; `'private'` when each must run the handler itself; `'abandoned'` when another should lead. */
export type Landing = Entry | 'private' | 'abandoned';

/** One run of a handler, which the other misses of its key wait for. */
export class Flight {
  readonly reservation: string | undefined;
  readonly #leader: RequestContext;
  readonly #onLanded: () => void;
  #landing: Landing | undefined;
  #waiting: Promise<Landing> | undefined;
  #wake: ((landing: Landing) => void) | undefined;
  #watch: NodeJS.Timeout | undefined;

  constructor(leader: RequestContext, reservation: string | undefined, onLanded: () => void) {
    this.#leader = leader;
    this.reservation = reservation;
    this.#onLanded = onLanded;
  }

  wait(): Landing | Promise<Landing> {
    if (this.#landing !== undefined) return this.#landing;
    // A leader that has turned to streaming may never end, and `flush()` tells nobody.
    this.#watch ??= setInterval(() => {
      if (this.#leader.response.flushed) this.land('private');
    }, 50).unref();
    return (this.#waiting ??= new Promise((resolve) => (this.#wake = resolve)));
  }

  /** Only the first call counts. */
  land(landing: Landing): void {
    if (this.#landing !== undefined) return;
    this.#landing = landing;
    clearInterval(this.#watch);
    this.#onLanded();
    this.#wake?.(landing);
  }
}
