import type { IncomingHttpHeaders, IncomingMessage } from 'node:http';
import { unescape } from 'node:querystring';
import { pathOf } from '../../pipeline/request-target';
import type { OutsideLink } from '../../routing/links/outside-links';
import type { Site } from '../../routing/links/site';
import { templateOf, type Pattern } from '../../routing/pattern';
import type { Router } from './router';
import { verdictOn } from './unmatched';

/**
 * Gives the function that puts a proxy's prefix before a `Location` which names one of the app's own paths. It leaves
 * alone one that has the prefix, and one that is meant for a neighbour: the app does not serve it, or `links` names it.
 */
export function prefixedLocation(
  site: Site,
  router: Router,
  links: readonly OutsideLink[],
): (location: string, request: IncomingMessage) => string {
  const onThisHost = links.filter(({ host }) => host === undefined);
  const isOutside = (path: string, headers: IncomingHttpHeaders): boolean => {
    const fitting = onThisHost.filter(({ pattern }) => fits(pattern, path));
    if (fitting.length === 0) return false;
    const own = router.templateAt('GET', path, router.hostOf(headers));
    return own === undefined || fitting.some(({ pattern }) => looseness(templateOf(pattern)) <= looseness(own));
  };
  return (location, request) => {
    // The app that has the mount sees the response next.
    const prefix = site.mountedAt === undefined ? site.prefix(request) : '';
    if (prefix === '' || !/^\/(?![/\\])/.test(location)) return location;
    if (isOutside(pathOf(location), request.headers)) return location;
    const below = `${pathOf(location)}/`.startsWith(`${prefix}/`) ? location.slice(prefix.length) : undefined;
    if (below !== undefined && serves(router, below.replace(/^\/?/, '/'), request.headers)) return location;
    return serves(router, location, request.headers) ? prefix + location : location;
  };
}

function fits({ segments }: Pattern, path: string): boolean {
  const parts = path.split('/').slice(1);
  const fitsInLength =
    segments.at(-1)?.kind === 'wildcard' ? parts.length >= segments.length : parts.length === segments.length;
  return (
    fitsInLength &&
    segments.every((segment, index) => {
      const part = unescape(parts[index] ?? '');
      if (segment.kind === 'literal') return part === unescape(segment.text);
      return segment.kind === 'wildcard' || (part !== segment.suffix && part.endsWith(segment.suffix));
    })
  );
}

/** Orders the templates that fit one path as the router would: a literal, then a parameter, then a wildcard. */
function looseness(template: string): string {
  return template
    .split('/')
    .map((segment) => (segment.startsWith('*') ? 2 : Number(segment.startsWith(':'))))
    .join('');
}

function serves(router: Router, sent: string, headers: IncomingHttpHeaders): boolean {
  const url = router.tryRewrite(sent, headers);
  if (url === undefined) return false;
  const [path, host] = [pathOf(url), router.hostOf(headers)];
  if (router.takerOf('GET', path, host) !== undefined || router.methodsAt(path, host).length > 0) return true;
  return verdictOn({ method: 'GET', path, sent, headers }, router).kind === 'redirect';
}
