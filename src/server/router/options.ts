import type { IncomingHttpHeaders } from 'node:http';
import type { Matching } from '../../routing/pattern';

export interface RouterOptions {
  /** What to do about a trailing slash that differs from the declared path's. The default is `'redirect'`. */
  readonly trailingSlash?: 'redirect' | 'ignore' | 'strict';
  /** Redirects `//a` and `/a/../b` when the clean path matches. On by default. `'serve'` needs no redirect. */
  readonly cleanPath?: boolean | 'serve';
  /** By default 301 for GET and HEAD, else 308. */
  readonly redirectStatus?: 301 | 302 | 303 | 307 | 308;
  /** On by default. `'redirect'` sends another spelling to the declared one. */
  readonly caseSensitive?: boolean | 'redirect';
  /** Gives the path and query to match in place of `url`, or nothing to keep it. It may be asked more than once. */
  readonly rewrite?: (url: string, headers: IncomingHttpHeaders) => string | undefined;
  /** Answers 405 instead of 404 for another method of a known path. On by default. */
  readonly methodNotAllowed?: boolean;
  /** Answers OPTIONS of a known path. On by default. */
  readonly autoOptions?: boolean;
}

/** Which paths count as the same. Two that redirect to each other's spelling do. */
export function matchingOf(options: RouterOptions | undefined): Matching {
  return {
    caseSensitive: (options?.caseSensitive ?? true) === true,
    ignoreTrailingSlash: options?.trailingSlash === 'ignore',
  };
}
