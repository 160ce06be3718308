import { problem, type StartupProblem } from '../../errors/problems';
import {
  areKeys,
  FLAG,
  isCount,
  isHttpName,
  isRecord,
  MIN_KEY_BYTES,
  optional,
  optionProblems,
  type Rules,
} from '../../errors/rules';
import type { CookieOptions } from '../../response/cookies';
import { csrfProblems, type CsrfOptions } from '../csrf';

/** How sessions are kept. */
export interface SessionsOptions {
  /** Secrets of 32 bytes or more. The first seals and all open, so a new key goes in front. */
  readonly keys: readonly (string | Uint8Array)[];
  /** `'cookie'`, the default, seals the data in the cookie. `'server'` keeps it in the `SessionStore`. */
  readonly store?: 'cookie' | 'server';
  /** `name` is `session` by default. `maxAge` is the session's life after its last change: 7 days by default. */
  readonly cookie?: Omit<CookieOptions, 'expires'> & { readonly name?: string };
  /** The options of the CSRF protection that comes with sessions, or `false` for none. */
  readonly csrf?: boolean | CsrfOptions;
}

export const DEFAULT_NAME = 'session';
export const DEFAULT_MAX_AGE = 7 * 24 * 60 * 60 * 1000;

const oneOf = (...values: unknown[]): ((value: unknown) => boolean) => optional((value) => values.includes(value));
const matching = (pattern: RegExp): ((value: unknown) => boolean) =>
  optional((value) => typeof value === 'string' && pattern.test(value));

const RULES: Rules = {
  // Checked apart, because no message may show them.
  keys: [() => true, ''],
  store: [oneOf('cookie', 'server'), "'cookie' or 'server'"],
  cookie: [optional(isRecord), "the cookie's options"],
  csrf: [optional((value) => typeof value === 'boolean' || isRecord(value)), 'false, or { trustedOrigins }'],
};
const COOKIE_RULES: Rules = {
  name: [optional(isHttpName), 'a name without spaces or separators'],
  maxAge: [optional(isCount), 'a whole number of milliseconds above 0'],
  domain: [matching(/^\.?[a-z\d](?:[a-z\d-]{0,61}[a-z\d])?(?:\.[a-z\d](?:[a-z\d-]{0,61}[a-z\d])?)*$/i), 'a host name'],
  path: [matching(/^\/[ -:=-~]*$/), "a path such as '/app'"],
  httpOnly: FLAG,
  secure: FLAG,
  sameSite: [oneOf('strict', 'lax', 'none'), "'strict', 'lax' or 'none'"],
  partitioned: FLAG,
};

export function sessionsProblems(options: SessionsOptions): StartupProblem[] {
  const problems = optionProblems('sessions()', options, RULES);
  const { keys, cookie, csrf } = { ...options };
  if (!areKeys(keys)) {
    const cause = `'keys' must be a list of one or more keys, each of at least ${MIN_KEY_BYTES} bytes.`;
    problems.push(problem('INVALID_KEY', 'sessions()', cause, 'Make one with: openssl rand -base64 32'));
  }
  if (isRecord(cookie)) problems.push(...cookieProblems(cookie));
  if (isRecord(csrf)) problems.push(...csrfProblems('sessions({ csrf })', csrf));
  return problems;
}

function cookieProblems(cookie: NonNullable<SessionsOptions['cookie']>): StartupProblem[] {
  const where = 'sessions({ cookie })';
  const problems = optionProblems(where, cookie, COOKIE_RULES);
  if (problems.length > 0) return problems;
  const { name = DEFAULT_NAME, domain, path = '/', secure, sameSite, partitioned } = cookie;
  if (secure === false && (sameSite === 'none' || partitioned === true || /^__(?:Host|Secure)-/i.test(name))) {
    const cause = 'browsers drop such a cookie unless it is secure.';
    problems.push(problem('INVALID_OPTION', where, cause, "Remove 'secure: false'."));
  }
  if (/^__Host-/i.test(name) && (domain !== undefined || path !== '/')) {
    const cause = 'browsers drop a __Host- cookie that has a domain or a path.';
    problems.push(problem('INVALID_OPTION', where, cause, 'Remove them, or use the prefix __Secure-.'));
  }
  return problems;
}
