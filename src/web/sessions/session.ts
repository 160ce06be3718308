import { readyMade, type Verifying } from '../../auth/ready-made';
import type { Authenticator } from '../../auth/settings';
import { isHttpName, optional } from '../../errors/rules';
import type { Token } from '../../modules/token';
import type { Context } from '../../pipeline/context';
import type { RequestContext } from '../../pipeline/request-context';
import { argument } from '../../routing/argument';
import { Sessions } from './manager';
import { DEFAULT_NAME } from './options';

/** A visitor's data between requests. Changes are saved only if the request succeeds and its transaction commits. */
export interface Session {
  /** Random. It stays the same from the first save until `regenerate` or `destroy`. */
  readonly id: string;
  /** Whether the request came without a valid session. */
  readonly isNew: boolean;
  /** A copy of the value. To change it, `set` it again. */
  // eslint-disable-next-line @typescript-eslint/no-unnecessary-type-parameters
  get<T = unknown>(key: string): T | undefined;
  /** Keeps the value as JSON. `undefined` deletes it. */
  set(key: string, value: unknown): void;
  delete(key: string): void;
  /** Deletes every value, and keeps the id. */
  clear(): void;
  /** Moves the values to a new id. Call it on signing in. */
  regenerate(): void;
  /** Ends the session and removes its cookie. A later `set` starts a new one. */
  destroy(): void;
}

/**
 * The request's session. It needs the `sessions` plugin.
 *
 * @example
 * visit(@Session() session: Session) { session.set('visits', (session.get<number>('visits') ?? 0) + 1); }
 */
export function Session(): ParameterDecorator {
  return argument({
    label: '@Session()',
    plan({ route, planning }) {
      planning.wiring.require(route.module, Sessions, route.info.handler);
      return sessionOf;
    },
  });
}

/**
 * The request's session, for an interceptor, a function route or a request-scoped provider.
 *
 * @example
 * const locale = (await sessionOf(ctx)).get<string>('locale');
 */
export function sessionOf(ctx: Context): Promise<Session> {
  return Sessions.of(ctx).open(ctx as RequestContext);
}

/**
 * Finds the user from the session. `verify` gives the user or a promise of it, and anything falsy is no user.
 *
 * @example
 * sessionAuth({ verify: (session) => session.get('user') });
 */
export function sessionAuth<const Tokens extends readonly Token[] = []>(
  options: Verifying<[session: Session], Tokens> & {
    /** The cookie that the 401 and the OpenAPI document name, if `sessions` was given another than `session`. */
    readonly name?: string;
  },
): Authenticator {
  return readyMade('sessionAuth', options, { name: [optional(isHttpName), "a cookie's name"] }, (verify) => {
    const { name = DEFAULT_NAME } = options;
    return {
      challenge: `Cookie cookie-name="${name}"`,
      securitySchemes: { session: { type: 'apiKey', in: 'cookie', name } },
      needs: Sessions,
      authenticate: async (ctx: Context): Promise<unknown> => verify(await sessionOf(ctx), ctx),
    };
  });
}
