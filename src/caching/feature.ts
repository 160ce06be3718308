import type { Problems } from '../errors/problems';
import { checkFields, isRecord } from '../errors/rules';
import { rareWarning } from '../pipeline/logger';
import { routeDeclarations } from '../routing/controller';
import { openApiHeader, type Feature, type Planning, type RoutePlanner } from '../routing/feature';
import type { RouteEntry } from '../routing/route-entry';
import { inEffect, type Declared } from '../routing/settings';
import { TransactionFactory } from '../transactions/factory';
import { declaredBy } from './declared';
import { warnOfDroppedOptions } from './dropped-options';
import { RouteCache } from './route-cache';
import { CACHE_FIELDS, type CacheOptions } from './settings';
import { CacheStore, MemoryCacheStore } from './store';

export const caching: Feature = {
  settings: { cache: { expected: 'an object with ttl', accepts: isRecord, default: false } },
  plan: planCache,
  openapi({ cache }) {
    if (!cache) return;
    const headers = { ETag: openApiHeader('Send it as If-None-Match to get a 304.') };
    return { headers, responses: { 304: { description: 'The ETag in If-None-Match is still current.' } } };
  },
};

/** Gives each cached route that answers GET its two stages. */
function planCache(planning: Planning): RoutePlanner {
  const { problems, wiring } = planning;
  // A store may keep its entries in the database, so that is built before it and disposed after it.
  wiring.appWide(TransactionFactory);
  const store = wiring.appWide(CacheStore, { provide: CacheStore, useValue: new MemoryCacheStore() });
  const warn = rareWarning('the cache store is down, so every request is a miss');
  return (route) => {
    const [declared] = inEffect(route.declared, 'cache');
    if (
      declared === undefined ||
      !checkFields('cache', declared.value as object, CACHE_FIELDS, declared.where, problems)
    ) {
      return undefined;
    }
    const { method, auth, handler } = route.info;
    if (!answersGet(method)) {
      refuseIfIdle(route, declared, problems);
      return undefined;
    }
    const options = declared.value as CacheOptions;
    if (auth !== 'none' && options.key === undefined) {
      problems.add(
        'UNSAFE_CACHE',
        handler,
        'it has authentication and a cache with no `key`, so one user could get the answer to another.',
        "Give the cache a key such as (ctx) => userIdOf(ctx), or () => 'all' if every user gets the same answer.",
      );
    }
    warnOfDroppedOptions(route, problems);
    const cache = new RouteCache(options, declaredBy(route, options.key !== undefined, planning), store, warn);
    return {
      outer: { needsEncodedBody: true, intercept: (ctx, next) => cache.keep(ctx, next) },
      inner: { name: 'cache', intercept: (ctx, next) => cache.serve(ctx, next) },
    };
  };
}

function answersGet(method: string): boolean {
  return /^(?:GET|ALL|\*)$/i.test(method);
}

/** An inherited cache passes other methods by, but one that is written on such a method is a mistake. */
function refuseIfIdle({ method, info }: RouteEntry, { where }: Declared, problems: Problems): void {
  if (method === undefined || where !== info.handler) return;
  if (routeDeclarations.nearest(method.type, method.member).some(({ methods }) => methods.some(answersGet))) return;
  problems.add('INVALID_SETTING', where, 'it has @Cache, but only answers to GET are kept.', 'Remove the decorator.');
}
