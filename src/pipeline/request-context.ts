import type { IncomingHttpHeaders } from 'node:http';
import { parse } from 'cookie';
import type { FastifyReply, FastifyRequest } from 'fastify';
import type { HttpError } from '../errors/http-error';
import type { ScopeHost } from '../modules/request-scope';
import type { Token } from '../modules/token';
import type { Encoded } from '../response/body';
import type { Exchange } from '../response/exchange';
import { Outcome } from '../response/outcome';
import { ResponseBuffer } from '../response/response-buffer';
import type { AppState } from './app-state';
import type { Context, ContextTransaction } from './context';
import { connectionClosed, Lifetime } from './lifetime';
import type { Logger } from './logger';
import { checkedQuery, originForm, pathOf, type Query } from './request-target';
import type { RouteInfo } from './settings';

/** What a context needs of its route, prepared at start-up. */
export interface RouteRuntime {
  readonly app: AppState;
  readonly info: RouteInfo;
  readonly body: (ctx: RequestContext) => Promise<unknown>;
  readonly rawBody: (ctx: RequestContext) => Promise<Buffer>;
  readonly bodyDigest: (ctx: RequestContext) => Promise<Buffer>;
  /** Encodes a value that is not text, bytes or a stream. `asJson` is set by `response.json()` and for errors. */
  readonly encode: (value: unknown, ctx: RequestContext, asJson: boolean) => Encoded;
  /** Makes the page of `response.render()`. */
  readonly render: (template: string, data: unknown, ctx: RequestContext) => Promise<string>;
}

let stateKeys = 0;

/** Names one thing that a feature keeps for each request, and gives its type. Make each once, as a constant. */
export class StateKey<T> {
  declare readonly type: (value: T) => T;
  readonly index = stateKeys++;
}

/** The `Context` behind the public type, with what the built-in stages share. Whatever costs anything is lazy. */
export class RequestContext implements Context, Exchange, ScopeHost {
  readonly outcome: Outcome<RequestContext>;
  readonly response: ResponseBuffer;
  user: unknown = undefined;
  transaction: ContextTransaction | undefined = undefined;
  scope: ScopeHost['scope'] = undefined;
  /** What the handler is called with, once all is read. Whoever runs the route again clears it. */
  bound: unknown[] | undefined = undefined;
  /** Its place among the requests in flight. */
  position = -1;
  #state: unknown[] | undefined;
  #url: string | undefined;
  #query: Query | undefined;
  #cookies: Record<string, string | undefined> | undefined;
  #values: Map<unknown, unknown> | undefined;
  #lifetime: Lifetime | undefined;
  #answered = false;

  constructor(
    readonly request: FastifyRequest,
    readonly reply: FastifyReply,
    readonly runtime: RouteRuntime,
    replaced?: Outcome,
  ) {
    this.outcome = new Outcome(replaced);
    this.response = new ResponseBuffer(this);
  }

  get method(): string {
    return this.request.method;
  }

  get url(): string {
    return (this.#url ??= originForm(this.request.url));
  }

  /** A mount strips its prefix for as long as its handler runs. */
  set url(url: string) {
    this.#url = url;
  }

  get path(): string {
    return pathOf(this.url);
  }

  get params(): Record<string, string> {
    return this.request.params as Record<string, string>;
  }

  get query(): Query {
    return (this.#query ??= checkedQuery(this.request.url, this.request.query as Query));
  }

  get headers(): IncomingHttpHeaders {
    return this.request.headers;
  }

  get cookies(): Record<string, string | undefined> {
    return (this.#cookies ??= parse(this.headers.cookie ?? ''));
  }

  /** The query and the cookies, if they have been parsed. A retry puts back what it found. */
  get parsed(): readonly [Query | undefined, Record<string, string | undefined> | undefined] {
    return [this.#query, this.#cookies];
  }

  set parsed(parsed: RequestContext['parsed']) {
    [this.#query, this.#cookies] = parsed;
  }

  get ip(): string {
    return this.runtime.app.address.ip(this.request.raw);
  }

  get secure(): boolean {
    return this.runtime.app.address.secure(this.request.raw);
  }

  get viaTrustedProxy(): boolean {
    return this.runtime.app.address.viaTrustedProxy(this.request.raw);
  }

  get id(): string {
    return this.request.id;
  }

  get log(): Logger {
    return this.request.log;
  }

  get route(): RouteInfo {
    return this.runtime.info;
  }

  /** A copy, since `bound` has holes, and may end in a controller that was made for the request. */
  get args(): readonly unknown[] | undefined {
    const { bound } = this;
    return bound && Object.freeze(this.route.args.map((_, index) => bound[index]));
  }

  get signal(): AbortSignal {
    return this.#life.signal;
  }

  get<T>(token: Token<T>): T | undefined {
    return this.#values?.get(token) as T | undefined;
  }

  set<T>(token: Token<T>, value: T): void {
    (this.#values ??= new Map()).set(token, value);
  }

  body(): Promise<unknown> {
    return this.runtime.body(this);
  }

  rawBody(): Promise<Buffer> {
    return this.runtime.rawBody(this);
  }

  stateOf<T>(key: StateKey<T>): T | undefined {
    return this.#state?.[key.index] as T | undefined;
  }

  setState<T>(key: StateKey<T>, value: T): T {
    return ((this.#state ??= new Array<unknown>(stateKeys))[key.index] = value);
  }

  /** The context that answers the client: this one, unless it has run out of time. */
  get answering(): RequestContext {
    return this.outcome.successor ?? this;
  }

  get inTransaction(): boolean {
    return this.outcome.transactional || this.runtime.app.inTransaction();
  }

  /** Why the request was cut short, if it was. It sees a closed socket before Node reports one. */
  get aborted(): HttpError | undefined {
    if (connectionClosed(this.reply)) this.#life.disconnect();
    return this.#lifetime?.reason;
  }

  throwIfAborted(): void {
    const { aborted } = this;
    if (aborted !== undefined) throw aborted;
  }

  abort(reason: HttpError): void {
    this.#life.abort(reason);
  }

  /** Cheaper than `signal`. The listener must not throw, and runs at once if the request is already cut short. */
  onAbort(listener: (reason: HttpError) => void): void {
    this.#life.onAbort(listener);
  }

  /** Runs `cleanup` when the route has finished and the response has gone, however that happens. The last runs first. */
  onEnd(cleanup: () => unknown): void {
    this.#life.onEnd(cleanup);
  }

  markAnswered(): void {
    this.#answered = true;
    this.#lifetime?.answer();
  }

  /** Cuts the request short. Code that still holds this context writes to nowhere; the result answers the client. */
  abandon(reason: HttpError): RequestContext {
    const successor = new RequestContext(this.request, this.reply, this.runtime, this.outcome);
    successor.user = this.user;
    successor.bound = this.bound;
    successor.#state = this.#state;
    successor.#values = this.#values;
    successor.#lifetime = this.#life;
    this.outcome.answerWith(reason);
    this.response.held.handOver(successor.response.held);
    this.abort(reason);
    return successor;
  }

  /** The same, for a stage that goes on to throw `reason`: the stages outside it then work on `answering`. */
  timeOut(reason: HttpError): void {
    this.outcome.continueWith(this.abandon(reason));
  }

  get #life(): Lifetime {
    return (this.#lifetime ??= new Lifetime(this.runtime.app, this.reply, this.#answered));
  }
}
