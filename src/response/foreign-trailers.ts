import type { ServerResponse } from 'node:http';
import type { FastifyBaseLogger } from 'fastify';
import type { HeaderValue } from './headers';
import type { ResponseBuffer } from './response-buffer';

/** Makes the trailers that foreign code adds to a Node response those of `response`. */
export function forwardTrailers(
  from: ServerResponse,
  response: ResponseBuffer,
  log: Pick<FastifyBaseLogger, 'warn'>,
): void {
  from.addTrailers = (given) => {
    if (from.destroyed || from.writableEnded) return;
    for (const [name, value] of (Array.isArray(given) ? given : Object.entries(given)) as [string, HeaderValue][]) {
      try {
        response.trailer(name, value);
      } catch (err) {
        // Node allows any field, so the caller expects no throw.
        log.warn({ err }, "a mounted handler's trailer was not sent");
      }
    }
  };
}

/** Passes on the names of the trailers that foreign code means to add. */
export function forwardTrailerNames(from: ServerResponse, response: ResponseBuffer): void {
  const names = from.getHeader('trailer');
  if (names !== undefined) response.appendHeader('trailer', names);
}
