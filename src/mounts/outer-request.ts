import type { IncomingMessage } from 'node:http';
import type { RequestContext } from '../pipeline/request-context';

/** On the copy of a request that a mount hands on: the context of the app that has the mount. */
export const OUTER = Symbol('outer');

export function outerOf(request: IncomingMessage): RequestContext | undefined {
  return (request as { [OUTER]?: RequestContext })[OUTER];
}

/** The contexts of the apps that a request has passed through, the nearest first. */
export function outersOf(request: IncomingMessage): RequestContext[] {
  const outer = outerOf(request);
  return outer === undefined ? [] : [outer, ...outersOf(outer.request.raw)];
}
