import { inspect } from 'node:util';
import type { Problems } from '../errors/problems';
import { isRecord } from '../errors/rules';
import type { Class } from '../modules/annotation';
import type { Context } from '../pipeline/context';
import type { RouteInfo } from '../pipeline/settings';
import { argument } from '../routing/argument';
import type { RouteDecorator } from '../routing/controller';
import { ADDS_UP, inEffect, isCallable, setting, type Declared, type SettingRules } from '../routing/settings';

declare module '../pipeline/settings' {
  interface OtherSources {
    readonly user: true;
  }
  interface RouteSettings {
    readonly auth?: AuthLevel | false;
    readonly authenticator?: Authenticator | Class<Authenticator> | false;
    readonly authorize?: Authorizer | readonly Authorizer[] | false;
  }
  interface ResolvedSettings {
    readonly auth: AuthLevel;
    readonly authenticator: Authenticator | Class<Authenticator> | false;
    readonly authorize: readonly Authorizer[];
  }
}

export type AuthLevel = 'required' | 'optional' | 'none';

/** Finds the user of a request. Anything falsy is no user. */
export interface Authenticator {
  /** The `WWW-Authenticate` value of a 401. The default is `Bearer`. */
  readonly challenge?: string;
  /** OpenAPI Security Scheme Objects by name. Any one of them will do. */
  readonly securitySchemes?: Readonly<Record<string, object>>;
  /** The query parameters that hold credentials, which logs then hide. */
  readonly secretQueryKeys?: readonly string[];
  authenticate(ctx: Context): unknown;
}

// Declared as a method, so that a function may name its own type of user.
export type Authorizer<User = unknown> = { check(user: User, ctx: Context): boolean | Promise<boolean> }['check'];

/**
 * Whether a route needs a user. `'optional'` goes on without one, and `'none'` does not look for one.
 *
 * @example
 * @Get('/me') @Auth() me(@User() user: Account) {}
 */
export function Auth(level: AuthLevel | false = 'required'): RouteDecorator {
  return setting('auth', level);
}

/**
 * Chooses how the user is found. It takes effect where `@Auth` or `@Authorize` asks for one.
 *
 * @example
 * @UseAuthenticator(bearerAuth({ verify: (token) => accounts.get(token) }))
 */
export function UseAuthenticator(authenticator: Authenticator | Class<Authenticator> | false): RouteDecorator {
  return setting('authenticator', authenticator);
}

/**
 * Answers 403 unless `rule` gives `true`. It implies `@Auth()`. Rules add up, and `false` drops the inherited ones.
 *
 * @example
 * @Authorize((user: Account) => user.role === 'admin')
 */
export function Authorize<User>(rule: Authorizer<User> | false): RouteDecorator {
  return setting('authorize', rule);
}

/**
 * The authenticated user, or one of its properties. It is `undefined` when there is no user.
 *
 * @example
 * @Auth() me(@User() user: Account) {}
 */
export function User(property?: string): ParameterDecorator {
  const read = ({ user }: Context): unknown =>
    property === undefined ? user : (user as Record<string, unknown> | null | undefined)?.[property];
  return argument({
    label: '@User()',
    kind: 'user',
    name: property,
    plan({ route: { info }, planning }) {
      // An interceptor may set `ctx.user` by itself.
      if (info.auth === 'none' && info.authenticator === false && info.interceptors.length === 0) {
        const cause = '@User() would always be undefined, as nothing authenticates this route.';
        planning.problems.add('MISSING_AUTHENTICATOR', info.handler, cause, 'Add @Auth() and an authenticator.');
      }
      return read;
    },
  });
}

export const AUTH_SETTINGS: SettingRules = {
  auth: {
    expected: "'required', 'optional' or 'none'",
    accepts: (value) => value === 'required' || value === 'optional' || value === 'none',
    default: 'none',
  },
  authenticator: {
    expected: 'an object or a class with an authenticate method',
    accepts: (value) => typeof (isRecord(value) ? value.authenticate : value) === 'function',
    default: false,
  },
  authorize: {
    expected: 'a function or a list of them',
    accepts: (value) => [value].flat().every(isCallable),
    ...ADDS_UP,
    resolve: (_inherited, { declared }, problems) => access(declared, problems),
  },
};

/** `authorize` implies `auth: 'required'`, so it and a weaker level cannot both hold. */
function access(declared: readonly Declared[], problems: Problems): Partial<RouteInfo> {
  const level = declared.findLast((entry) => entry.key === 'auth');
  const rules = inEffect(declared, 'authorize').filter((entry) => [entry.value].flat().length > 0);
  const nearestRule = rules.at(-1);
  if (nearestRule === undefined) return {};
  if (level === undefined || level.value === 'required') return { auth: 'required' };
  const together = level.where === nearestRule.where;
  if (!together && declared.indexOf(nearestRule) > declared.indexOf(level)) return { auth: 'required' };
  if (!together && level.value !== 'optional') return { authorize: ADDS_UP.default };
  const cause = `auth is ${inspect(level.value)}, but the authorize rule of ${nearestRule.where} needs a user.`;
  const fix = together ? 'Remove one of the two.' : "Add @Authorize(false) to drop the rule, or make auth 'required'.";
  problems.add('INVALID_SETTING', level.where, cause, fix);
  return { auth: 'required' };
}
