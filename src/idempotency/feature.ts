import { checkFields } from '../errors/rules';
import { BadRequestError } from '../errors/statuses';
import { tokenName } from '../modules/token';
import type { RequestContext } from '../pipeline/request-context';
import type { Stage, Step } from '../pipeline/stage';
import type { Feature, Planning, RoutePlanner } from '../routing/feature';
import type { RouteEntry } from '../routing/route-entry';
import { inEffect } from '../routing/settings';
import { Factories } from '../transactions/factories';
import { TransactionFactory } from '../transactions/factory';
import { ownSqlOf } from '../transactions/own-sql';
import type { TransactionOptions } from '../transactions/settings';
import { keyId, keyOf, requestDigest } from './identity';
import { KeyStore } from './key-store';
import { KeyedRequest, type Keys } from './keyed-request';
import { describeKeys } from './openapi';
import { keepPruning } from './pruning';
import {
  DEFAULT_TTL,
  IDEMPOTENT_FIELDS,
  IDEMPOTENT_SETTING,
  keyedMethods,
  SWITCH_OFF,
  type IdempotentOptions,
} from './settings';

export const idempotency: Feature = {
  settings: { idempotent: IDEMPOTENT_SETTING },
  plan: planIdempotency,
  openapi: describeKeys,
};

/** One route that takes keys. It gets them when the app starts. */
interface KeyedRoute {
  readonly where: string;
  readonly factory: TransactionOptions['factory'];
  readonly ttl: number;
  keys?: Keys;
}

function planIdempotency(planning: Planning): RoutePlanner {
  const routes: KeyedRoute[] = [];
  const checked = new Set<unknown>();
  planning.whenStarted(() => checkFactories(routes, planning));
  planning.beforeServing(() => openStores(routes, planning));

  return (route) => {
    const { info, declared } = route;
    const [written] = inEffect(declared, 'idempotent');
    // Options that leave this route out are checked all the same.
    if (written !== undefined && written.value !== true && !checked.has(written.value)) {
      checked.add(written.value);
      checkFields('idempotent', written.value as object, IDEMPOTENT_FIELDS, written.where, planning.problems);
    }
    const { idempotent: options, transaction } = info;
    if (options === false || transaction === false) return undefined;
    for (const [cause, fix] of mistakesIn(route, options, transaction))
      planning.problems.add('INVALID_SETTING', info.handler, cause, `${fix}, or ${SWITCH_OFF}.`);
    const keyed = { where: info.handler, factory: transaction.factory, ttl: options.ttl ?? DEFAULT_TTL };
    routes.push(keyed);
    return { outer: stage(keyed, options, keyedMethods({ method: info.method, where: info.handler, declared })) };
  };
}

function mistakesIn(
  { info, handler }: RouteEntry,
  { scope }: IdempotentOptions,
  { readOnly }: TransactionOptions,
): [cause: string, fix: string][] {
  if (info.kind === 'mount' && typeof handler === 'object') {
    const cause = 'it is idempotent and mounts an app, whose transactions would commit apart from the key.';
    return [[cause, "Set 'idempotent' in the mounted app"]];
  }
  const mistakes: [string, string][] = [];
  if (info.auth !== 'required' && scope === undefined) {
    const cause = 'it is idempotent and requires no user, so one client could be given the response of another.';
    mistakes.push([cause, 'Add @Auth(), give a scope(ctx) that tells its clients apart']);
  }
  if (readOnly === true) {
    mistakes.push(['it is idempotent, but its read-only transaction cannot store a key.', "Remove 'readOnly'"]);
  }
  return mistakes;
}

function stage(route: KeyedRoute, { required, scope }: IdempotentOptions, methods: readonly string[]): Stage {
  const serve = async (ctx: RequestContext, key: string, next: Step): Promise<void> => {
    const id = await keyId(ctx, key, scope);
    const request = await requestDigest(ctx);
    await new KeyedRequest(ctx, route.keys as Keys, { id, request, ttl: route.ttl }).serve(next);
  };
  return {
    name: 'idempotent',
    intercept(ctx, next) {
      if (!methods.includes(ctx.method)) return next(ctx);
      const key = keyOf(ctx);
      if (key !== undefined) return serve(ctx, key, next);
      if (required !== true) return next(ctx);
      const message = 'This request needs an Idempotency-Key header: a new random text for each action.';
      throw new BadRequestError(message, { code: 'IDEMPOTENCY_KEY_REQUIRED' });
    },
  };
}

function checkFactories(routes: readonly KeyedRoute[], planning: Planning): void {
  for (const { factory: token, where } of routes) {
    const factory = Factories.of(planning).get(token) as Partial<TransactionFactory> | null | undefined;
    if (typeof factory?.begin !== 'function' || ownSqlOf(factory) !== undefined) continue;
    const cause = `it is idempotent, but Holdfast cannot store a key through its ${tokenName(token ?? TransactionFactory)}.`;
    const fix =
      'Make that with transactionsOn, pgTransactions or kyselyTransactions, on PostgreSQL, MariaDB or SQLite.';
    planning.problems.add('INVALID_SETTING', where, cause, fix);
  }
}

async function openStores(routes: readonly KeyedRoute[], planning: Planning): Promise<void> {
  const sqlOf = ({ factory }: KeyedRoute): ReturnType<typeof ownSqlOf> => ownSqlOf(Factories.of(planning).get(factory));
  for (const sql of new Set(routes.flatMap((route) => sqlOf(route) ?? []))) {
    const own = routes.filter((route) => sqlOf(route) === sql);
    const store = await KeyStore.open(sql, planning.options?.createTables !== false);
    const keys = { store, running: new Map() };
    for (const route of own) route.keys = keys;
    keepPruning(store, Math.min(...own.map(({ ttl }) => ttl)), planning.app);
  }
}
