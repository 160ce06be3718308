import type { RouteRuntime } from '../pipeline/request-context';
import type { RouteEntry } from '../routing/route-entry';
import { bodyNeeds, describeArguments } from './arguments/describe';
import { BodyReader } from './body/body-reader';

/** A route's `ctx.body()` and `ctx.rawBody()`. Most routes read no body, so the reader is made on first use. */
export function planBody(route: RouteEntry): Pick<RouteRuntime, 'body' | 'rawBody'> {
  let reader: BodyReader | undefined;
  const create = (): BodyReader => new BodyReader(route.info, bodyNeeds(describeArguments(route)));
  return {
    body: (ctx) => (reader ??= create()).body(ctx),
    rawBody: (ctx) => (reader ??= create()).rawBody(ctx),
  };
}
