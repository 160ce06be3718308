import { inspect } from 'node:util';
import { problem, type StartupProblem } from '../../errors/problems';
import { suggest } from '../../errors/suggestions';
import type { RouteInfo } from '../../pipeline/settings';
import type { Planning } from '../../routing/feature';
import { DEFAULT_NAME } from './options';

/** What start-up knows of one `sessions()`. The plugin provides it as a value, so that the routes' checks find it. */
export class DeclaredSession {
  constructor(
    readonly name: string,
    readonly cookieName: string,
    /** Its CSRF protection, as text that is equal for equal options, if it brings any. */
    readonly csrf: string | undefined,
  ) {}
}

const declared = new WeakMap<Planning, readonly DeclaredSession[]>();

/** There are none if the plugin is missing, or if the check was not given the app's options. */
export function declaredSessions(planning: Planning): readonly DeclaredSession[] {
  const found =
    declared.get(planning) ??
    planning.wiring.providerValues().flatMap(({ value }) => (value instanceof DeclaredSession ? [value] : []));
  declared.set(planning, found);
  return found;
}

/** The cause and the fix, for a name that none of `sessions` has. */
export function unknownSession(name: unknown, sessions: readonly { readonly name: string }[]): [string, string] {
  const names = sessions.map((one) => one.name);
  if (name !== DEFAULT_NAME) return [`no session is named ${inspect(name)}.`, suggest(String(name), names)];
  return ['it names no session, and each sessions() has a name.', `Name one of: ${names.join(', ')}.`];
}

/** By the route table, which is all that the plugins of one app have in common while they are checked. */
const checked = new WeakMap<readonly RouteInfo[], readonly DeclaredSession[]>();

/** What keeps a session from standing beside those that the app lists before it. */
export function clashes(session: DeclaredSession, routes: readonly RouteInfo[]): StartupProblem[] {
  const earlier = checked.get(routes) ?? [];
  checked.set(routes, [...earlier, session]);
  return earlier.flatMap((other) => {
    const found = clash(other, session);
    return found === undefined ? [] : [problem('INVALID_OPTION', 'sessions()', ...found)];
  });
}

function clash(a: DeclaredSession, b: DeclaredSession): [cause: string, fix: string] | undefined {
  if (a.name === b.name) return [`two sessions are named '${a.name}'.`, "Give each its own 'name', or remove one."];
  const both = `the sessions '${a.name}' and '${b.name}'`;
  if (a.cookieName === b.cookieName) {
    return [`${both} both use the cookie '${a.cookieName}'.`, "Give each its own 'cookie.name'."];
  }
  if (a.csrf === undefined || b.csrf === undefined || a.csrf === b.csrf) return undefined;
  return [
    `${both} differ in 'csrf', but one CSRF protection covers all routes.`,
    "Give both the same 'csrf', or remove it from both and add csrf({ trustedOrigins }) to 'plugins'.",
  ];
}
