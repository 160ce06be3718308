import type { RouteInfo } from './settings';

/** What a plugin can observe. */
export interface AppEvents {
  /** A request has arrived. One `response` follows each. */
  readonly request: { readonly method: string };
  /** A response has ended, whole or not. */
  readonly response: {
    readonly method: string;
    /** The route's template; `undefined` when no route matched. */
    readonly route: string | undefined;
    /** What the client got, or 499 when it left before any answer. */
    readonly status: number;
    /** Whether the connection ended before the response did. */
    readonly aborted: boolean;
    readonly secure: boolean;
    readonly duration: number;
    readonly requestSize: number;
    readonly responseSize: number;
  };
  readonly transaction: { readonly outcome: 'committed' | 'rolled_back' | 'unknown' };
  readonly rateLimited: { readonly route: RouteInfo };
  readonly cache: { readonly route: RouteInfo; readonly hit: boolean };
}
