import type { IncomingHttpHeaders, IncomingMessage } from 'node:http';
import type { HttpError } from '../errors/http-error';
import { ServiceUnavailableError } from '../errors/statuses';
import type { AppEvents } from './events';
import type { Logger } from './logger';
import type { RequestContext } from './request-context';
import type { RouteInfo } from './settings';

export interface ClientAddress {
  ip(request: IncomingMessage): string;
  secure(request: IncomingMessage): boolean;
  viaTrustedProxy(request: IncomingMessage): boolean;
}

/** What a request's stages ask about the routes around theirs. */
export interface Routing {
  /** `headers` name the host. */
  routeAt(method: string, path: string, headers: IncomingHttpHeaders): RouteInfo | undefined;
  /** What a proxy has stripped from the request's path, as far as it is known. */
  prefixOf(request: IncomingMessage): string;
  /** A `Location` as the client needs it, under that prefix. */
  locate(location: string, request: IncomingMessage): string;
  /** Whatever may refuse a client the route, its interceptors included. */
  guardsOf(route: RouteInfo): readonly unknown[];
}

/** Takes the values of parameters such as `:token` out of what is logged. */
export interface PathRedaction {
  readonly templates: readonly string[];
  add(template: string): void;
  inUrl(url: string, route: string | undefined): string;
  inText(text: string): string;
}

type Listeners = { [Name in keyof AppEvents]?: ((event: AppEvents[Name]) => void)[] };

export function shuttingDown(): HttpError {
  return new ServiceUnavailableError('The server is shutting down.', { code: 'SHUTTING_DOWN' });
}

/** What the requests of one app have in common. */
export class AppState {
  /** Set once the server exists, which is before any provider is built. */
  log!: Logger;
  /** Set once the routes are planned. */
  routing!: Routing;
  /** Whether `requestId` is on. Where the option is not given, an app that mounts this one decides. */
  usesRequestId: boolean | undefined;
  /** Whether the user's code had the chance to add Fastify hooks, of which no route knows. */
  mayHaveHooks = false;
  /** The apps that this one mounts. */
  readonly mounted: AppState[] = [];
  /** Whether the running code stands in an open transaction. */
  inTransaction = (): boolean => false;
  closing = false;
  /** Whether anything listens to requests or responses. */
  observed = false;
  /** The requests that wait for a promise or for a stream. */
  readonly inFlight = new InFlight<RequestContext>();
  /** The query keys whose values stay out of the log, beside the usual ones. */
  readonly secretQueryKeys = new Set<string>();
  readonly #background = new Set<Promise<unknown>>();
  readonly #onClosing = new Set<() => void>();
  readonly #onDeadline: (() => void)[] = [];
  readonly #listeners: Listeners = {};

  constructor(
    readonly exposeErrors: boolean,
    readonly address: ClientAddress,
    readonly secretPaths: PathRedaction,
  ) {}

  on<Name extends keyof AppEvents>(name: Name, listener: (event: AppEvents[Name]) => void): void {
    const listeners: ((event: AppEvents[Name]) => void)[] = (this.#listeners[name] ??= []);
    listeners.push(listener);
    this.observed ||= name === 'request' || name === 'response';
  }

  emit<Name extends keyof AppEvents>(name: Name, event: AppEvents[Name]): void {
    for (const listener of this.#listeners[name] ?? []) {
      try {
        listener(event);
      } catch (err) {
        this.log.error({ err }, `a listener of '${name}' failed`);
      }
    }
  }

  /** Work that outlives its response. Shutdown waits for it, and its failure is logged as `what`. */
  background(work: Promise<unknown>, what: string): void {
    const done: Promise<unknown> = work
      .catch((err: unknown) => this.log.error({ err }, `${what} failed`))
      .finally(() => this.#background.delete(done));
    this.#background.add(done);
  }

  get idle(): boolean {
    return this.inFlight.size === 0 && this.#background.size === 0;
  }

  /** Calls `listener` when shutdown starts, or at once if it has. The result takes the listener back. */
  onClosing(listener: () => void): () => void {
    if (this.closing) listener();
    else this.#onClosing.add(listener);
    return () => this.#onClosing.delete(listener);
  }

  /** Calls `listener` if shutdown runs out of time. */
  onDeadline(listener: () => void): void {
    this.#onDeadline.push(listener);
  }

  reachDeadline(): void {
    for (const listener of this.#onDeadline.splice(0)) listener();
  }

  startClosing(): void {
    this.closing = true;
    for (const listener of this.#onClosing) listener();
    this.#onClosing.clear();
  }
}

/**
 * A set for things that come and go with each request. A `Set` would do, but its discarded tables keep their entries
 * alive into the old generation, which costs memory and collection time under load.
 */
export class InFlight<T extends { position: number }> {
  readonly #items: T[] = [];

  get size(): number {
    return this.#items.length;
  }

  /** An item's `position` is -1 while it is in no such set. */
  add(item: T): void {
    if (item.position === -1) item.position = this.#items.push(item) - 1;
  }

  delete(item: T): void {
    const last = item.position === -1 ? undefined : this.#items.pop();
    if (last !== undefined && last !== item) this.#items[(last.position = item.position)] = last;
    item.position = -1;
  }

  list(): T[] {
    return [...this.#items];
  }
}
