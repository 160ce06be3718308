import { AsyncLocalStorage } from 'node:async_hooks';
import type { IncomingMessage } from 'node:http';
import type { FastifyReply, FastifyRequest } from 'fastify';
import { rareWarning } from '../../pipeline/logger';
import { originOf, type HostPattern, type Listening } from '../host';
import { isUntidy } from '../pattern';

const HEADER = 'x-forwarded-prefix';
const MAX_PREFIX_LENGTH = 256;
/** Nothing that could start another host, or that means something in HTML, in JSON or in a pattern. */
const PREFIX = /^(?:\/(?!:)(?:[\w.~@:+=-]|%[\da-f]{2})+)*$/i;

/** A prefix without its trailing slash, unless it is no plain path. */
function asPrefix(text: string): string | undefined {
  const path = text.replace(/\/$/, '');
  return path.length <= MAX_PREFIX_LENGTH && PREFIX.test(path) && !isUntidy(path) ? path : undefined;
}

/** The option `basePath` as it stands in a link. Like a module's prefix, it may lack its first slash. */
export function basePathOf(given: unknown): string | undefined {
  if (typeof given !== 'string') return undefined;
  return asPrefix(given.replace(/^\/?/, '/').replace(/[\p{L}\p{N}\p{M}]+/gu, encodeURI));
}

interface Place {
  readonly outer: Site;
  readonly path: string;
  readonly host: HostPattern | undefined;
}

/** Where clients reach an app: under a proxy's prefix, and inside the apps that mount it. */
export class Site {
  /** Set when another app mounts this one, and then decides its prefix. */
  mountedAt: Place | undefined;
  listening: Listening | undefined;
  /** It is first entered when a proxy names a prefix other than `basePath`. */
  readonly #forwarded = new AsyncLocalStorage<string | undefined>();
  readonly #warn = rareWarning('X-Forwarded-Prefix is not a plain path such as /shop, so it is ignored');

  /** `trusts` is there if the app has proxies that it trusts. */
  constructor(
    private readonly basePath: string,
    readonly trusts: ((request: IncomingMessage) => boolean) | undefined,
  ) {}

  /** What a proxy has stripped from the path of `request`, or else of the request that the running code serves. */
  prefix(request?: IncomingMessage): string {
    if (this.mountedAt !== undefined) return this.mountedAt.outer.prefix(request);
    if (request === undefined) return this.#forwarded.getStore() ?? this.basePath;
    const named = this.#namedBy(request);
    return (named === undefined ? undefined : asPrefix(named)) ?? this.basePath;
  }

  /** What comes before the path of each of the app's routes. */
  base(request?: IncomingMessage): string {
    return this.mountedAt === undefined
      ? this.prefix(request)
      : this.mountedAt.outer.base(request) + this.mountedAt.path;
  }

  originOf(host: HostPattern, name: string): string {
    return this.mountedAt?.outer.originOf(host, name) ?? originOf(host, name, this.listening);
  }

  /** What comes before `base` for a route with no host of its own. It is empty unless a mount has a host. */
  origin(): string {
    if (this.mountedAt === undefined) return '';
    const { outer, host } = this.mountedAt;
    return host === undefined ? outer.origin() : outer.originOf(host, host.shape);
  }

  /** Runs `serve` so that the links which it makes have the prefix that the request's proxy names. */
  serving<T>(
    request: FastifyRequest,
    reply: FastifyReply,
    serve: (request: FastifyRequest, reply: FastifyReply) => T,
  ): T {
    const named = this.#namedBy(request.raw);
    const prefix = named === undefined ? undefined : asPrefix(named);
    if (prefix !== undefined) varyByPrefix(reply);
    else if (named !== undefined) this.#warn(request);
    const other = prefix === this.basePath ? undefined : prefix;
    return other === this.#forwarded.getStore()
      ? serve(request, reply)
      : this.#forwarded.run(other, serve, request, reply);
  }

  #namedBy(request: IncomingMessage): string | undefined {
    const header = request.headers[HEADER];
    if (header === undefined || this.mountedAt !== undefined || this.trusts?.(request) !== true) return undefined;
    // The peer vouches only for the value that it has added itself.
    const last = String(header).split(',').at(-1)?.trim();
    return last === '' ? undefined : last;
  }
}

/** A proxy may pass on its client's header, and a shared cache must not give that client's links to others. */
function varyByPrefix(reply: FastifyReply): void {
  const present = [reply.getHeader('vary') ?? []].flat();
  if (!present.join().toLowerCase().includes(HEADER))
    reply.header('vary', [...present, 'X-Forwarded-Prefix'].join(', '));
}
