import type { IncomingMessage, ServerResponse } from 'node:http';
import { problem } from '../../errors/problems';
import type { CheckedHandler } from '../../mounts/feature';
import { callListener, type NodeListener } from '../../mounts/node-listener';
import type { Context } from '../../pipeline/context';
import type { RequestContext } from '../../pipeline/request-context';
import { entryOf } from '../../routing/route-entry';

// Declared as a method, so that a listener may name its framework's own request and response types.
type Listener = { call(request: IncomingMessage, response: ServerResponse): unknown }['call'];

/**
 * Mounts a Node request listener, such as an Express app or Koa's `callback()`.
 *
 * @example
 * @Module({ mounts: [{ path: '/legacy', handler: nodeHandler(expressApp) }] })
 */
export function nodeHandler(listener: Listener): (ctx: Context) => Promise<void> {
  const serve = (ctx: Context): Promise<void> =>
    callListener(listener satisfies NodeListener, ctx as RequestContext, isBuffered(ctx));
  return Object.assign(serve, needsFunction('nodeHandler', listener, "an Express app, or Koa's app.callback()"));
}

export function needsFunction(name: string, given: unknown, example: string): CheckedHandler {
  const cause = `${name} was not given a function.`;
  return {
    check: (where) =>
      typeof given === 'function' ? [] : [problem('INVALID_ROUTE', where, cause, `Give one, such as ${example}.`)],
  };
}

export function isBuffered(ctx: Context): boolean {
  return entryOf(ctx.route)?.buffer ?? true;
}
