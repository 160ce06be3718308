/**
 * What a plugin can observe. Each feature adds its own events, in its folder.
 *
 * @example
 * host.on('response', ({ route, failed }) => failed && alerts.raise(route));
 */
export interface AppEvents {
  /** A request has arrived. One `response` follows each. `method` is empty for bytes that were not HTTP. */
  readonly request: { readonly method: string; readonly secure: boolean };
  /** A response has ended, whole or not. */
  readonly response: {
    readonly method: string;
    /** The route's template; `undefined` when no route matched. */
    readonly route: string | undefined;
    /** What the client got, or 499 when the connection ended before any answer. */
    readonly status: number;
    /** Whether the connection ended before the response did. */
    readonly aborted: boolean;
    /** Whether the server is at fault: a 5xx, or a response that an error cut off. */
    readonly failed: boolean;
    readonly secure: boolean;
    /** In milliseconds. */
    readonly duration: number;
    /** The body's bytes; `undefined` when it had no declared length or did not all arrive. */
    readonly requestSize: number | undefined;
    /** The body's bytes; `undefined` when it was cut short or its length is not known. */
    readonly responseSize: number | undefined;
  };
}
