import type { HttpError } from '../errors/http-error';
import type { Class } from '../modules/annotation';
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
  readonly before?: (ctx: Context) => unknown;
  /** Runs when the rest has succeeded. */
  readonly after?: (ctx: Context) => unknown;
  /** Runs when the rest has thrown. The error goes on, unless this sets the response's status or body. */
  readonly onError?: (error: HttpError, ctx: Context) => unknown;
}
