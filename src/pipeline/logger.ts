/** Takes a message, or fields and then a message, as pino does. */
export interface LogMethod {
  (fields: unknown, message?: string, ...values: unknown[]): void;
  (message: string, ...values: unknown[]): void;
}

/**
 * The app's log. Within a request, its lines carry the request's id when the `requestId` option is on.
 *
 * @example
 * constructor(private readonly log: Logger) {}
 * this.log.info({ orderId }, 'order placed');
 */
export abstract class Logger {
  abstract readonly trace: LogMethod;
  abstract readonly debug: LogMethod;
  abstract readonly info: LogMethod;
  abstract readonly warn: LogMethod;
  abstract readonly error: LogMethod;
  abstract readonly fatal: LogMethod;
  abstract child(fields: Record<string, unknown>): Logger;
}

/** Logs `message` once in ten seconds at most: an outage would otherwise add a line for every request. */
export function rareWarning(message: string): (ctx: { readonly log: Logger }, err?: unknown) => void {
  let last = -Infinity;
  return (ctx, err) => {
    const now = performance.now();
    if (now - last < 10_000) return;
    last = now;
    ctx.log.warn({ err }, message);
  };
}
