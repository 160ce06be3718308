import { MethodNotAllowedError, NotFoundError } from '../errors/statuses';
import type { RequestContext } from '../pipeline/request-context';
import { isUntidy } from '../routing/pattern';
import type { Urls } from '../routing/urls';
import type { Router, RouterOptions } from './router';

const USUAL_ORDER = ['GET', 'HEAD', 'POST', 'PUT', 'PATCH', 'DELETE'];

/** Answers a request that no route takes: OPTIONS, 405, a redirect to the declared form, or 404. */
export function unmatchedHandler(router: Router, urls: Urls, options: RouterOptions): (ctx: RequestContext) => void {
  const { autoOptions = true, methodNotAllowed = true, redirectStatus } = options;
  return (ctx) => {
    const { method, path, response } = ctx;
    const methods = router.methodsAt(path).filter((known) => known !== method);
    if (methods.length > 0 && autoOptions && method === 'OPTIONS') {
      response.header('allow', allowHeader(methods, true));
      return;
    }
    const others = variants(path, options).map((to) => ({ to, methods: router.methodsAt(to) }));
    const target =
      others.find((other) => other.methods.includes(method)) ??
      (methods.length === 0 ? others.find((other) => other.methods.length > 0 && methodNotAllowed) : undefined);
    if (target !== undefined) {
      // A browser reads a backslash as a slash, and two slashes as another host.
      const location = urls.base() + target.to.replaceAll('\\', '%5C') + ctx.url.slice(path.length);
      response.redirect(location, redirectStatus ?? (method === 'GET' || method === 'HEAD' ? 301 : 308));
      return;
    }
    if (methods.length === 0 || !methodNotAllowed) {
      throw new NotFoundError(`No route matches ${method} ${path}.`, { code: 'ROUTE_NOT_FOUND' });
    }
    const headers = { allow: allowHeader(methods, autoOptions) };
    throw new MethodNotAllowedError(`${path} does not take ${method}.`, { code: 'METHOD_NOT_ALLOWED', headers });
  };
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
