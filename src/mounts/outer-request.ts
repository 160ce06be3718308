import type { IncomingMessage } from 'node:http';
import { outerOf } from '../pipeline/mounted-commit';
import type { RequestContext } from '../pipeline/request-context';

export { outerOf };

/** The contexts of the apps that a request has passed through, the nearest first. */
export function outersOf(request: IncomingMessage): RequestContext[] {
  const outer = outerOf(request);
  return outer === undefined ? [] : [outer, ...outersOf(outer.request.raw)];
}
