import type { IncomingHttpHeaders, IncomingMessage } from 'node:http';
import { pathOf } from '../../pipeline/request-target';
import { hostNameOf } from '../../routing/host';
import type { OutsideLink } from '../../routing/links/outside-links';
import type { Site } from '../../routing/links/site';
import { routerPath } from '../../routing/pattern';
import type { Router } from './router';
import { Tree } from './tree';
import { verdictOn } from './unmatched';

/**
 * Gives the function that puts a proxy's prefix before a `Location` which names one of the app's own paths. It leaves
 * alone whatever `Urls` can give, and a path that the app does not serve, which is meant for its neighbour.
 */
export function prefixedLocation(
  site: Site,
  router: Router,
  links: readonly OutsideLink[],
): (location: string, request: IncomingMessage) => string {
  const onThisHost = links.filter(({ host }) => host === undefined);
  const patterns = onThisHost.map(({ pattern }) => ({
    methods: ['GET'],
    url: routerPath(pattern),
    constrained: false,
  }));
  const outside = patterns.length === 0 ? undefined : new Tree([], patterns, { maxParamLength: Infinity });
  return (location, request) => {
    // The app that has the mount sees the response next.
    const prefix = site.mountedAt === undefined ? site.prefix(request) : '';
    if (prefix === '' || !/^\/(?![/\\])/.test(location) || outside?.find('GET', location)) return location;
    const below = `${pathOf(location)}/`.startsWith(`${prefix}/`) ? location.slice(prefix.length) : undefined;
    if (below !== undefined && serves(router, below.replace(/^\/?/, '/'), request.headers)) return location;
    return serves(router, location, request.headers) ? prefix + location : location;
  };
}

function serves(router: Router, sent: string, headers: IncomingHttpHeaders): boolean {
  const url = router.tryRewrite(sent, headers);
  if (url === undefined) return false;
  const [path, host] = [pathOf(url), hostNameOf(headers)];
  if (router.takerOf('GET', path, host) !== undefined || router.methodsAt(path, host).length > 0) return true;
  return verdictOn({ method: 'GET', path, sent, headers }, router).kind === 'redirect';
}
