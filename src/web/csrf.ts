import type { Plugin } from '../app/plugin';
import type { StartupProblem } from '../errors/problems';
import { listOf, optional, optionProblems } from '../errors/rules';
import { ForbiddenError } from '../errors/statuses';
import type { Context } from '../pipeline/context';
import { defineInterceptor, type Interceptor } from '../pipeline/interceptor';
import type { RouteInfo } from '../pipeline/settings';
import { originMatcher, originProblems } from './origins';

/** Who else may send requests that change something. */
export interface CsrfOptions {
  /** Exact origins, or patterns such as `https://*.example.com` and `http://localhost:*`. */
  readonly trustedOrigins?: readonly string[];
}

const SAFE_METHODS = new Set(['GET', 'HEAD', 'OPTIONS']);
const ORIGINS = [optional(listOf((one) => typeof one === 'string')), 'a list of origins'] as const;

/**
 * Refuses, with a 403, an unsafe request that a page of another origin made a browser send. Forms need no token.
 * `@Meta('csrf', false)` exempts a route.
 *
 * @example
 * await createApp(AppModule, { plugins: [csrf({ trustedOrigins: ['https://app.example.com'] })] });
 */
export function csrf(options: CsrfOptions = {}): Plugin {
  const problems = csrfProblems('csrf()', options);
  return {
    name: 'csrf',
    check: () => problems,
    outerInterceptors: [csrfInterceptor(problems.length === 0 ? options : {})],
  };
}

export function csrfProblems(where: string, options: CsrfOptions): StartupProblem[] {
  const problems = optionProblems(where, options, { trustedOrigins: ORIGINS });
  return problems.length > 0 ? problems : originProblems(where, options.trustedOrigins ?? []);
}

/** Without `options` it is only a default, and leaves the decision to a `csrf()` that the app lists itself. */
export function csrfInterceptor(
  options: CsrfOptions | undefined,
  appliesTo: (route: RouteInfo) => boolean = () => true,
): Interceptor {
  const trusts = originMatcher(options?.trustedOrigins ?? []);
  const yields = ({ route: { chain } }: Context): boolean =>
    options === undefined && chain.indexOf('csrf') !== chain.lastIndexOf('csrf');
  return defineInterceptor({
    name: 'csrf',
    description: 'Refuses unsafe requests from other origins.',
    appliesTo: (route) => route.kind !== 'unmatched' && route.meta.csrf !== false && appliesTo(route),
    intercept(ctx, next) {
      if (!SAFE_METHODS.has(ctx.method) && isCrossOrigin(ctx) && !trusts(ctx.headers.origin ?? '') && !yields(ctx)) {
        throw new ForbiddenError('The request came from a page of another origin, which is not trusted.', {
          code: 'CROSS_SITE_REQUEST',
        });
      }
      // The route waits for the rest and takes its error all the same, and this way it stays synchronous.
      void next();
    },
  });
}

function isCrossOrigin({ headers, secure }: Context): boolean {
  const { origin, 'sec-fetch-site': site } = headers;
  if (site !== undefined) return site !== 'same-origin' && site !== 'none';
  // With neither header it is no browser, so it has no one else's cookies.
  if (origin === undefined) return false;
  const host = String(headers[':authority'] ?? headers.host).toLowerCase();
  // A proxy that ends TLS may not be trusted to say so, and then an HTTPS page arrives as plain HTTP.
  if (origin === `https://${host.replace(/:443$/, '')}`) return false;
  return secure || origin !== `http://${host.replace(/:80$/, '')}`;
}
