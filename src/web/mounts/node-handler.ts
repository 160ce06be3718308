import type { IncomingMessage, ServerResponse } from 'node:http';
import { callListener, type NodeListener } from '../../app/node-bridge';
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
  return (ctx) => callListener(listener satisfies NodeListener, ctx as RequestContext, isBuffered(ctx));
}

export function isBuffered(ctx: Context): boolean {
  return entryOf(ctx.route)?.buffer ?? true;
}
