import type { IncomingMessage, ServerResponse } from 'node:http';
import { ReadableStream } from 'node:stream/web';
import { problem } from '../../errors/problems';
import { BadRequestError, MethodNotAllowedError } from '../../errors/statuses';
import type { CheckedHandler } from '../../mounts/feature';
import { callListener, foreignRequest, type NodeListener } from '../../mounts/node-listener';
import type { Context } from '../../pipeline/context';
import { unpack } from '../../pipeline/encoding';
import type { RequestContext } from '../../pipeline/request-context';
import { kindOf, toReadable } from '../../response/body';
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

function needsFunction(name: string, given: unknown, example: string): CheckedHandler {
  const cause = `${name} was not given a function.`;
  return {
    foreign: true,
    check: (where) =>
      typeof given === 'function' ? [] : [problem('INVALID_ROUTE', where, cause, `Give one, such as ${example}.`)],
  };
}

function isBuffered(ctx: Context): boolean {
  return entryOf(ctx.route)?.buffer ?? true;
}

/**
 * Mounts a function from a web `Request` to a `Response`, such as a Hono app's `fetch`.
 *
 * @example
 * @Module({ mounts: [{ path: '/edge', handler: fetchHandler(honoApp.fetch) }] })
 */
export function fetchHandler(
  handle: (request: Request) => Response | Promise<Response>,
): (ctx: Context) => Promise<void> {
  const serve = async (context: Context): Promise<void> => {
    const ctx = context as RequestContext;
    const { response } = ctx;
    const answer = await handle(await webRequest(ctx));
    if (kindOf(answer) !== 'response') throw new TypeError('The function of a fetchHandler must return a Response.');
    response.status = answer.status;
    unpack(ctx, answer);
    if (answer.body === null || !isBuffered(ctx)) return;
    const body = toReadable(answer.body);
    ctx.onAbort((reason) => body.destroy(reason));
    response.body = undefined;
    for await (const chunk of body) response.write(chunk as Uint8Array);
  };
  return Object.assign(serve, needsFunction('fetchHandler', handle, "Hono's app.fetch"));
}

async function webRequest(ctx: RequestContext): Promise<Request> {
  const { method, signal } = ctx;
  if (method === 'TRACE') throw new MethodNotAllowedError('A web Request cannot be a TRACE.');
  const request = await foreignRequest(ctx);
  // Parsed alone, so that no Host header can change the path.
  const origin = URL.parse(`${ctx.secure ? 'https' : 'http'}://${request.headers.host ?? ''}`)?.origin;
  if (origin === undefined) throw new BadRequestError('The Host header is not a host.');
  const headers = Object.entries(request.headers).map(([name, value]): [string, string] => [name, String(value)]);
  const body = method === 'GET' || method === 'HEAD' ? undefined : ReadableStream.from(request);
  return new Request(origin + ctx.url, { method, headers, body, signal, duplex: 'half' });
}
