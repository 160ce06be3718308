import { problem, type StartupProblem } from '../../errors/problems';
import {
  areKeys,
  isHttpName,
  isRecord,
  MIN_KEY_BYTES,
  optional,
  optionProblems,
  type Rule,
  type Rules,
} from '../../errors/rules';
import { csrfProblems, type CsrfOptions } from '../csrf';
import { COOKIE_RULES, dropProblems, oneOf, type SessionCookieOptions } from './cookie';

/** How sessions are kept. */
export interface SessionsOptions {
  /** What `@Session(name)` and `sessionOf` call it, in an app with several. The default is `session`. */
  readonly name?: string;
  /** Secrets of 32 bytes or more. The first seals and all open, so a new key goes in front. */
  readonly keys: readonly (string | Uint8Array)[];
  /** `'cookie'`, the default, seals the data in the cookie. `'server'` keeps it in the `SessionStore`. */
  readonly store?: 'cookie' | 'server';
  /** `name` is the session's by default. `maxAge` is 7 days by default, and so is the session's life if it is `false`. */
  readonly cookie?: SessionCookieOptions & { readonly name?: string };
  /** The options of the CSRF protection that comes with sessions, or `false` for none. */
  readonly csrf?: boolean | CsrfOptions;
}

export const DEFAULT_NAME = 'session';

const NAME: Rule = [optional(isHttpName), 'a name without spaces or separators'];
const RULES: Rules = {
  name: NAME,
  // Checked apart, because no message may show them.
  keys: [() => true, ''],
  store: [oneOf('cookie', 'server'), "'cookie' or 'server'"],
  cookie: [optional(isRecord), "the cookie's options"],
  csrf: [optional((value) => typeof value === 'boolean' || isRecord(value)), 'false, or { trustedOrigins }'],
};

/** The names of a session and of its cookie. It takes options that have problems too. */
export function namesOf(options: SessionsOptions): { name: string; cookieName: string } {
  const { name: given, cookie } = { ...options };
  const name = typeof given === 'string' ? given : DEFAULT_NAME;
  return { name, cookieName: typeof cookie?.name === 'string' ? cookie.name : name };
}

export function sessionsProblems(options: SessionsOptions): StartupProblem[] {
  const { name, cookieName } = namesOf(options);
  const where = (key?: string): string => {
    const shown = [name === DEFAULT_NAME ? [] : `name: '${name}'`, key ?? []].flat().join(', ');
    return shown === '' ? 'sessions()' : `sessions({ ${shown} })`;
  };
  const problems = optionProblems(where(), options, RULES);
  const { keys, cookie, csrf } = { ...options };
  if (!areKeys(keys)) {
    const cause = `'keys' must be a list of one or more keys, each of at least ${MIN_KEY_BYTES} bytes.`;
    problems.push(problem('INVALID_KEY', where(), cause, 'Make one with: openssl rand -base64 32'));
  }
  if (isRecord(cookie)) {
    const wrong = optionProblems(where('cookie'), cookie, { name: NAME, ...COOKIE_RULES });
    problems.push(...(wrong.length > 0 ? wrong : dropProblems(where('cookie'), cookieName, cookie)));
  }
  if (isRecord(csrf)) problems.push(...csrfProblems(where('csrf'), csrf));
  return problems;
}
