// Leads Fastify's router to the route that a request's host has for it. Its own host constraint minds the port and the
// letter case, lets a closer path without a host win, and takes no more than 31 hosts for one path.
import type { IncomingMessage } from 'node:http';
import type { FastifyRequest, FastifyServerOptions } from 'fastify';
import { hostNameOf, hostParams } from '../../routing/host';
import type { Registration } from './registrations';
import type { Router } from './router';

type Strategies = NonNullable<FastifyServerOptions['constraints']>;

const NAME = 'holdfastHost';
const CHOSEN = Symbol('chosen');

type Routed = IncomingMessage & { [CHOSEN]?: { readonly own: Registration; readonly name: string } | undefined };

/** Routes that differ only in their hosts are one route to Fastify. */
export function groupOf({ methods, template, route }: Registration): string {
  return `${methods.join()} ${template} ${route.entry.info.kind}`;
}

export function constraintsOf(one: Registration): Record<string, string> {
  return { [NAME]: groupOf(one) };
}

export function hostStrategy(router: Router): Strategies {
  const groups = new Map(router.registrations.map((one) => [one, groupOf(one)]));
  const strategy = {
    name: NAME,
    mustMatchWhenDerived: true,
    storage: () => new Map(),
    deriveConstraint(request: Routed): string | undefined {
      const name = hostNameOf(request.headers);
      const own = router.findOnHost(request.method ?? '', request.url ?? '', name)?.own;
      // Another app may have routed the same request before.
      request[CHOSEN] = own && { own, name };
      return own && groups.get(own);
    },
  };
  return { [NAME]: strategy };
}

/** The member of a group that takes the request. */
export function chosenFor(request: FastifyRequest): Registration | undefined {
  return (request.raw as Routed)[CHOSEN]?.own;
}

/** Gives a request the parameters of its host. */
export function addHostParams({ raw, params }: FastifyRequest): void {
  const { own, name = '' } = (raw as Routed)[CHOSEN] ?? {};
  const host = own?.route.entry.host;
  // A request that the router has refused has no parameters.
  if (host !== undefined && host.params.length > 0 && params) Object.assign(params, hostParams(host, name));
}
