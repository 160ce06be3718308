import { MethodNotAllowedError, NotFoundError } from '../../errors/statuses';
import type { RequestContext } from '../../pipeline/request-context';
import { isUntidy } from '../../routing/pattern';
import type { Urls } from '../../routing/links/urls';
import { relativeReference, showsProxy } from './redirect-location';
import type { Router, RouterOptions } from './router';

const USUAL_ORDER = ['GET', 'HEAD', 'POST', 'PUT', 'PATCH', 'DELETE'];

type Verdict =
  | { readonly kind: 'options' | 'wrong method'; readonly methods: readonly string[] }
  | { readonly kind: 'redirect'; readonly to: string }
  | { readonly kind: 'not found' };

/** Answers a request that no route takes: OPTIONS, 405, a redirect to the declared form, or 404. */
export function unmatchedHandler(router: Router, urls: Urls, options: RouterOptions): (ctx: RequestContext) => void {
  const { autoOptions = true, redirectStatus } = options;
  return (ctx) => {
    const { method, path, response } = ctx;
    const verdict = verdictOn(method, path, router, options);
    if (verdict.kind === 'not found') {
      throw new NotFoundError(`No route matches ${method} ${path}.`, { code: 'ROUTE_NOT_FOUND' });
    }
    if (verdict.kind === 'redirect') {
      // A proxy may have taken a prefix off the path, which only a relative reference keeps.
      const to = showsProxy(ctx.request.raw) ? relativeReference(path, verdict.to) : urls.base() + verdict.to;
      // A browser reads a backslash as a slash, and two slashes as another host.
      const location = to.replaceAll('\\', '%5C') + ctx.url.slice(path.length);
      response.redirect(location, redirectStatus ?? (method === 'GET' || method === 'HEAD' ? 301 : 308));
      return;
    }
    const headers = { allow: allowHeader(verdict.methods, autoOptions) };
    if (verdict.kind === 'options') response.header('allow', headers.allow);
    else throw new MethodNotAllowedError(`${path} does not take ${method}.`, { code: 'METHOD_NOT_ALLOWED', headers });
  };
}

export function verdictOn(method: string, path: string, router: Router, options: RouterOptions): Verdict {
  const { autoOptions = true, methodNotAllowed = true } = options;
  // If something takes this request, it has handed it back with `reply.callNotFound()`.
  const declined = router.takerOf(method, path);
  if (declined === 'route') return { kind: 'not found' };
  const methods = router.methodsAt(path);
  if (methods.length > 0 && autoOptions && method === 'OPTIONS') return { kind: 'options', methods };
  const others = variants(path, options);
  const takes = (to: string): boolean => {
    const taker = router.takerOf(method, to);
    return taker === 'route' || (taker !== undefined && declined === undefined);
  };
  const knownElsewhere = (to: string): boolean => methodNotAllowed && router.methodsAt(to).length > 0;
  const to = others.find(takes) ?? (methods.length === 0 ? others.find(knownElsewhere) : undefined);
  if (to !== undefined) return { kind: 'redirect', to };
  return methods.length > 0 && methodNotAllowed ? { kind: 'wrong method', methods } : { kind: 'not found' };
}

function allowHeader(methods: readonly string[], autoOptions: boolean): string {
  const usual = USUAL_ORDER.filter((method) => methods.includes(method));
  const others = methods.filter((method) => !usual.includes(method) && method !== 'OPTIONS');
  return [...usual, ...others, ...(autoOptions || methods.includes('OPTIONS') ? ['OPTIONS'] : [])].join(', ');
}

/** The other spellings of a path that a redirect may lead to, the closest first. */
function variants(path: string, { cleanPath = true, trailingSlash = 'redirect' }: RouterOptions): string[] {
  const clean = cleanPath && isUntidy(path) ? tidy(path) : path;
  const toggled = clean.endsWith('/') ? clean.slice(0, -1) : `${clean}/`;
  const spellings = trailingSlash === 'redirect' ? [clean, toggled] : [clean];
  return spellings.filter((to) => to !== path && to.startsWith('/') && !to.startsWith('//'));
}

function tidy(path: string): string {
  const kept: string[] = [];
  let endsInSlash = false;
  for (const segment of path.split('/')) {
    const dots = segment.replace(/%2e/gi, '.');
    endsInSlash = dots === '' || dots === '.' || dots === '..';
    if (dots === '..') kept.pop();
    else if (!endsInSlash) kept.push(segment);
  }
  return `/${kept.join('/')}${endsInSlash && kept.length > 0 ? '/' : ''}`;
}
