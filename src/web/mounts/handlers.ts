import type { IncomingMessage, ServerResponse } from 'node:http';
import { ReadableStream } from 'node:stream/web';
import { problem } from '../../errors/problems';
import { BadRequestError, MethodNotAllowedError } from '../../errors/statuses';
import type { CheckedHandler } from '../../mounts/feature';
import { callWithNext } from '../../mounts/forward-errors';
import { callListener, foreignRequest, type NodeListener } from '../../mounts/node-listener';
import type { Context } from '../../pipeline/context';
import { unpack } from '../../pipeline/encoding';
import type { RequestContext } from '../../pipeline/request-context';
import { kindOf, toReadable } from '../../response/body';
import { entryOf } from '../../routing/route-entry';

// Declared as a method, so that a listener may name its framework's own request and response types.
type Listener = { call(request: IncomingMessage, response: ServerResponse): unknown }['call'];
// Apart from the first, whose listener may have a third parameter of its own, as that of Next.js does.
type ListenerWithNext = {
  call(request: IncomingMessage, response: ServerResponse, next: (error?: unknown) => void): unknown;
}['call'];

/**
 * Mounts a Node request listener, such as an Express app or Koa's `callback()`. It is given `next` only by a mount with
 * `forwardErrors`.
 *
 * @example
 * @Module({ mounts: [{ path: '/legacy', handler: nodeHandler(expressApp) }] })
 */
export function nodeHandler(listener: ListenerWithNext): (ctx: Context) => Promise<void>;
/** The same, for a listener whose third parameter is its own. */
// eslint-disable-next-line @typescript-eslint/unified-signatures -- A union would leave an inline listener's parameters untyped.
export function nodeHandler(listener: Listener): (ctx: Context) => Promise<void>;
export function nodeHandler(listener: ListenerWithNext): (ctx: Context) => Promise<void> {
  const serve = (ctx: Context): Promise<void> =>
    callListener(listener as NodeListener, ctx as RequestContext, isBuffered(ctx));
  const forward = (ctx: RequestContext): Promise<void> => callWithNext(listener, ctx, isBuffered(ctx));
  const forwarding = typeof listener === 'function' && listener.length !== 3 ? TAKES_NO_NEXT : forward;
  const checked = needsFunction('nodeHandler', listener, "an Express app, or Koa's app.callback()");
  return Object.assign(serve, checked, { forwarding } satisfies CheckedHandler);
}

const TAKES_NO_NEXT = {
  cause: 'its listener is not a function (req, res, next), so it cannot pass an error on',
  fix: "Remove 'forwardErrors', or give a listener that takes next, as an Express app does. Mount an App without nodeHandler().",
};

const ONLY_A_RESPONSE = {
  cause: "a fetchHandler's Response does not tell whether it stands for an unhandled error",
  fix: "Remove 'forwardErrors', and have the function throw, as with Hono's app.onError((error) => { throw error; }).",
};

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
  const checked = needsFunction('fetchHandler', handle, "Hono's app.fetch");
  return Object.assign(serve, checked, { forwarding: ONLY_A_RESPONSE } satisfies CheckedHandler);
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
