import { ReadableStream } from 'node:stream/web';
import { BadRequestError, MethodNotAllowedError } from '../../errors/statuses';
import { foreignRequest } from '../../mounts/node-listener';
import type { Context } from '../../pipeline/context';
import { unpack } from '../../pipeline/encoding';
import type { RequestContext } from '../../pipeline/request-context';
import { kindOf, toReadable } from '../../response/body';
import { isBuffered, needsFunction } from './node-handler';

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
