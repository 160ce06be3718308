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

type Routed = IncomingMessage & { [CHOSEN]?: { readonly own: Registration; readonly name: string } };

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
      if (own === undefined) return undefined;
      request[CHOSEN] = { own, name };
      return groups.get(own);
    },
  };
  return { [NAME]: strategy };
}

/** The member of a group that takes the request. The request gets the parameters of its host. */
export function enterHost(request: FastifyRequest): Registration | undefined {
  const { own, name = '' } = (request.raw as Routed)[CHOSEN] ?? {};
  const host = own?.route.entry.host;
  if (host !== undefined && host.params.length > 0) Object.assign(request.params as object, hostParams(host, name));
  return own;
}
