import type { IncomingHttpHeaders } from 'node:http';
import { parse } from 'cookie';
import type { FastifyReply, FastifyRequest } from 'fastify';
import type { HttpError } from '../errors/http-error';
import type { ScopeHost } from '../modules/request-scope';
import type { Token } from '../modules/token';
import type { Encoded } from '../response/body';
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
  /** Encodes a value that is not text, bytes or a stream. `asJson` is set by `response.json()` and for errors. */
  readonly encode: (value: unknown, ctx: RequestContext, asJson: boolean) => Encoded;
}

/** The `Context` behind the public type, with what the built-in stages share. Whatever costs anything is lazy. */
export class RequestContext implements Context, ScopeHost {
  readonly request: FastifyRequest;
  readonly reply: FastifyReply;
  readonly runtime: RouteRuntime;
  readonly response: ResponseBuffer;
  user: unknown = undefined;
  transaction: ContextTransaction | undefined = undefined;
  scope: ScopeHost['scope'] = undefined;
  /** The error that this request was answered with, or cut off by. */
  error: HttpError | undefined = undefined;
  /** How many throws have reached an interceptor, caught or not. */
  failures = 0;
  /** From `'sent'` on, no deadline interrupts the request. Once `'done'`, no error may be its answer. */
  commit: 'none' | 'sent' | 'done' = 'none';
  /** The context that answers in place of this one, whose handler has run out of time. */
  successor: RequestContext | undefined = undefined;
  /** Its place among the requests in flight. */
  position = -1;
  // One field for each feature, so that every context has the same shape.
  input: unknown = undefined;
  args: unknown = undefined;
  output: unknown = undefined;
  unit: unknown = undefined;
  #url: string | undefined;
  #query: Query | undefined;
  #cookies: Record<string, string | undefined> | undefined;
  #values: Map<unknown, unknown> | undefined;
  #lifetime: Lifetime | undefined;
  #answered = false;

  constructor(request: FastifyRequest, reply: FastifyReply, runtime: RouteRuntime) {
    this.request = request;
    this.reply = reply;
    this.runtime = runtime;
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

  get ip(): string {
    return this.runtime.app.address.ip(this.request.raw);
  }

  get secure(): boolean {
    return this.runtime.app.address.secure(this.request.raw);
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

  /** Why the request was cut short, if it was. It sees a closed socket before Node reports one. */
  get aborted(): HttpError | undefined {
    if (connectionClosed(this.reply)) this.#life.disconnect();
    return this.#lifetime?.reason;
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
    const successor = new RequestContext(this.request, this.reply, this.runtime);
    successor.user = this.user;
    successor.input = this.input;
    successor.#values = this.#values;
    successor.#lifetime = this.#life;
    this.error = reason;
    this.response.held.handOver(successor.response.held);
    this.abort(reason);
    return successor;
  }

  get #life(): Lifetime {
    return (this.#lifetime ??= new Lifetime(this.runtime.app, this.reply, this.#answered));
  }
}
