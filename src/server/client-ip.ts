import type { IncomingMessage } from 'node:http';
import { isIP } from 'node:net';
import type { TLSSocket } from 'node:tls';
import type { Problems } from '../errors/problems';
import { isHttpName } from '../errors/rules';
import { unknownKeys } from '../errors/suggestions';
import { outerOf } from '../pipeline/mounted-commit';
import type { ClientAddress } from '../pipeline/app-state';
import { isUnixPeer } from '../pipeline/unix-socket';

/**
 * Which proxies may name the client.
 *
 * @example
 * createApp(AppModule, { clientIp: { trustedProxies: ['10.0.0.0/8'] } });
 */
export interface ClientIpOptions {
  /** Addresses, CIDR ranges, or the names `loopback`, `linklocal`, `uniquelocal` and `unix`. None by default. */
  readonly trustedProxies?: readonly string[] | undefined;
  /** The header that the proxies write. The default is `x-forwarded-for`. */
  readonly header?: string | undefined;
}

type Trust = (address: string, hop: number) => boolean;

/** Names every peer on a Unix socket. */
export const UNIX = 'unix';

const NAMED_RANGES = ['loopback', 'linklocal', 'uniquelocal', UNIX];
const WITH_PORT = /^\[([^\]]+)\](?::[\w.-]+)?$|^([\d.]+):[\w.-]+$/;
const FORWARDED_FOR = /(?:^|;)\s*for="?([^";]*)/i;
const FORWARDED_PROTO = /(?:^|;)\s*proto="?([^";]*)/i;
const DIRECT: ClientAddress = { ip: peerOf, secure: isTls, viaTrustedProxy: () => false };
/** A mounted app goes by the app that handed it the request. */
const INHERITED: ClientAddress = {
  ip: (request) => outerOf(request)?.ip ?? peerOf(request),
  secure: (request) => outerOf(request)?.secure ?? isTls(request),
  viaTrustedProxy: (request) => outerOf(request)?.viaTrustedProxy ?? false,
};

/** How to tell a request's client address, and whether it came over HTTPS. */
export function clientAddress(options: ClientIpOptions | undefined, problems: Problems): ClientAddress {
  if (options === undefined) return INHERITED;
  if (!isValid(options, problems) || !options.trustedProxies?.length) return DIRECT;
  const trusts = compileTrust(options.trustedProxies);
  const trustsUnix = options.trustedProxies.includes(UNIX);
  // Only the peer can be without an address, since a hop that is none is never taken for the client.
  const isProxy = (address: string, request: IncomingMessage): boolean =>
    address === '' ? trustsUnix && isUnixPeer(request.socket) : trusts(address, 0);
  const header = (options.header ?? 'x-forwarded-for').toLowerCase();
  const standard = header === 'forwarded';
  return {
    ip(request) {
      let client = peerOf(request);
      const hops = listOf(request, header);
      for (let hop = hops.pop(); hop !== undefined && isProxy(client, request); hop = hops.pop()) {
        const address = addressIn(standard ? (FORWARDED_FOR.exec(hop)?.[1] ?? '') : hop);
        // Text that is no address must not become a fresh identity: the proxy that passed it on stands in.
        if (address === undefined) break;
        client = address;
      }
      return client;
    },
    secure(request) {
      if (isTls(request)) return true;
      const first = listOf(request, standard ? header : 'x-forwarded-proto')[0];
      const protocol = standard ? FORWARDED_PROTO.exec(first ?? '')?.[1] : first;
      return protocol?.trim().toLowerCase() === 'https' && isProxy(peerOf(request), request);
    },
    viaTrustedProxy: (request) => isProxy(peerOf(request), request),
  };
}

function peerOf(request: IncomingMessage): string {
  return unmapped(request.socket.remoteAddress ?? '');
}

function isTls(request: IncomingMessage): boolean {
  return (request.socket as Partial<TLSSocket>).encrypted === true;
}

function listOf(request: IncomingMessage, header: string): string[] {
  const value = request.headers[header];
  return value === undefined ? [] : String(value).split(',');
}

function addressIn(hop: string): string | undefined {
  const text = hop.trim();
  if (isIP(text) !== 0) return unmapped(text);
  const match = WITH_PORT.exec(text);
  const address = match?.[1] ?? match?.[2] ?? '';
  return isIP(address) === 0 ? undefined : unmapped(address);
}

/** A dual-stack socket reports an IPv4 client as `::ffff:1.2.3.4`. */
function unmapped(address: string): string {
  return address.startsWith('::ffff:') && address.includes('.') ? address.slice(7) : address;
}

function compileTrust(ranges: readonly string[]): Trust {
  const { compile } = require('@fastify/proxy-addr') as typeof import('@fastify/proxy-addr');
  return compile(ranges.filter((range) => range !== UNIX));
}

function isRange(range: unknown): boolean {
  if (typeof range !== 'string') return false;
  // The library also reads '10' and '010.0.0.1' as addresses, which nobody means.
  if (!NAMED_RANGES.includes(range) && isIP(range.split('/')[0] ?? '') === 0) return false;
  try {
    compileTrust([range]);
    return true;
  } catch {
    return false;
  }
}

function isValid(options: unknown, problems: Problems): boolean {
  let valid = true;
  const refuse = (cause: string, fix: string): false => {
    problems.add('INVALID_OPTION', 'clientIp', cause, fix);
    return (valid = false);
  };
  const example = "Write clientIp: { trustedProxies: ['10.0.0.0/8'] }, with the addresses of your proxies.";
  if (typeof options !== 'object' || options === null) return refuse('it is not an object.', example);
  problems.addAll(unknownKeys('INVALID_OPTION', 'clientIp', options, ['trustedProxies', 'header']));
  const { trustedProxies, header } = options as Record<string, unknown>;
  if (header !== undefined && !isHttpName(header)) {
    refuse('`header` is not a header name.', "Use a name such as 'x-real-ip'.");
  }
  if (trustedProxies === undefined) {
    return header === undefined || refuse('`header` is never read without `trustedProxies`.', example);
  }
  if (!Array.isArray(trustedProxies)) return refuse('`trustedProxies` is not an array.', example);
  for (const range of trustedProxies.filter((entry) => !isRange(entry))) {
    refuse(
      `'${String(range)}' in \`trustedProxies\` is not the address or range of a proxy.`,
      `Use an address, a CIDR range narrower than /0, or one of: ${NAMED_RANGES.join(', ')}.`,
    );
  }
  return valid;
}
