import type { IncomingMessage } from 'node:http';
import { OUTER } from '../pipeline/mounted-commit';
import type { RequestContext } from '../pipeline/request-context';

export function outerOf(request: IncomingMessage): RequestContext | undefined {
  return (request as { [OUTER]?: RequestContext })[OUTER];
}

/** The contexts of the apps that a request has passed through, the nearest first. */
export function outersOf(request: IncomingMessage): RequestContext[] {
  const outer = outerOf(request);
  return outer === undefined ? [] : [outer, ...outersOf(outer.request.raw)];
}
