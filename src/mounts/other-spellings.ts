import { unescape } from 'node:querystring';
import type { AppState } from '../pipeline/app-state';
import type { RequestContext } from '../pipeline/request-context';
import type { RouteInfo } from '../pipeline/settings';
import type { Pattern } from '../routing/pattern';
import type { RouteEntry } from '../routing/route-entry';

type Segment = Pattern['segments'][number];

/** A route that is guarded in a way that the mount is not. */
interface Rival {
  readonly entry: RouteEntry;
  /** Without the empty one of a trailing slash. */
  readonly segments: readonly Segment[];
  /** The folded text of each literal. */
  readonly literals: readonly (string | undefined)[];
}

/** Where a path is split by a router, by a file server, by a URL parser, and by a file server on Windows. */
const SEPARATORS = [/\//, /\/|%2f/i, /[/\\]/, /[/\\]|%2f|%5c/i];
const DISPUTED_SEPARATOR = /\\|%2f|%5c/i;
const GOES_UP = /(?:[/\\]|%2f|%5c)(?:\.|%2e){2}(?:[/\\]|%2f|%5c|$)/i;
const NOT_PLAIN = /[%\\]|\/[/.]/;

/** Whether `route` has a guard that a request to `mount` has not passed. */
export function isStricter(app: AppState, route: RouteInfo, mount: RouteInfo): boolean {
  const passed = app.routing.guardsOf(mount);
  return app.routing.guardsOf(route).some((guard) => !passed.includes(guard));
}

/** How many segments a mount's prefix has. */
export function depthOf({ path }: RouteInfo): number {
  return path === '/' ? 0 : path.split('/').length - 1;
}

/**
 * The router gives `/f/private%2Fa` and `/f/PRIVATE/a` to a mount at `/f`, whose handler may read either as
 * `/f/private/a`. The result tells whether a request spells the path of a stricter route in such a way.
 *
 * @param lenient Whether the handler may also overlook letter case and the end of a segment, as other routers do.
 */
export function evasionTest(
  mount: RouteEntry,
  routes: readonly RouteEntry[],
  lenient: boolean,
): (ctx: RequestContext) => boolean {
  const depth = depthOf(mount.info);
  let rivals: Rival[] | undefined;
  return ({ runtime: { app }, method, path, headers }) => {
    // A route's guards are known only once every route has been planned.
    rivals ??= routes.filter((one) => liesBelow(one, mount) && isStricter(app, one.info, mount.info)).map(rivalOf);
    if (rivals.length === 0 || !(lenient || NOT_PLAIN.test(path))) return false;
    // Handlers disagree on what `..` takes back, so it may lead anywhere.
    if (GOES_UP.test(path)) return true;
    const parts = path.split('/').slice(1);
    const prefix = parts.slice(0, depth);
    const rest = parts.slice(depth).join('/');
    for (const separator of DISPUTED_SEPARATOR.test(rest) ? SEPARATORS : ['/']) {
      const names = [...prefix, ...rest.split(separator)].map((part) => unescape(part)).filter(isName);
      const folded = names.map(fold);
      for (const rival of rivals) {
        const spelled = spelledAs(rival, names, folded);
        const route = spelled === undefined ? undefined : app.routing.routeAt(method, spelled, headers);
        if (route !== undefined && isStricter(app, route, mount.info)) return true;
      }
    }
    return false;
  };
}

function isName(part: string): boolean {
  return part !== '' && part !== '.';
}

/** A name without what some router or file system ignores in it. */
function fold(name: string): string {
  let end = name.includes(';') ? name.indexOf(';') : name.length;
  while (name[end - 1] === '.' || name[end - 1] === ' ') end--;
  return name.slice(0, end).normalize().toLowerCase();
}

function liesBelow({ pattern, host }: RouteEntry, mount: RouteEntry): boolean {
  return mount.pattern.segments.slice(0, depthOf(mount.info)).every((own, index) => {
    const other = pattern.path === '/' ? undefined : pattern.segments[index];
    if (own.kind !== 'literal') return other !== undefined;
    if (other?.kind === 'literal') return fold(other.text) === fold(own.text);
    // The router prefers the mount's literal, unless the host or an earlier segment has decided for the route.
    return other !== undefined && (host !== undefined || mount.pattern.params.length > 0);
  });
}

function rivalOf(entry: RouteEntry): Rival {
  const segments = entry.pattern.segments.filter((one) => one.kind !== 'literal' || one.text !== '');
  return { entry, segments, literals: segments.map((one) => (one.kind === 'literal' ? fold(one.text) : undefined)) };
}

/** The path in the spelling that the router would give to `rival`, if the names fit it. */
function spelledAs({ entry, segments, literals }: Rival, names: string[], folded: string[]): string | undefined {
  const { kind, path } = entry.info;
  const wild = segments.at(-1)?.kind === 'wildcard';
  const fixed = segments.length - (wild ? 1 : 0);
  // A file server answers for a folder with its index.
  if (names.length === fixed - 1 && names.length > 0 && literals.at(-1) === 'index.html')
    return spelledAs({ entry, segments, literals }, [...names, 'index.html'], [...folded, 'index.html']);
  if (wild || kind === 'mount' ? names.length < fixed : names.length !== fixed) return undefined;
  if (literals.some((literal, index) => literal !== undefined && literal !== folded[index])) return undefined;
  const parts = names.map((name, index) => {
    const segment = segments[index];
    if (segment?.kind === 'literal') return encodeURI(segment.text);
    const suffix = segment?.kind === 'param' ? segment.suffix : '';
    return encodeURIComponent(name) + (suffix !== '' && folded[index]?.endsWith(fold(suffix)) ? encodeURI(suffix) : '');
  });
  const slash = parts.length > 0 && parts.length === fixed && (wild || path.endsWith('/'));
  return `/${parts.join('/')}${slash ? '/' : ''}`;
}
