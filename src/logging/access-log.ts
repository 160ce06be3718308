import type { FastifyRequest } from 'fastify';
import { HttpError } from '../errors/http-error';
import type { AppState } from '../pipeline/app-state';
import type { AppEvents } from '../pipeline/events';
import type { LoggingOptions } from './loggers';
import { fieldsWriter } from './own-fields';
import { redactUrl } from './redaction';

type LineWriter = (
  request: FastifyRequest,
  event: AppEvents['response'],
  ip: string | undefined,
  error: Error | undefined,
  streamed: boolean,
) => void;

/** Writes the one line of each request. */
export function accessLog(logging: LoggingOptions, state: AppState): LineWriter {
  const { accessLog: options } = logging;
  const withFields = fieldsWriter(logging, state);
  const { level: onSuccess = 'debug', slow = 1000 } = options || {};
  return (request, { method, route, status, aborted, failed, duration }, ip, error, streamed) => {
    if (options === false && !failed) return;
    // A stream or a WebSocket is meant to last.
    const late = duration > slow && !streamed && status !== 101;
    const level = failed ? 'error' : status >= 400 || late ? 'warn' : onSuccess;
    if ((request.log as { isLevelEnabled?(level: string): boolean }).isLevelEnabled?.(level) === false) return;
    const line = {
      method,
      url: state.secretPaths.inUrl(redactUrl(request.url, state), route),
      route,
      status,
      duration: Math.round(duration * 10) / 10,
      aborted: aborted || undefined,
      ip: ip || undefined,
      // The message of a 4xx may quote what the client sent.
      ...(failed ? { err: error } : { code: error instanceof HttpError ? error.code : undefined }),
    };
    if (withFields === undefined) request.log[level](line, 'request');
    else withFields(request, line, (whole) => request.log[level](whole, 'request'));
  };
}
