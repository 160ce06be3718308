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

/** A client can send any number of hosts. */
const MAX_KNOWN = 1000;
const MAX_HOST_LENGTH = 260;

/** What follows from a `Host` header. */
interface Known {
  readonly name: string;
  readonly hasRoutes: boolean;
}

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
  const known = new Map<unknown, Known>();
  const learn = ({ headers }: IncomingMessage, header: unknown): Known => {
    const name = hostNameOf(headers);
    const found = { name, hasRoutes: router.hosts.matching(name).length > 0 };
    if (known.size === MAX_KNOWN) known.clear();
    if (String(header).length <= MAX_HOST_LENGTH) known.set(header, found);
    return found;
  };
  const strategy = {
    name: NAME,
    mustMatchWhenDerived: true,
    storage: () => new Map(),
    deriveConstraint(request: Routed): string | undefined {
      const header = request.headers.host ?? request.headers[':authority'];
      const { name, hasRoutes } = known.get(header) ?? learn(request, header);
      const own = hasRoutes ? router.findOnHost(request.method ?? '', request.url ?? '', name)?.own : undefined;
      // Another app may have routed the same request before.
      if (own !== undefined || request[CHOSEN] !== undefined) request[CHOSEN] = own && { own, name };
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
  const chosen = (raw as Routed)[CHOSEN];
  const host = chosen?.own.route.entry.host;
  // A request that the router has refused has no parameters.
  if (chosen && host && host.params.length > 0 && params) Object.assign(params, hostParams(host, chosen.name));
}
