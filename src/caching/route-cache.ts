import { isThenable } from '../modules/promises';
import type { Dependency } from '../modules/wiring';
import { rareWarning } from '../pipeline/logger';
import { StateKey, type RequestContext } from '../pipeline/request-context';
import { andThen, attempt, type Step } from '../pipeline/stage';
import type { DeclaredReads } from './declared';
import { capture, deserialize, replay, revalidate, serialize, type Entry, type Hit } from './entry';
import { headerInput, readingOf } from './inputs';
import { Keys, type KeyParts } from './keys';
import { mayKeep, mayServe, mayShare, READS_SESSION } from './policy';
import type { CacheOptions } from './settings';
import { SingleFlight } from './single-flight';
import type { CacheStore } from './store';
import { variedBy } from './vary';
import { Watch } from './watch';

/** What `serve` leaves for `keep`. */
interface Lookup {
  readonly parts: KeyParts;
  readonly key: string;
  /** Whether the session was read before the route's `key` had answered, which then speaks for it. */
  readonly keyCoversSession: boolean;
  storeIsUp: boolean;
  reservation?: string | undefined;
  flight?: SingleFlight;
  fresh?: Entry | undefined;
  hit?: Hit;
}

const LOOKUP = new StateKey<Lookup | undefined>();
/** Set on a request that has no key, and still gets an `ETag`. */
const PASSED_BY = new StateKey<boolean>();
const MIN_RESERVATION = 60_000;

/** One route's cache. `serve` runs inside the user's interceptors, and `keep` outside the transaction. */
export class RouteCache {
  readonly #flights = new Map<string, SingleFlight>();
  readonly #keys: Keys;
  readonly #warnUnkept = rareWarning('an answer was not cached: give its cache a `key` that tells its answers apart');

  constructor(
    private readonly options: CacheOptions,
    private readonly declared: DeclaredReads,
    private readonly store: Dependency<CacheStore>,
    private readonly warn: (ctx: RequestContext, error: unknown) => void,
  ) {
    this.#keys = new Keys(options.prefix ?? '', declared.inputs);
  }

  serve(ctx: RequestContext, next: Step): void | Promise<void> {
    const retried = ctx.stateOf(LOOKUP);
    if (retried !== undefined) {
      retried.flight?.finish('private');
      ctx.setState(LOOKUP, undefined);
    }
    const options = this.options;
    if (!mayServe(ctx, options)) return next(ctx);
    if (this.declared.scoped && ctx.scope !== undefined) {
      return this.#passBy(ctx, next, 'it may use a request-scoped provider that was built before the cache was asked');
    }
    if (options.key === undefined)
      return this.#look(ctx, next, this.#keys.partsOf(ctx, undefined, this.declared.confined));
    return andThen<unknown>(ctx, options.key(ctx), (own) => {
      if (own === undefined || own === null) return next(ctx);
      // As text, every object is '[object Object]', and all users would share one entry.
      if (typeof own !== 'string' && typeof own !== 'number' && typeof own !== 'bigint') {
        throw new TypeError(`The cache key of ${ctx.route.handler} is of the type ${typeof own}. Return a string.`);
      }
      return this.#look(ctx, next, this.#keys.partsOf(ctx, String(own), false));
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

  #look(ctx: RequestContext, next: Step, parts: KeyParts, storeIsUp = true): void | Promise<void> {
    const key = this.#keys.keyOf(ctx, parts);
    if (key === undefined) return this.#passBy(ctx, next, 'it reads a value that is not plain data');
    const keyCoversSession = this.options.key !== undefined && ctx.stateOf(READS_SESSION) === true;
    const lookup: Lookup = { parts, key, keyCoversSession, storeIsUp };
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
      return andThen(ctx, this.#reserve(ctx, lookup, key), (reservation) => {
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
      if (result === 'rekeyed') return this.#look(ctx, next, lookup.parts, lookup.storeIsUp);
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
    const watch = this.declared.watched ? new Watch(ctx, lookup.parts.readings) : undefined;
    const handled = (): void => {
      const entry = ctx.response.status === 200 ? capture(ctx) : undefined;
      watch?.stop();
      if (entry !== undefined && mayShare(entry, this.options.key !== undefined)) lookup.fresh = entry;
      else lookup.flight?.finish('private');
    };
    const pending = attempt(
      () => this.#miss(ctx, next),
      (error) => {
        watch?.stop();
        throw error;
      },
    );
    if (pending !== undefined) return pending.then(handled);
    handled();
  }

  #passBy(ctx: RequestContext, next: Step, reason: string): void | Promise<void> {
    this.#unkept(ctx, reason);
    ctx.setState(PASSED_BY, true);
    return this.#miss(ctx, next);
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
    if (lookup === undefined) {
      if (ctx.stateOf(PASSED_BY)) revalidate(ctx, undefined);
      return;
    }
    const { fresh, flight } = lookup;
    const kept = fresh !== undefined && mayKeep(ctx, fresh, this.options.key !== undefined);
    const key = kept ? this.#finalKey(ctx, lookup, fresh) : undefined;
    revalidate(ctx, lookup.hit);
    if (fresh === undefined || key === undefined) return flight?.finish('private');
    if (key !== lookup.key) return this.#keepUnder(ctx, lookup, key, fresh).then(() => flight?.finish('rekeyed'));
    const { ttl } = this.options;
    const stored = this.#ask(ctx, lookup, (store) => store.set(key, serialize(fresh), ttl, lookup.reservation));
    return isThenable(stored) ? Promise.resolve(stored).then(() => flight?.finish(fresh)) : flight?.finish(fresh);
  }

  /** The key that holds all that the answer turned out to depend on. */
  #finalKey(ctx: RequestContext, { parts, keyCoversSession }: Lookup, entry: Entry): string | undefined {
    const names = variedBy(ctx, entry, keyCoversSession);
    if (names.includes('*')) return undefined;
    for (const input of names.map(headerInput)) {
      if (!parts.readings.has(input.id)) parts.readings.set(input.id, readingOf(input, ctx));
    }
    const refusal = this.#keys.learn(parts.readings);
    if (refusal === undefined) return this.#keys.keyOf(ctx, parts);
    this.#unkept(ctx, refusal);
    return undefined;
  }

  /** Both keys start alike, so a `delete` takes the old reservation, which is checked here, or else the new one. */
  async #keepUnder(ctx: RequestContext, lookup: Lookup, key: string, entry: Entry): Promise<void> {
    const reservation = await this.#reserve(ctx, lookup, key);
    if ((await this.#reserve(ctx, lookup, lookup.key)) !== lookup.reservation) return;
    await this.#ask(ctx, lookup, (store) => store.set(key, serialize(entry), this.options.ttl, reservation));
  }

  #reserve(ctx: RequestContext, lookup: Lookup, key: string): string | undefined | Promise<string | undefined> {
    return this.#ask(ctx, lookup, (store) => store.reserve?.(key, Math.max(this.options.ttl, MIN_RESERVATION)));
  }

  #unkept(ctx: RequestContext, reason: string): void {
    this.#warnUnkept(ctx, `${ctx.route.handler}: ${reason}`);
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
