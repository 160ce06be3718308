import { IncomingMessage } from 'node:http';
import type { RequestContext } from '../pipeline/request-context';
import { holderOf, type Holder } from './inputs';

type Property = string | symbol;

/** Where hooks and middleware commonly leave their findings. They count even on a request that lacks them. */
const FINDINGS = ['user', 'auth', 'session', 'cookies', 'signedCookies'];
/** These are no part of what the client asked, or are watched in a way of their own. */
const OF_FASTIFY = new Set<Property>(['id', 'raw', 'log', 'request']);
const OF_NODE = new Set<Property>([...Reflect.ownKeys(new IncomingMessage(null as never)), 'headers', 'connection']);
/** The descriptions of the symbols that Node puts on a request over HTTP/2, and that a mount puts on its copy. */
const OF_TRANSPORT = /^(?:state|headers|rawHeaders|trailers|rawTrailers|stream|aborted|outer)$/;

/** The properties that hooks, middleware and plugins may have given to one of the request's objects. */
export function additionsTo(ctx: RequestContext, holder: Holder): Set<Property> {
  const target = holderOf(ctx, holder);
  const own = Reflect.ownKeys(target);
  if (holder === 'request.raw') {
    return new Set([...own.filter((one) => !OF_NODE.has(one) && !isSymbol(one, OF_TRANSPORT)), ...FINDINGS]);
  }
  const added = [...own, ...decoratorsOf(target)].filter((one) => !OF_FASTIFY.has(one) && !isSymbol(one, /^fastify\./));
  return new Set(holder === 'request' ? [...added, ...FINDINGS, 'ip', 'ips'] : added);
}

function isSymbol(property: Property, description: RegExp): boolean {
  return typeof property === 'symbol' && description.test(property.description ?? '');
}

/** What lies on the prototypes above Fastify's own. A method is left out, since what it reads of `this` is seen. */
function decoratorsOf(target: object): Property[] {
  const chain: object[] = [];
  for (let one = prototypeOf(target); one !== null && prototypeOf(one) !== null; one = prototypeOf(one))
    chain.push(one);
  const base = chain.pop() ?? {};
  return chain.flatMap((one) =>
    Reflect.ownKeys(one).filter(
      (name) => !(name in base) && typeof Object.getOwnPropertyDescriptor(one, name)?.value !== 'function',
    ),
  );
}

function prototypeOf(target: object): object | null {
  return Object.getPrototypeOf(target) as object | null;
}
