import { randomBytes } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { outerOf } from '../pipeline/mounted-commit';
import type { LoggingOptions } from './loggers';

const WELL_FORMED = /^[\w.:@=+/-]{1,128}$/;
/** Only a version after 00 may have more fields. */
const TRACEPARENT = /^(?!ff|00.{54})[\da-f]{2}-(?!0{32})([\da-f]{32})-(?!0{16})[\da-f]{16}-[\da-f]{2}(?:-|$)/;

/** The header that carries the id in and out, if any does. */
export function requestIdHeader({ requestId }: LoggingOptions): string | undefined {
  if (!requestId) return undefined;
  return (requestId === true ? undefined : requestId.header?.toLowerCase()) ?? 'x-request-id';
}

export function requestIds(options: LoggingOptions): (request: IncomingMessage) => string {
  // A random prefix and a counter are unique across processes, at a fraction of a UUID's cost.
  const prefix = `${randomBytes(8).toString('hex')}-`;
  let count = 0;
  // In base 10, V8 would cache each number's text, and so keep it until the next full collection.
  const serial = (): string => (++count).toString(36);
  const header = requestIdHeader(options);
  if (options.requestId === false) return () => prefix + serial();
  if (header === undefined) return (request) => outerOf(request)?.id ?? prefix + serial();
  // `+` leaves two pieces, which V8 merges slowly when Node checks the header. `join` gives one.
  const own = (): string => [prefix, serial()].join('');
  const generate = typeof options.requestId === 'object' ? options.requestId.generate : undefined;
  return (request) => {
    const { [header]: given, traceparent } = request.headers;
    const trace = typeof traceparent === 'string' ? TRACEPARENT.exec(traceparent)?.[1] : undefined;
    return wellFormed(given) ?? trace ?? (generate && generated(generate)) ?? outerOf(request)?.id ?? own();
  };
}

function wellFormed(id: unknown): string | undefined {
  return typeof id === 'string' && WELL_FORMED.test(id) ? id : undefined;
}

function generated(generate: () => string): string | undefined {
  try {
    return wellFormed(generate());
  } catch {
    // It runs outside every handler, where a throw would end the process.
    return undefined;
  }
}
