import { hasCredentials } from '../logging/redaction';
import { describeInterceptor } from '../pipeline/interceptor';
import type { RequestContext } from '../pipeline/request-context';
import { entryOf } from '../routing/route-entry';
import { outersOf } from '../pipeline/mounted-commit';

/** The interceptors of `csrf()` and `sessions()`, which refuse nobody a GET. */
const HARMLESS = ['csrf', 'session', 'sessionCheck'];

/** Whether this app, or one that mounts it, might refuse another client the same request. */
export function mayRefuseOthers(ctx: RequestContext): boolean {
  return [ctx, ...outersOf(ctx.request.raw)].some(isGuarded);
}

function isGuarded({ route, runtime: { app }, request }: RequestContext): boolean {
  const own = route.interceptors.map((one) => describeInterceptor(one).name);
  const described = entryOf(route)?.described ?? [];
  const harmless: unknown[] = described.filter(({ name }) => HARMLESS.includes(name) && !own.includes(name));
  if (app.routing.guardsOf(route).some((guard) => !harmless.includes(guard))) return true;
  return app.mayHaveHooks && hasCredentials(request.headers);
}
