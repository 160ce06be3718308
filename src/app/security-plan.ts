import { planAuthentication } from '../auth/feature';
import { authorizing } from '../auth/stages';
import type { Stage } from '../pipeline/stage';
import { planRateLimits } from '../rate-limit/feature';
import type { Planning } from '../routing/feature';
import type { RouteEntry } from '../routing/route-entry';
import { MemorySessionStore, SessionStore } from '../stores/session-store';

/** Gives each route the stages that decide whether a request may come in, outermost first. */
export function planSecurity(planning: Planning): (route: RouteEntry) => Stage[] {
  planning.wiring.appWide(SessionStore, { provide: SessionStore, useValue: new MemorySessionStore() });
  const limitOf = planRateLimits(planning);
  return (route) => {
    const { rateLimit, authorize } = route.info;
    const limit = limitOf(route);
    const auth = planAuthentication(route, planning);
    // A limit by address comes first, so that it counts wrong credentials too.
    const byAddress = rateLimit !== false && (rateLimit.by ?? 'ip') === 'ip';
    const stages = byAddress ? [limit, auth] : [auth, limit];
    if (authorize.length > 0) stages.push(authorizing(authorize));
    return stages.filter((stage) => stage !== undefined);
  };
}
