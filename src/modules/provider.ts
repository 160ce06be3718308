import type { Class } from './annotation';
import type { Token } from './token';

export const SCOPES = ['singleton', 'request', 'transient'] as const;

/** How long an instance lives: as long as the app, as long as a request, or as long as whatever injects it. */
export type Scope = (typeof SCOPES)[number];

/** An entry of a provider's `inject`. */
type Injected = Token | { readonly token: Token; readonly optional?: boolean };

interface ClassProvider<T> {
  readonly provide: Token<T>;
  readonly useClass: Class<T>;
  /** The constructor's arguments, for a class that has no decorators. */
  readonly inject?: readonly Injected[];
  readonly scope?: Scope;
  dispose?(value: T): unknown;
}

interface ValueProvider<T> {
  readonly provide: Token<T>;
  readonly useValue: T | Promise<T>;
  dispose?(value: T): unknown;
}

interface FactoryProvider<T> {
  readonly provide: Token<T>;
  // Methods, not properties: their parameters may then be narrower than `unknown`.
  useFactory(...dependencies: unknown[]): T | PromiseLike<T>;
  /** The factory's arguments. */
  readonly inject?: readonly Injected[];
  readonly scope?: Scope;
  dispose?(value: T): unknown;
}

interface ExistingProvider<T> {
  readonly provide: Token<T>;
  readonly useExisting: Token<T>;
}

/**
 * A class, or a token with the way to get its value.
 *
 * @example
 * const pool: Provider<Pool> = {
 *   provide: Pool,
 *   useFactory: (config: Config) => new Pool({ connectionString: config.databaseUrl }),
 *   inject: [Config],
 *   dispose: (value) => value.end(),
 * };
 */
export type Provider<T = unknown> =
  Class<T> | ClassProvider<T> | ValueProvider<T> | FactoryProvider<T> | ExistingProvider<T>;

/**
 * A provider that has work to do once it is built. Whatever injects it waits for that work.
 *
 * @example
 * class Schema implements OnInit {
 *   async onInit() { await migrate(); }
 * }
 */
export interface OnInit {
  onInit(): unknown;
}

/**
 * A provider that has something to release. It is disposed after whatever injects it.
 *
 * @example
 * class Mailer implements OnDispose {
 *   async onDispose() { await this.transport.close(); }
 * }
 */
export interface OnDispose {
  onDispose(): unknown;
}
