import { CHECK, readyMade, type ReadyMade, type Verifying } from '../../auth/ready-made';
import type { Authenticator } from '../../auth/settings';
import { isHttpName, optional, type Rules } from '../../errors/rules';
import type { Token } from '../../modules/token';
import type { Context } from '../../pipeline/context';
import type { RequestContext } from '../../pipeline/request-context';
import { declaredSessions, unknownSession } from './declared';
import { Sessions } from './manager';
import { DEFAULT_NAME } from './options';
import type { Session } from './session';

interface Named {
  readonly name: string;
  readonly cookieName: string;
}

const RULES: Rules = {
  session: [optional(isHttpName), "the 'name' that sessions() was given"],
  name: [optional(isHttpName), "a cookie's name"],
};

/**
 * Finds the user from the session. `verify` gives the user or a promise of it, and anything falsy is no user.
 *
 * @example
 * sessionAuth({ verify: (session) => session.get('user') });
 */
export function sessionAuth<const Tokens extends readonly Token[] = []>(
  options: Verifying<[session: Session], Tokens> & {
    /** Which session it reads: the `name` that `sessions` was given. */
    readonly session?: string;
    /** The cookie that the 401 and the OpenAPI document name, if `sessions` was given a `cookie.name`. */
    readonly name?: string;
  },
): Authenticator {
  return readyMade('sessionAuth', options, RULES, (verify): ReadyMade => {
    const { session = DEFAULT_NAME, name = session } = options;
    return {
      challenge: `Cookie cookie-name="${name}"`,
      securitySchemes: { [session]: { type: 'apiKey', in: 'cookie', name } },
      needs: Sessions,
      [CHECK](planning, where) {
        const found = faultOf(session, name, declaredSessions(planning));
        if (found !== undefined) planning.problems.add('INVALID_SETTING', `${where}, sessionAuth`, ...found);
      },
      async authenticate(ctx: Context): Promise<unknown> {
        const sessions = Sessions.of(ctx);
        const manager = sessions.named(session);
        // Start-up does not see an authenticator that another one calls.
        const found = manager.cookieName === name ? undefined : mistaken(session, name, sessions.all);
        if (found !== undefined) throw new Error(`sessionAuth: ${found.join(' ')}`);
        return verify(await manager.open(ctx as RequestContext), ctx);
      },
    };
  });
}

function faultOf(session: string, name: string, all: readonly Named[]): [cause: string, fix: string] | undefined {
  const read = all.find((one) => one.name === session);
  if (all.length === 0 || read?.cookieName === name) return undefined;
  const found = mistaken(session, name, all);
  if (found !== undefined) return found;
  if (read === undefined) {
    const [cause, fix] = unknownSession(session, all);
    return [cause, `${fix} The option is 'session'.`];
  }
  // An app with the default session may announce any name, and must keep starting.
  if (session === DEFAULT_NAME) return undefined;
  const cause = `the 401 and OpenAPI would name the cookie '${name}', but the session '${session}' uses '${read.cookieName}'.`;
  return [cause, `Give it name: '${read.cookieName}'.`];
}

/** `name` chooses no session. Taken for that, it would let the users of one session in as those of another. */
function mistaken(session: string, name: string, all: readonly Named[]): [cause: string, fix: string] | undefined {
  if (name === session) return undefined;
  const meant = all.find((one) => one.name !== session && (one.name === name || one.cookieName === name));
  if (meant === undefined) return undefined;
  return [
    `its name '${name}' belongs to the session '${meant.name}', but it reads the session '${session}'.`,
    `'name' only tells clients the cookie's name. Choose the session with session: '${meant.name}'.`,
  ];
}
