import type { HttpError } from '../errors/http-error';
import type { ErrorMapping } from '../errors/status-of';
import type { Class } from '../modules/annotation';
import type { Token } from '../modules/token';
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

export interface TransactionOptions {
  readonly isolation?: 'read committed' | 'repeatable read' | 'serializable';
  readonly readOnly?: boolean;
  /** How long the transaction may stay open. */
  readonly timeout?: number;
  /** How often to run again after a serialization failure or a deadlock. */
  readonly retries?: number;
  /** What to do inside another transaction: be part of it (the default), take a savepoint, or begin a separate one. */
  readonly propagation?: 'join' | 'nested' | 'new';
  /** Limits an inherited setting to these HTTP methods. */
  readonly methods?: readonly string[];
  /** The token of another database's factory. */
  readonly factory?: Token;
  /** Handed to the factory as it is. */
  readonly extra?: unknown;
}

export type AuthLevel = 'required' | 'optional' | 'none';

/** Finds the user of a request. Anything falsy is no user. */
export interface Authenticator {
  /** The `WWW-Authenticate` value of a 401. The default is `Bearer`. */
  readonly challenge?: string;
  /** OpenAPI Security Scheme Objects by name. Any one of them will do. */
  readonly securitySchemes?: Readonly<Record<string, object>>;
  /** The query parameters that hold credentials, which logs then hide. */
  readonly secretQueryKeys?: readonly string[];
  authenticate(ctx: Context): unknown;
}

// Declared as a method, so that a function may name its own type of user.
export type Authorizer<User = unknown> = { check(user: User, ctx: Context): boolean | Promise<boolean> }['check'];

type Key = string | number | undefined;

export interface RateLimitOptions {
  readonly limit: number;
  readonly window: number;
  /** A function that gives `undefined` counts by address. */
  readonly by?: 'ip' | 'user' | ((ctx: Context) => Key | Promise<Key>);
  /** Routes that name one bucket share its budget. */
  readonly bucket?: string;
  readonly algorithm?: 'fixed' | 'smooth';
  /** Lets requests through while the store is down. */
  readonly failOpen?: boolean;
  readonly onExceeded?: (ctx: Context) => unknown;
}

export interface CacheOptions {
  readonly ttl: number;
  /** Starts every key, so that `CacheStore` can delete the entries together. */
  readonly prefix?: string;
  /** `undefined` leaves the request uncached. */
  readonly key?: (ctx: Context) => Key | Promise<Key>;
}

/** Answers an error. It gets a reset response with the status set, and what it returns is the body. */
export type ErrorHandler = (error: HttpError, ctx: Context) => unknown;

/** What a module or a function route may set for its routes. The nearest wins, and `false` switches one off. */
export interface RouteSettings {
  readonly interceptors?: readonly InterceptorLike[] | false;
  readonly errors?: readonly ErrorMapping[] | false;
  readonly onError?: ErrorHandler | false;
  readonly timeout?: number | false;
  readonly bodyLimit?: number | false;
  readonly bufferLimit?: number | false;
  readonly unknownFields?: 'reject' | 'strip' | false;
  readonly codecs?: readonly Codec[] | false;
  readonly transaction?: TransactionOptions | boolean;
  readonly auth?: AuthLevel | false;
  readonly authenticator?: Authenticator | Class<Authenticator> | false;
  readonly authorize?: Authorizer | readonly Authorizer[] | false;
  readonly rateLimit?: RateLimitOptions | false;
  readonly cache?: CacheOptions | false;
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
  readonly transaction: TransactionOptions | false;
  readonly auth: AuthLevel;
  readonly authenticator: Authenticator | Class<Authenticator> | false;
  readonly authorize: readonly Authorizer[];
  readonly rateLimit: RateLimitOptions | false;
  readonly cache: CacheOptions | false;
  readonly meta: Readonly<Record<string, unknown>>;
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
  /** The parameters' names, in path order. */
  readonly params: readonly string[];
  /** Such as `UsersController.get`. */
  readonly handler: string;
  /** The names of the built-in stages and the interceptors, outermost first. */
  readonly chain: readonly string[];
}
