import type { RequestContext } from '../pipeline/request-context';
import type { Entry } from './entry';

/**
 * The entry; `'private'` when each must run the handler itself; `'abandoned'` when another should lead; `'rekeyed'`
 * when the answer depends on more than the key held, so that each must look again.
 */
type FlightResult = Entry | 'private' | 'abandoned' | 'rekeyed';

/** One run of a handler, which the other misses of its key wait for. */
export class SingleFlight {
  readonly reservation: string | undefined;
  #result: FlightResult | undefined;
  #waiting: Promise<FlightResult> | undefined;
  #wake: ((result: FlightResult) => void) | undefined;
  #watch: NodeJS.Timeout | undefined;

  constructor(
    private readonly leader: RequestContext,
    reservation: string | undefined,
    private readonly onFinished: () => void,
  ) {
    this.reservation = reservation;
  }

  wait(): FlightResult | Promise<FlightResult> {
    if (this.#result !== undefined) return this.#result;
    // A leader that has turned to streaming may never end, and `flush()` tells nobody.
    this.#watch ??= setInterval(() => {
      if (this.leader.response.flushed) this.finish('private');
    }, 50).unref();
    return (this.#waiting ??= new Promise((resolve) => (this.#wake = resolve)));
  }

  /** Only the first call counts. */
  finish(result: FlightResult): void {
    if (this.#result !== undefined) return;
    this.#result = result;
    clearInterval(this.#watch);
    this.onFinished();
    this.#wake?.(result);
  }
}
