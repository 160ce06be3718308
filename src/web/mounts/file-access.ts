import { posix } from 'node:path';
import { unescape } from 'node:querystring';
import { mayRefuseOthers } from '../../mounts/guarded';
import { depthOf, isStricter } from '../../mounts/other-spellings';
import { outersOf } from '../../pipeline/mounted-commit';
import type { RequestContext } from '../../pipeline/request-context';
import { originForm, pathOf } from '../../pipeline/request-target';
import { entryOf } from '../../routing/route-entry';

/** Whether another client might be refused the file that `handler` is about to send. */
export function dependsOnWhoAsks(ctx: RequestContext, handler: unknown): boolean {
  // A function that calls the handler may have checked anything first.
  if (entryOf(ctx.route)?.handler !== handler) return true;
  return mayRefuseOthers(ctx);
}

/** Whether the request is another spelling of a path that the router gives to a different route. */
export function spellsOtherRoute(ctx: RequestContext): boolean {
  const plain = encodePath(posix.normalize(unescape(ctx.path)));
  return plain !== ctx.path && isRoutedElsewhere(ctx, plain);
}

function isRoutedElsewhere(ctx: RequestContext, path: string): boolean {
  return (
    ctx.route.kind === 'mount' &&
    ctx.runtime.app.routing.routeAt('GET', prefixOf(ctx) + path, ctx.headers) !== ctx.route
  );
}

/** Whether a stricter route, of this app or of one around it, has the URL of `file`, a path from the mount's root. */
export function belongsToStricterRoute(ctx: RequestContext, file: string): boolean {
  let path = encodePath(file);
  if (path === ctx.path) return false;
  // On a disk that ignores case this is one more spelling, which must not get round a route of any kind.
  const recased = file !== unescape(ctx.path) && file.toLowerCase() === unescape(ctx.path).toLowerCase();
  if (recased && isRoutedElsewhere(ctx, path)) return true;
  for (const level of [ctx, ...outersOf(ctx.request.raw)]) {
    if (level.route.kind !== 'mount') return false;
    const { app } = level.runtime;
    const route = app.routing.routeAt('GET', (path = prefixOf(level) + path), level.headers);
    // A route such as `/:id` beside a site is not meant for the site's own index.
    const incidental = ctx.path === '/' && route?.path.endsWith('/index.html') === false;
    if (route !== undefined && !incidental && isStricter(app, route, level.route)) return true;
  }
  return false;
}

function prefixOf({ request, route }: RequestContext): string {
  return pathOf(originForm(request.url))
    .split('/', depthOf(route) + 1)
    .join('/');
}

function encodePath(path: string): string {
  return encodeURI(path).replace(/[?#]/g, encodeURIComponent);
}
