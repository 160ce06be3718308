import { HttpError } from '../errors/http-error';
import { problem, problemText } from '../errors/problems';
import { isNestException, toHttpError } from '../errors/status-of';
import type { Class } from '../modules/annotation';
import { kindOf } from '../response/body';
import { headersOf } from '../response/error-headers';
import type { Context } from './context';
import type { RouteInfo } from './settings';

/** Runs the rest of the route, and throws what it threw. */
export type Next = () => Promise<void>;

export type InterceptorFunction = (ctx: Context, next: Next) => void | Promise<void>;

/**
 * Wraps a route. It may catch, reset, answer without calling `next`, or call it again after it failed.
 *
 * @example
 * class Envelope implements Interceptor {
 *   async intercept(ctx: Context, next: Next) {
 *     await next();
 *     ctx.response.body = { data: ctx.response.body };
 *   }
 * }
 */
export interface Interceptor {
  intercept(ctx: Context, next: Next): void | Promise<void>;
}

/** A function, an object, or an injectable class. */
export type InterceptorLike = InterceptorFunction | Interceptor | Class<Interceptor>;

/** What an interceptor adds to the OpenAPI operation of each route that it covers. */
export interface InterceptorOpenApi {
  /** Security Scheme Objects by name. The route needs all of them. */
  readonly security?: Readonly<Record<string, object>>;
  /** Request headers by name: a description, or the fields of a Parameter Object. */
  readonly headers?: Readonly<Record<string, string | object>>;
  /** Responses by status: a description, or a Response Object. */
  readonly responses?: Readonly<Record<number, string | object>>;
  /** For an interceptor that wraps the body of a success: given that body's JSON Schema, returns that of the whole. */
  readonly wrap?: (schema: Readonly<Record<string, unknown>>) => object;
}

/** What start-up knows of an interceptor. */
export interface InterceptorDescription {
  readonly name: string;
  readonly description?: string;
  /** The names that must come earlier in the chain. */
  readonly dependsOn?: readonly string[];
  /** The names that must not be in the chain. */
  readonly conflictsWith?: readonly string[];
  /** Asked once for each route, at start-up. */
  appliesTo?(route: RouteInfo): boolean;
  readonly openapi?: InterceptorOpenApi;
}

/** A description, and either `intercept` or any of the three hooks. */
export interface InterceptorDefinition extends InterceptorDescription {
  readonly intercept?: InterceptorFunction;
  /** It ends the request if it sets a body or a status from 300 up, or returns a `Response` that it made. */
  readonly before?: (ctx: Context) => unknown;
  /** Runs when the rest has succeeded. */
  readonly after?: (ctx: Context) => unknown;
  /**
   * Runs when the rest has thrown. The error goes on, unless this sets the response's status or body. A page from
   * `render()` has the error's status, unless this sets one.
   */
  readonly onError?: (error: HttpError, ctx: Context) => unknown;
}

/** An interceptor that start-up can check the chain of. */
export class DefinedInterceptor implements Interceptor {
  #warned = false;

  constructor(
    readonly definition: InterceptorDefinition,
    /** Why it cannot work, for start-up to report. */
    readonly fault?: string,
  ) {}

  intercept(ctx: Context, next: Next): void | Promise<void> {
    return this.definition.intercept ? this.definition.intercept(ctx, next) : this.#runHooks(ctx, next);
  }

  async #runHooks(ctx: Context, next: Next): Promise<void> {
    const { definition } = this;
    const { held } = ctx.response;
    const { status: statusBefore, body: bodyBefore } = held;
    const returned = await definition.before?.(ctx);
    takeAnswer(ctx, returned);
    if (held.status !== statusBefore && held.status >= 300) return;
    if (held.body !== bodyBefore && held.body !== undefined) return;
    if (returned === false) this.#warnOfFalse(ctx);
    try {
      await next();
    } catch (error) {
      const { status, body } = ctx.response;
      const given = held.status;
      const failure = toHttpError(error, ctx.route.errors);
      await definition.onError?.(failure, ctx);
      if (ctx.response.status === status && sameBody(ctx.response.body, body)) throw error;
      if (held.status === given && (held.kind === 'page' || (held.isPage && !held.isEmpty))) keepStatus(ctx, failure);
      return;
    }
    await definition.after?.(ctx);
  }

  /** `false` cannot be a refusal, because `(ctx) => wanted && ctx.response.header(…)` returns it too. */
  #warnOfFalse({ log }: Context): void {
    if (this.#warned) return;
    this.#warned = true;
    const cause = 'its before hook returned false, which does not stop the request.';
    const fix = 'To refuse, throw a ForbiddenError or set a status from 300 up. Otherwise return nothing.';
    const warning = problem('FOREIGN_HOOK', `'${this.definition.name}'`, cause, fix);
    log.warn({ code: warning.code }, problemText(warning));
  }
}

/** Makes a returned error or `Response` the answer to the request. */
export function takeAnswer(ctx: Context, returned: unknown): void {
  if (returned instanceof HttpError || isNestException(returned)) throw returned;
  if (isOwnResponse(returned)) ctx.response.body = returned;
}

/** What `fetch` gave is left out: a hook may return it only so that the call is awaited. */
function isOwnResponse(value: unknown): value is Response {
  return typeof value === 'object' && kindOf(value) === 'response' && (value as Response).type === 'default';
}

/** A page that tells of an error is no success. The headers belong to the status, as `Retry-After` does to 429. */
function keepStatus({ response }: Context, error: HttpError): void {
  if (response.flushed) return;
  response.status = error.status;
  for (const [name, value] of headersOf(error)) {
    if (response.getHeader(name) === undefined) response.header(name, value);
  }
}

function sameBody(now: unknown, before: unknown): boolean {
  return Buffer.isBuffer(now) && Buffer.isBuffer(before) ? now.equals(before) : now === before;
}

/**
 * An interceptor with a name, so that a chain that lacks what it depends on stops start-up.
 *
 * @example
 * const audit = defineInterceptor({ name: 'audit', dependsOn: ['auth'], after: (ctx) => ctx.log.info('done') });
 */
export function defineInterceptor(definition: InterceptorDefinition): Interceptor {
  return new DefinedInterceptor(definition);
}

export function describeInterceptor(interceptor: InterceptorLike): InterceptorDescription {
  if (interceptor instanceof DefinedInterceptor) return interceptor.definition;
  const { name } = typeof interceptor === 'function' ? interceptor : interceptor.constructor;
  return { name: name === '' || name === 'Object' ? 'anonymous' : name };
}
