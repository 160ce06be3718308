import type { HttpError } from '../errors/http-error';
import type { ErrorMapping } from '../errors/status-of';
import type { Context } from './context';
import type { InterceptorLike } from './interceptor';

/** Reads and writes bodies of some media types. One without `decode` only answers, one without `encode` only reads. */
export interface Codec {
  readonly mediaTypes: readonly string[];
  /** Whether decoded values are text, to be converted by type as a form's are. */
  readonly textual?: boolean;
  decode?(bytes: Uint8Array): unknown;
  encode?(value: unknown): Uint8Array | string;
}

/** What a user's function may give to tell requests apart. */
export type Key = string | number | undefined;

/** Answers an error. It gets a reset response with the status set, and what it returns is the body. */
export type ErrorHandler = (error: HttpError, ctx: Context) => unknown;

/**
 * What a module or a function route may set for its routes. The nearest wins, and `false` switches one off.
 * Each feature adds its own keys, in its folder.
 */
export interface RouteSettings {
  readonly interceptors?: readonly InterceptorLike[] | false;
  readonly errors?: readonly ErrorMapping[] | false;
  readonly onError?: ErrorHandler | false;
  readonly timeout?: number | false;
  readonly bodyLimit?: number | false;
  readonly bufferLimit?: number | false;
  readonly unknownFields?: 'reject' | 'strip' | false;
  readonly codecs?: readonly Codec[] | false;
  readonly meta?: Readonly<Record<string, unknown>> | false;
}

/** The settings of one route, with inheritance and defaults applied. */
export interface ResolvedSettings {
  readonly interceptors: readonly InterceptorLike[];
  readonly errors: readonly ErrorMapping[];
  readonly onError: ErrorHandler | false;
  readonly timeout: number | false;
  readonly bodyLimit: number;
  readonly bufferLimit: number;
  readonly unknownFields: 'reject' | 'strip';
  /** `false` stands for the built-in JSON, forms and multipart. */
  readonly codecs: readonly Codec[] | false;
  readonly meta: Readonly<Record<string, unknown>>;
}

/** The sources of the arguments that a client sends. */
export type SentSource =
  'path' | 'query' | 'header' | 'cookie' | 'body' | 'input' | 'raw-body' | 'file' | 'files' | 'page' | 'encoded';

/** The sources of all other arguments, as keys. A feature adds its own, in its folder. */
export interface OtherSources {
  readonly context: true;
  readonly request: true;
  readonly response: true;
  readonly ip: true;
  readonly session: true;
  readonly inject: true;
  readonly custom: true;
  readonly none: true;
}

/** One parameter of a route's handler. */
export interface RouteArgument {
  readonly source: SentSource | keyof OtherSources;
  /** The name that the decorator was given, such as `id` for `@Param('id')`. */
  readonly name: string | undefined;
  /** The decorator's `type` option, such as a schema, or else the class that the compiler recorded, such as `Number`. */
  readonly type: unknown;
}

/** One row of the route table. */
export interface RouteInfo extends ResolvedSettings {
  /** `'unmatched'` is what `ctx.route` says of a 404 or a 405. */
  readonly kind: 'route' | 'mount' | 'unmatched';
  /** `'*'` for every method. */
  readonly method: string;
  /** The whole template, such as `/api/users/:id`. */
  readonly path: string;
  readonly name: string | undefined;
  /** The parameters' names in order, those of the host first. */
  readonly params: readonly string[];
  /** Such as `UsersController.get`. */
  readonly handler: string;
  /** What each value of `ctx.args` is. Only a controller's method has any. */
  readonly args: readonly RouteArgument[];
  /** The tags of its OpenAPI operation: those of `@Describe`, or else the controller's name. */
  readonly tags: readonly string[];
  /** The names of the built-in stages and the interceptors, outermost first. */
  readonly chain: readonly string[];
}
