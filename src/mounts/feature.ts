import type { Problems, StartupProblem } from '../errors/problems';
import type { Stage } from '../pipeline/stage';
import type { Feature, Invoke } from '../routing/feature';
import type { MountedApp } from '../routing/module';
import type { RouteEntry } from '../routing/route-entry';
import { Urls } from '../routing/urls';
import { callListener } from './node-listener';

/** A mount's handler that has options of its own to check at start-up. */
export interface CheckedHandler {
  check?(where: string): StartupProblem[];
}

export const mounts: Feature = {
  plan:
    ({ problems }) =>
    (route) => {
      if (route.info.kind !== 'mount') return;
      return { inner: strippingPrefix(route), invoke: route.method ? undefined : planHandler(route, problems) };
    },
};

export interface Mounted {
  readonly app: MountedApp;
  readonly path: string;
}

export function mountedApps(routes: readonly RouteEntry[]): Mounted[] {
  return routes
    .filter(({ info, handler }) => info.kind === 'mount' && typeof handler === 'object')
    .map(({ info, handler }) => ({ app: handler as MountedApp, path: info.path === '/' ? '' : encodeURI(info.path) }));
}

/** What a module's mount calls. */
function planHandler({ handler, info }: RouteEntry, problems: Problems): Invoke {
  if (typeof handler === 'function') {
    if (handler.length > 1) {
      const cause = 'its handler takes more than a context, as a Node listener or an Express app does.';
      problems.add('INVALID_ROUTE', info.handler, cause, "Wrap it in nodeHandler() from 'holdfast/web'.");
    }
    problems.addAll((handler as CheckedHandler).check?.(info.handler) ?? []);
    return handler as Invoke;
  }
  const app = handler as MountedApp;
  if (!(app.urls instanceof Urls)) {
    const fix = "Give an App (await createApp), or nodeHandler(), fetchHandler() or staticFiles() from 'holdfast/web'.";
    problems.add('INVALID_ROUTE', info.handler, 'its handler cannot be mounted.', fix);
  } else if (info.params.length > 0) {
    const cause = `an App is mounted at '${info.path}', whose parameters its links could not fill.`;
    problems.add('INVALID_PATH', info.handler, cause, 'Mount it at a literal path.');
  }
  // An app holds its own responses, so what it streams is meant to stream.
  return (ctx) => callListener(app.handler, ctx, false);
}

/** Takes the mount's prefix off `ctx.url` for as long as its handler runs. */
function strippingPrefix({ pattern }: RouteEntry): Stage {
  const prefix = new RegExp(`^(?:/[^/?#]*){${pattern.path === '/' ? 0 : pattern.segments.length}}/?`);
  return {
    async intercept(ctx, next) {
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
