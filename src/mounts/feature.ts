import type { Problems, StartupProblem } from '../errors/problems';
import { NotFoundError } from '../errors/statuses';
import type { Stage } from '../pipeline/stage';
import type { Feature, Invoke } from '../routing/feature';
import type { HostPattern } from '../routing/host';
import type { MountedApp } from '../routing/module';
import type { RouteEntry } from '../routing/route-entry';
import { Urls } from '../routing/links/urls';
import { callForwardingApp } from './forward-errors';
import { callListener } from './node-listener';
import { depthOf, evasionTest } from './other-spellings';

/** A mount's handler that has options of its own to check at start-up. */
export interface CheckedHandler {
  check?(where: string): StartupProblem[];
  /** Whether it is another framework's, which routes the path by rules of its own. */
  readonly foreign?: boolean;
  /** What a mount with `forwardErrors` calls in its place, or why there is no such thing. */
  readonly forwarding?: Invoke | Refusal;
}

interface Refusal {
  readonly cause: string;
  readonly fix: string;
}

const THROWS_ANYWAY: Refusal = {
  cause: 'what its handler throws reaches this app without it',
  fix: "Remove 'forwardErrors'. It is for a handler that is an App, or nodeHandler() of an Express app.",
};

export const mounts: Feature = {
  plan({ problems }) {
    const routes: RouteEntry[] = [];
    return (route) => {
      if (route.info.kind !== 'unmatched') routes.push(route);
      if (route.info.kind !== 'mount') return;
      return { inner: entering(route, routes), invoke: route.method ? undefined : planHandler(route, problems) };
    };
  },
};

export interface Mounted {
  readonly app: MountedApp;
  readonly path: string;
  readonly host: HostPattern | undefined;
}

export function mountedApps(routes: readonly RouteEntry[]): Mounted[] {
  return routes
    .filter(({ info, handler }) => info.kind === 'mount' && typeof handler === 'object')
    .map(({ info, handler, host }) => ({
      app: handler as MountedApp,
      host,
      path: info.path === '/' ? '' : encodeURI(info.path),
    }));
}

/** What a module's mount calls. */
function planHandler({ handler, info, forwardErrors }: RouteEntry, problems: Problems): Invoke {
  if (typeof handler === 'function') {
    if (handler.length > 1) {
      const cause = 'its handler takes more than a context, as a Node listener or an Express app does.';
      problems.add('INVALID_ROUTE', info.handler, cause, "Wrap it in nodeHandler() from 'holdfast/web'.");
    }
    problems.addAll((handler as CheckedHandler).check?.(info.handler) ?? []);
    if (!forwardErrors) return handler as Invoke;
    const { forwarding = THROWS_ANYWAY } = handler as CheckedHandler;
    if (typeof forwarding === 'function') return forwarding;
    problems.add('INVALID_ROUTE', info.handler, `it has 'forwardErrors', but ${forwarding.cause}.`, forwarding.fix);
    return handler as Invoke;
  }
  const app = handler as MountedApp;
  if (!(app.urls instanceof Urls)) {
    const fix = "Give an App (await createApp), or nodeHandler(), fetchHandler() or staticFiles() from 'holdfast/web'.";
    problems.add('INVALID_ROUTE', info.handler, 'its handler cannot be mounted.', fix);
  } else if (info.params.length > 0) {
    const cause = `an App is mounted at '${info.host || ''}${info.path}', whose parameters its links could not fill.`;
    problems.add(
      'INVALID_PATH',
      info.handler,
      cause,
      `Mount it at a literal path${info.host ? ', on an exact host' : ''}.`,
    );
  }
  if (forwardErrors) return (ctx) => callForwardingApp(app.handler, ctx);
  // An app holds its own responses, so what it streams is meant to stream.
  return (ctx) => callListener(app.handler, ctx, false);
}

/** Refuses a path that evades a stricter route, and takes the prefix off `ctx.url` for as long as the handler runs. */
function entering(mount: RouteEntry, routes: readonly RouteEntry[]): Stage {
  const prefix = new RegExp(`^(?:/[^/?#]*){${depthOf(mount.info)}}/?`);
  const { handler } = mount;
  const foreign = typeof handler === 'function' ? (handler as CheckedHandler).foreign === true : handler !== undefined;
  const evades = evasionTest(mount, routes, foreign);
  return {
    async intercept(ctx, next) {
      if (evades(ctx)) {
        throw new NotFoundError(`No route matches ${ctx.method} ${ctx.path}.`, { code: 'ROUTE_NOT_FOUND' });
      }
      const { url } = ctx;
      ctx.url = url.replace(prefix, '/');
      try {
        await next(ctx);
      } finally {
        ctx.url = url;
      }
    },
  };
}
