import type { IncomingHttpHeaders } from 'node:http';
import type { FastifyRequest } from 'fastify';
import { MethodNotAllowedError, NotFoundError } from '../../errors/statuses';
import type { RequestContext } from '../../pipeline/request-context';
import { originForm, pathOf } from '../../pipeline/request-target';
import type { Site } from '../../routing/links/site';
import { isUntidy } from '../../routing/pattern';
import { HTTP_METHODS } from '../../routing/route-table';
import { carriedBack } from './letter-case';
import { relativeReference, showsProxy } from './redirect-location';
import { tidy } from './rewrite';
import type { Router } from './router';

const USUAL_ORDER = ['GET', 'HEAD', 'POST', 'PUT', 'PATCH', 'DELETE'];

type Verdict =
  | { readonly kind: 'options' | 'wrong method'; readonly methods: readonly string[] }
  | { readonly kind: 'redirect'; readonly to: string }
  | { readonly kind: 'not found' };

/** A request that Fastify's router could give to no route. */
export interface Miss {
  readonly method: string;
  /** As it was matched. */
  readonly path: string;
  /** The path and the query before any rewrite. */
  readonly sent: string;
  readonly headers: IncomingHttpHeaders;
}

export function missOf({ method, url, originalUrl, headers }: FastifyRequest, router: Router): Miss {
  return { method, path: pathOf(originForm(url)), sent: originForm(router.rewrite ? originalUrl : url), headers };
}

/** Answers a request that no route takes: OPTIONS, 405, a redirect to the declared form, or 404. */
export function unmatchedHandler(router: Router, site: Site): (ctx: RequestContext) => void {
  const { autoOptions = true, redirectStatus } = router.given;
  return ({ method, path, request, response }) => {
    const miss = missOf(request, router);
    const verdict = verdictOn(miss, router);
    if (verdict.kind === 'not found') {
      const host = router.hosts.isEmpty ? '' : ` on the host '${router.hostOf(miss.headers)}'`;
      throw new NotFoundError(`No route matches ${method} ${path}${host}.`, { code: 'ROUTE_NOT_FOUND' });
    }
    if (verdict.kind === 'redirect') {
      const from = pathOf(miss.sent);
      // A proxy may have taken a prefix off the path. If that is not known, only a relative reference keeps it.
      const mayLosePrefix = site.prefix(request.raw) === '' && showsProxy(request.raw);
      const to = mayLosePrefix ? relativeReference(from, verdict.to) : site.base(request.raw) + verdict.to;
      // A browser reads a backslash as a slash, and two slashes as another host.
      const location = to.replaceAll('\\', '%5C') + miss.sent.slice(from.length);
      response.redirect(location, redirectStatus ?? (method === 'GET' || method === 'HEAD' ? 301 : 308));
      return;
    }
    const headers = { allow: allowHeader(verdict.methods, autoOptions) };
    if (verdict.kind === 'options') response.header('allow', headers.allow);
    else throw new MethodNotAllowedError(`${path} does not take ${method}.`, { code: 'METHOD_NOT_ALLOWED', headers });
  };
}

export function verdictOn(miss: Miss, router: Router): Verdict {
  const { method, path } = miss;
  const { autoOptions = true, methodNotAllowed = true } = router.given;
  const host = router.hostOf(miss.headers);
  // If something takes this request, it has handed it back with `reply.callNotFound()`.
  const declined = router.takerOf(method, path, host);
  if (declined === 'route') return { kind: 'not found' };
  const methods = router.methodsAt(path, host);
  if (methods.length > 0 && autoOptions && method === 'OPTIONS') return { kind: 'options', methods };
  const takes = ({ matched }: Variant): boolean => {
    const taker = router.takerOf(method, matched, host);
    return taker === 'route' || (taker !== undefined && declined === undefined);
  };
  const knownElsewhere = ({ matched }: Variant): boolean => router.methodsAt(matched, host).length > 0;
  const variantsFor = variants(miss, router, host);
  const to =
    variantsFor([method]).find(takes) ??
    (methods.length === 0 && methodNotAllowed ? variantsFor(HTTP_METHODS).find(knownElsewhere) : undefined);
  if (to !== undefined) return { kind: 'redirect', to: to.path };
  return methods.length > 0 && methodNotAllowed ? { kind: 'wrong method', methods } : { kind: 'not found' };
}

function allowHeader(methods: readonly string[], autoOptions: boolean): string {
  const usual = USUAL_ORDER.filter((method) => methods.includes(method));
  const others = methods.filter((method) => !usual.includes(method) && method !== 'OPTIONS');
  return [...usual, ...others, ...(autoOptions || methods.includes('OPTIONS') ? ['OPTIONS'] : [])].join(', ');
}

/** A path that a client could send, and what the router would then be given. */
interface Variant {
  readonly path: string;
  readonly matched: string;
}

/** The other spellings of a path that a redirect may lead to, the closest first. Their case goes by some methods' routes. */
function variants(miss: Miss, router: Router, host: string): (methods: readonly string[]) => Variant[] {
  const { cleanPath = true, trailingSlash = 'redirect', caseSensitive } = router.given;
  const from = pathOf(miss.sent);
  const query = miss.sent.slice(from.length);
  const variantsOf = (paths: readonly string[]): Variant[] => {
    const found: Variant[] = [];
    for (const path of paths) {
      const isOther = path !== from && path.startsWith('/') && !path.startsWith('//');
      const matched = isOther ? router.tryRewrite(path + query, miss.headers) : undefined;
      if (matched !== undefined) found.push({ path, matched: pathOf(matched) });
    }
    return found;
  };
  const clean = cleanPath !== false && isUntidy(from) ? tidy(from) : from;
  const toggled = clean.endsWith('/') ? clean.slice(0, -1) : `${clean}/`;
  const spellings = variantsOf(trailingSlash === 'redirect' ? [clean, toggled] : [clean]);
  if (caseSensitive !== 'redirect') return () => spellings;
  const uncased = clean === from ? [{ path: from, matched: miss.path }, ...spellings] : spellings;
  return (methods) => {
    const recased = uncased.flatMap(({ path, matched }) => {
      const declared = new Set(methods.flatMap((method) => router.declaredSpelling(method, matched, host) ?? []));
      return [...declared].map((one) => carriedBack(path, matched, one));
    });
    return [...spellings, ...variantsOf(recased)];
  };
}
