import { isThenable } from '../modules/thenable';
import type { Dependency } from '../modules/wiring';
import type { Encoded } from '../pipeline/payload';
import type { RequestContext } from '../pipeline/request-context';
import type { CacheOptions } from '../pipeline/settings';
import type { Step } from '../pipeline/stage';
import { andThen, attempt } from '../pipeline/then';
import { capture, deserialize, etagOf, replay, serialize, type Entry } from './entry';
import { Flight } from './flight';
import { keyOf, matchesAny, mayKeep, mayServe, mayShare } from './policy';
import type { CacheStore } from './store';

/** What `serve` leaves for `keep`. */
interface Visit {
  readonly key: string;
  storeIsUp: boolean;
  reservation?: string | undefined;
  flight?: Flight;
  fresh?: Entry | undefined;
  hit?: { readonly payload: Encoded; readonly etag: string };
}

const VISIT = Symbol('cache');
const MIN_RESERVATION = 60_000;

/** One route's cache. `serve` runs inside the user's interceptors, and `keep` outside the transaction. */
export class RouteCache {
  readonly #options: CacheOptions;
  readonly #store: Dependency<CacheStore>;
  readonly #warn: (ctx: RequestContext, error: unknown) => void;
  readonly #flights = new Map<string, Flight>();

  constructor(
    options: CacheOptions,
    store: Dependency<CacheStore>,
    warn: (ctx: RequestContext, error: unknown) => void,
  ) {
    this.#options = options;
    this.#store = store;
    this.#warn = warn;
  }

  serve(ctx: RequestContext, next: Step): void | Promise<void> {
    const retried = ctx.get<Visit | undefined>(VISIT);
    if (retried !== undefined) {
      retried.flight?.land('private');
      ctx.set(VISIT, undefined);
    }
    const options = this.#options;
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
        ctx.get<Visit | undefined>(VISIT)?.flight?.land('private');
        throw error;
      },
    );
    return pending === undefined ? this.#finish(ctx) : pending.then(() => this.#finish(ctx));
  }

  #look(ctx: RequestContext, next: Step, key: string): void | Promise<void> {
    const visit: Visit = { key, storeIsUp: true };
    ctx.set(VISIT, visit);
    // A flight may land, and be forgotten, while the store's "nothing here" is on its way.
    const earlier = this.#flights.get(key);
    const stored = this.#ask(ctx, visit, (store) => store.get(key));
    return andThen(ctx, stored, (bytes) => {
      const entry = deserialize(bytes);
      if (entry !== undefined) {
        this.#hit(ctx, visit, entry);
        return;
      }
      if (ctx.method === 'HEAD') return this.#miss(ctx, next);
      const ttl = Math.max(this.#options.ttl, MIN_RESERVATION);
      const reserved = this.#ask(ctx, visit, (store) => store.reserve?.(key, ttl));
      return andThen(ctx, reserved, (reservation) => {
        visit.reservation = reservation;
        return this.#join(ctx, next, visit, this.#flights.get(key) ?? earlier);
      });
    });
  }

  #join(ctx: RequestContext, next: Step, visit: Visit, flight: Flight | undefined): void | Promise<void> {
    // Under another reservation, the flight began before an invalidation and may hold old data.
    if (flight === undefined || flight.reservation !== visit.reservation) return this.#lead(ctx, next, visit);
    return andThen(ctx, flight.wait(), (landing) => {
      if (landing === 'abandoned') return this.#join(ctx, next, visit, this.#flights.get(visit.key));
      if (landing === 'private') return this.#run(ctx, next, visit);
      this.#hit(ctx, visit, landing);
    });
  }

  #lead(ctx: RequestContext, next: Step, visit: Visit): void | Promise<void> {
    const flight: Flight = new Flight(ctx, visit.reservation, () => {
      if (this.#flights.get(visit.key) === flight) this.#flights.delete(visit.key);
    });
    this.#flights.set(visit.key, (visit.flight = flight));
    ctx.onAbort(() => flight.land('abandoned'));
    return this.#run(ctx, next, visit);
  }

  #run(ctx: RequestContext, next: Step, visit: Visit): void | Promise<void> {
    const handled = (): void => {
      const entry = ctx.response.status === 200 ? capture(ctx) : undefined;
      if (entry !== undefined && mayShare(entry, this.#options.key !== undefined)) visit.fresh = entry;
      else visit.flight?.land('private');
    };
    const pending = this.#miss(ctx, next);
    if (pending !== undefined) return pending.then(handled);
    handled();
  }

  #miss(ctx: RequestContext, next: Step): void | Promise<void> {
    ctx.runtime.app.emit('cache', { route: ctx.route, hit: false });
    return next(ctx);
  }

  #hit(ctx: RequestContext, visit: Visit, entry: Entry): void {
    ctx.runtime.app.emit('cache', { route: ctx.route, hit: true });
    visit.hit = { payload: replay(ctx, entry), etag: entry.etag };
  }

  /** The transaction has committed, so nothing here may fail the request. */
  #finish(ctx: RequestContext): void | Promise<void> {
    const visit = ctx.get<Visit | undefined>(VISIT);
    if (visit === undefined) return;
    const { key, fresh, flight, reservation } = visit;
    const kept = fresh !== undefined && mayKeep(ctx, fresh, this.#options.key !== undefined);
    validate(ctx, visit);
    if (!kept) return flight?.land('private');
    const stored = this.#ask(ctx, visit, (store) => store.set(key, serialize(fresh), this.#options.ttl, reservation));
    return isThenable(stored) ? Promise.resolve(stored).then(() => flight?.land(fresh)) : flight?.land(fresh);
  }

  /** A store that has failed is not asked again for this request, so that it costs one wait at most. */
  #ask<T>(
    ctx: RequestContext,
    visit: Visit,
    question: (store: CacheStore) => T | Promise<T>,
  ): T | undefined | Promise<T | undefined> {
    if (!visit.storeIsUp) return undefined;
    return attempt(
      () => question(this.#store.value),
      (error) => {
        visit.storeIsUp = false;
        this.#warn(ctx, error);
        return undefined;
      },
    );
  }
}

/** Tags what will really be sent, and turns it into a 304 if the client has it. */
function validate(ctx: RequestContext, { hit }: Visit): void {
  const { held } = ctx.response;
  const { payload } = held;
  if (held.status !== 200 || payload === undefined || held.outlet !== undefined || held.phase === 'gone') return;
  const etag = String(held.header('etag') ?? (hit?.payload === payload ? hit.etag : etagOf(payload.data)));
  held.record(['etag', etag]);
  if (ctx.route.auth !== 'none' && held.header('cache-control') === undefined)
    held.record(['cache-control', 'private']);
  if (matchesAny(ctx.headers['if-none-match'], etag)) held.status = 304;
}
