import { hash } from 'node:crypto';
import { NEGOTIATED } from '../output/negotiation';
import type { RequestContext } from '../pipeline/request-context';
import { readingOf, type Input, type Readings } from './inputs';

/** It is part of each digest, so that no entry is found that was kept under a key that told less apart. */
const SCHEME = 3;
/** A handler may take the names that it reads from its client. */
const MAX_LEARNED = 64;
const PROXY_HEADERS = ['x-forwarded-host', 'x-forwarded-proto', 'x-forwarded-port', 'x-forwarded-prefix'];
const FORWARDED_ORIGIN = /\b(?:host|proto)=[^;,]*/gi;

/** What a request's key is made of. */
export interface KeyParts {
  /** The prefix and then the path or the route's own key, for `delete` to match. */
  readonly start: string;
  readonly target: readonly unknown[];
  readonly readings: Readings;
}

/**
 * Makes one route's keys. A key holds the name and the value of each input that any kept answer of the route has
 * depended on. An instance that knows of fewer inputs thus finds only the answers that depend on no others.
 */
export class Keys {
  readonly #prefix: string;
  readonly #most: number;
  #inputs: readonly Input[];

  constructor(prefix: string, declared: readonly Input[]) {
    this.#prefix = prefix === '' || prefix.endsWith(':') ? prefix : `${prefix}:`;
    this.#inputs = sorted(declared);
    this.#most = this.#inputs.length + MAX_LEARNED;
  }

  partsOf(ctx: RequestContext, own: string | undefined, confined: boolean): KeyParts {
    const { request } = ctx;
    const target = [
      SCHEME,
      own,
      ctx.stateOf(NEGOTIATED)?.type,
      confined ? request.host.replace(/:\d+$/, '') : originOf(ctx),
      (request.raw as { baseUrl?: unknown }).baseUrl,
      request.originalUrl,
      request.url,
    ];
    // Any handler can make a link.
    const prefix = ctx.runtime.app.routing.prefixOf(request.raw);
    if (prefix !== '') target.push([prefix]);
    return { start: this.#prefix + (own ?? ctx.path), target, readings: new Map() };
  }

  /** All but the start is a digest, as an input may be a credential. There is no key if one cannot be compared. */
  keyOf(ctx: RequestContext, { start, target, readings }: KeyParts): string | undefined {
    const all = [...target];
    for (const input of this.#inputs) {
      const reading = readings.get(input.id) ?? readingOf(input, ctx);
      if (reading.text === undefined) return undefined;
      readings.set(input.id, reading);
      all.push(input.name, reading.text);
    }
    return `${start}#${hash('sha256', JSON.stringify(all), 'base64url')}`;
  }

  /** Adds what an answer depended on to all later keys. It gives the reason if it cannot. */
  learn(readings: Readings): string | undefined {
    const all = [...readings.values()];
    const opaque = all.find(({ text }) => text === undefined);
    if (opaque !== undefined) return `it read ${opaque.input.name}, which is not plain data`;
    const inputs = sorted([...this.#inputs, ...all.map(({ input }) => input)]);
    if (inputs.length > this.#most) return `it depends on more than ${MAX_LEARNED} parts of the request`;
    this.#inputs = inputs;
    return undefined;
  }
}

function sorted(inputs: readonly Input[]): Input[] {
  const distinct = new Map(inputs.map((input) => [input.id, input]));
  return [...distinct.values()].sort((a, b) => Number(a.name > b.name) - Number(a.name < b.name));
}

function originOf(ctx: RequestContext): unknown[] {
  const { request, headers } = ctx;
  return [
    ctx.secure,
    request.protocol,
    hostOf(ctx, request.host),
    hostOf(ctx, headers.host),
    hostOf(ctx, headers[':authority']),
    PROXY_HEADERS.map((name) => headers[name]),
    headers.forwarded?.match(FORWARDED_ORIGIN),
    // The same headers count for nothing from another peer.
    ...(ctx.viaTrustedProxy ? ['trusted'] : []),
  ];
}

/** Instances that are each reached on a port of their own share their entries, unless the host is an input too. */
function hostOf({ request }: RequestContext, host: unknown): unknown {
  const port = `:${String(request.raw.socket.localPort)}`;
  return typeof host === 'string' && host.endsWith(port) ? [host.slice(0, -port.length)] : host;
}
