import { isThenable } from '../modules/promises';
import type { Dependency } from '../modules/wiring';
import { StateKey, type RequestContext } from '../pipeline/request-context';
import { andThen, attempt, type Step } from '../pipeline/stage';
import { capture, deserialize, replay, revalidate, serialize, type Entry, type Hit } from './entry';
import { keyOf, mayKeep, mayServe, mayShare } from './policy';
import type { CacheOptions } from './settings';
import { SingleFlight } from './single-flight';
import type { CacheStore } from './store';

/** What `serve` leaves for `keep`. */
interface Lookup {
  readonly key: string;
  storeIsUp: boolean;
  reservation?: string | undefined;
  flight?: SingleFlight;
  fresh?: Entry | undefined;
  hit?: Hit;
}

const LOOKUP = new StateKey<Lookup | undefined>();
const MIN_RESERVATION = 60_000;

/** One route's cache. `serve` runs inside the user's interceptors, and `keep` outside the transaction. */
export class RouteCache {
  readonly #flights = new Map<string, SingleFlight>();

  constructor(
    private readonly options: CacheOptions,
    private readonly store: Dependency<CacheStore>,
    private readonly warn: (ctx: RequestContext, error: unknown) => void,
  ) {}

  serve(ctx: RequestContext, next: Step): void | Promise<void> {
    const retried = ctx.stateOf(LOOKUP);
    if (retried !== undefined) {
      retried.flight?.finish('private');
      ctx.setState(LOOKUP, undefined);
    }
    const options = this.options;
    if (!mayServe(ctx, options)) return next(ctx);
    if (options.key === undefined) return this.#look(ctx, next, keyOf(ctx, options, undefined));
    return andThen<unknown>(ctx, options.key(ctx), (own) => {
      if (own === undefined || own === null) return next(ctx);
      // As text, every object is '[object Object]', and all users would share one entry.
      if (typeof own !== 'string' && typeof own !== 'number' && typeof own !== 'bigint') {
        throw new TypeError(`The cache key of ${ctx.route.handler} is of the type ${typeof own}. Return a string.`);
      }
      return this.#look(ctx, next, keyOf(ctx, options, String(own)));
    });
  }

  keep(ctx: RequestContext, next: Step): void | Promise<void> {
    const pending = attempt(
      () => next(ctx),
      (error) => {
        ctx.stateOf(LOOKUP)?.flight?.finish('private');
        throw error;
      },
    );
    return pending === undefined ? this.#finish(ctx) : pending.then(() => this.#finish(ctx));
  }

  #look(ctx: RequestContext, next: Step, key: string): void | Promise<void> {
    const lookup: Lookup = { key, storeIsUp: true };
    ctx.setState(LOOKUP, lookup);
    // A flight may finish, and be forgotten, while the store's "nothing here" is on its way.
    const earlier = this.#flights.get(key);
    const stored = this.#ask(ctx, lookup, (store) => store.get(key));
    return andThen(ctx, stored, (bytes) => {
      const entry = deserialize(bytes);
      if (entry !== undefined) {
        this.#hit(ctx, lookup, entry);
        return;
      }
      if (ctx.method === 'HEAD') return this.#miss(ctx, next);
      const ttl = Math.max(this.options.ttl, MIN_RESERVATION);
      const reserved = this.#ask(ctx, lookup, (store) => store.reserve?.(key, ttl));
      return andThen(ctx, reserved, (reservation) => {
        lookup.reservation = reservation;
        return this.#join(ctx, next, lookup, this.#flights.get(key) ?? earlier);
      });
    });
  }

  #join(ctx: RequestContext, next: Step, lookup: Lookup, flight: SingleFlight | undefined): void | Promise<void> {
    // Under another reservation, the flight began before an invalidation and may hold old data.
    if (flight === undefined || flight.reservation !== lookup.reservation) return this.#lead(ctx, next, lookup);
    return andThen(ctx, flight.wait(), (result) => {
      if (result === 'abandoned') return this.#join(ctx, next, lookup, this.#flights.get(lookup.key));
      if (result === 'private') return this.#run(ctx, next, lookup);
      this.#hit(ctx, lookup, result);
    });
  }

  #lead(ctx: RequestContext, next: Step, lookup: Lookup): void | Promise<void> {
    const flight: SingleFlight = new SingleFlight(ctx, lookup.reservation, () => {
      if (this.#flights.get(lookup.key) === flight) this.#flights.delete(lookup.key);
    });
    this.#flights.set(lookup.key, (lookup.flight = flight));
    ctx.onAbort(() => flight.finish('abandoned'));
    return this.#run(ctx, next, lookup);
  }

  #run(ctx: RequestContext, next: Step, lookup: Lookup): void | Promise<void> {
    const handled = (): void => {
      const entry = ctx.response.status === 200 ? capture(ctx) : undefined;
      if (entry !== undefined && mayShare(entry, this.options.key !== undefined)) lookup.fresh = entry;
      else lookup.flight?.finish('private');
    };
    const pending = this.#miss(ctx, next);
    if (pending !== undefined) return pending.then(handled);
    handled();
  }

  #miss(ctx: RequestContext, next: Step): void | Promise<void> {
    ctx.runtime.app.emit('cache', { route: ctx.route, hit: false });
    return next(ctx);
  }

  #hit(ctx: RequestContext, lookup: Lookup, entry: Entry): void {
    ctx.runtime.app.emit('cache', { route: ctx.route, hit: true });
    lookup.hit = replay(ctx, entry);
  }

  /** The transaction has committed, so nothing here may fail the request. */
  #finish(ctx: RequestContext): void | Promise<void> {
    const lookup = ctx.stateOf(LOOKUP);
    if (lookup === undefined) return;
    const { key, fresh, flight, reservation } = lookup;
    const kept = fresh !== undefined && mayKeep(ctx, fresh, this.options.key !== undefined);
    revalidate(ctx, lookup.hit);
    if (!kept) return flight?.finish('private');
    const stored = this.#ask(ctx, lookup, (store) => store.set(key, serialize(fresh), this.options.ttl, reservation));
    return isThenable(stored) ? Promise.resolve(stored).then(() => flight?.finish(fresh)) : flight?.finish(fresh);
  }

  /** A store that has failed is not asked again for this request, so that it costs one wait at most. */
  #ask<T>(
    ctx: RequestContext,
    lookup: Lookup,
    question: (store: CacheStore) => T | Promise<T>,
  ): T | undefined | Promise<T | undefined> {
    if (!lookup.storeIsUp) return undefined;
    return attempt(
      () => question(this.store.value),
      (error) => {
        lookup.storeIsUp = false;
        this.warn(ctx, error);
        return undefined;
      },
    );
  }
}
