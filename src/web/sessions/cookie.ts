import { problem, type StartupProblem } from '../../errors/problems';
import { FLAG, isCount, isRecord, optional, optionProblems, type Rules } from '../../errors/rules';
import type { CookieOptions } from '../../response/cookies';

/** The attributes of a session's cookie. */
export interface SessionCookieOptions extends Omit<CookieOptions, 'expires' | 'maxAge'> {
  /** The session's life after its last change, in milliseconds. `false` makes a cookie that ends with the browser. */
  readonly maxAge?: number | false;
}

const DEFAULT_MAX_AGE = 7 * 24 * 60 * 60 * 1000;

export const oneOf = (...values: unknown[]): ((value: unknown) => boolean) =>
  optional((value) => values.includes(value));
const matching = (pattern: RegExp): ((value: unknown) => boolean) =>
  optional((value) => typeof value === 'string' && pattern.test(value));

export const COOKIE_RULES: Rules = {
  maxAge: [
    optional((value) => value === false || isCount(value)),
    'a whole number of milliseconds above 0, or false for a cookie that ends with the browser',
  ],
  domain: [matching(/^\.?[a-z\d](?:[a-z\d-]{0,61}[a-z\d])?(?:\.[a-z\d](?:[a-z\d-]{0,61}[a-z\d])?)*$/i), 'a host name'],
  path: [matching(/^\/[ -:=-~]*$/), "a path such as '/app'"],
  httpOnly: FLAG,
  secure: FLAG,
  sameSite: [oneOf('strict', 'lax', 'none'), "'strict', 'lax' or 'none'"],
  partitioned: FLAG,
};

/** The ways in which options that are each right make a cookie that browsers drop. */
export function dropProblems(where: string, name: string, options: SessionCookieOptions): StartupProblem[] {
  const problems: StartupProblem[] = [];
  const { domain, path = '/', secure, sameSite, partitioned } = options;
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

export function areCookieOptions(value: unknown): value is SessionCookieOptions {
  return isRecord(value) && optionProblems('', value, COOKIE_RULES).length === 0;
}

/** One plugin's cookie. `own` stands for the options of one visitor's session, which go over the plugin's. */
export class SessionCookie {
  readonly #options: SessionCookieOptions;

  constructor(
    readonly name: string,
    options: SessionCookieOptions,
  ) {
    this.#options = { ...options, maxAge: options.maxAge ?? DEFAULT_MAX_AGE };
  }

  attributes(own: SessionCookieOptions | undefined): CookieOptions {
    const { maxAge, ...rest } = { ...this.#options, ...own };
    return maxAge === false ? rest : { ...rest, maxAge };
  }

  /** How long the server honours the session. Nothing tells it that a browser has closed, so there is always an end. */
  lifetime(own: SessionCookieOptions | undefined): number {
    return [own?.maxAge, this.#options.maxAge].find(isCount) ?? DEFAULT_MAX_AGE;
  }

  /** Whether a browser takes the two for one cookie, so that setting one replaces the other. */
  isSame(a: SessionCookieOptions | undefined, b: SessionCookieOptions | undefined): boolean {
    return a === b || placeOf(this.attributes(a)) === placeOf(this.attributes(b));
  }

  /** `own` with `changes`, or nothing if no option is left. It throws for a bad option. */
  change(own: SessionCookieOptions | undefined, changes: SessionCookieOptions): SessionCookieOptions | undefined {
    const where = 'session.cookie()';
    refuse(optionProblems(where, changes, COOKIE_RULES));
    const merged = { ...own, ...changes };
    // In one order, so that equal options have equal JSON.
    const given = Object.keys(COOKIE_RULES)
      .map((key): [string, unknown] => [key, Reflect.get(merged, key)])
      .filter(([, value]) => value !== undefined);
    const changed = given.length === 0 ? undefined : Object.fromEntries(given);
    refuse(dropProblems(where, this.name, this.attributes(changed)));
    return changed;
  }
}

function placeOf({ domain = '', path = '/', partitioned = false }: CookieOptions): string {
  return [domain.replace(/^\./, '').toLowerCase(), path, partitioned].join(';');
}

function refuse(problems: readonly StartupProblem[]): void {
  if (problems.length > 0) throw new TypeError(problems.map(({ message }) => message).join('\n'));
}
