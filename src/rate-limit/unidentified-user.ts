import type { Problems } from '../errors/problems';
import type { RouteEntry } from '../routing/route-entry';
import type { RateLimitOptions } from './settings';

/** One declaration of a limit, and the routes that it applies to. */
export interface LimitUse {
  readonly options: RateLimitOptions;
  readonly where: string;
  readonly routes: RouteEntry[];
}

/** The outer interceptors of the bundled plugins, which find no user. */
const BUNDLED = ['csrf', 'session'];

/** Warns of a limit by user that none of its routes can have a user for. The routes' chains must be complete. */
export function warnIfUnidentified(
  { options, where, routes }: LimitUse,
  appAuthenticates: boolean,
  problems: Problems,
): void {
  if (!readsUser(options.by) || routes.some(mayKnowUser)) return;
  const isSuspect = ({ info }: RouteEntry): boolean =>
    info.handler === where || (info.authenticator === false && info.interceptors.length > 0);
  if (appAuthenticates && !routes.some(isSuspect)) return;
  const effect = options.by === 'user' ? 'it counts by address' : '`by` finds none';
  problems.warn(
    'UNIDENTIFIED_USER',
    where,
    `its rate limit goes by the user, but no authenticator runs before it and interceptors run after it, so ${effect}.`,
    "Find the user in an authenticator, with auth 'required' or 'optional', or use by: 'ip'.",
  );
}

function mayKnowUser({ info, described }: RouteEntry): boolean {
  const before = info.chain.slice(0, info.chain.indexOf('rateLimit'));
  return info.auth !== 'none' || described.some(({ name }) => before.includes(name) && !BUNDLED.includes(name));
}

/** A function is known only by its text: `(ctx) => ctx.user…` or `({ user }) => …`. */
function readsUser(by: RateLimitOptions['by']): boolean {
  if (typeof by !== 'function') return by === 'user';
  const text = by.toString();
  const parameter = /^(?:async\b)?\s*(?:[\w$\s]*\(\s*)?([\w$]+|\{[^}]*\})/.exec(text)?.[1] ?? '';
  if (parameter.startsWith('{')) return /^\{(?:[^{]*,)?\s*user\b/.test(parameter);
  return [...text.matchAll(/(?<![\w$.])([\w$]+)\??\.user\b/g)].some(([, owner]) => owner === parameter);
}
