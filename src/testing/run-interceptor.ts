import type { InjectOptions, LightMyRequestResponse } from 'fastify';
import { createApp } from '../app/create-app';
import type { Provider } from '../modules/provider';
import type { Context } from '../pipeline/context';
import { DefinedInterceptor, defineInterceptor, type InterceptorLike } from '../pipeline/interceptor';
import { standInController, type StandIn } from './stand-in-controller';

interface InterceptorRequest extends InjectOptions, StandIn {
  /** What `ctx.user` is. */
  readonly user?: unknown;
  /** What `ctx.route.meta` holds. */
  readonly meta?: Readonly<Record<string, unknown>>;
  /** Whether the peer is a trusted proxy. `ctx.ip` and `ctx.secure` then follow the `X-Forwarded` headers too. */
  readonly viaTrustedProxy?: boolean;
  /** What an interceptor class injects. */
  readonly providers?: readonly Provider[];
}

// eslint-disable-next-line @typescript-eslint/no-extraneous-class
class InterceptorTest {}

/**
 * Runs one interceptor round `handler`, in an app of its own, and gives the response as `app.inject` does.
 *
 * @example
 * const response = await runInterceptor(envelope, { url: '/users' }, () => ({ id: 1 }));
 * response.json(); // { data: { id: 1 } }
 */
export async function runInterceptor(
  interceptor: InterceptorLike,
  request: InterceptorRequest | string = {},
  handler: (ctx: Context) => unknown = () => undefined,
): Promise<LightMyRequestResponse> {
  const { user, meta, providers, viaTrustedProxy, args, routeArgs, tags, ...sent }: InterceptorRequest =
    typeof request === 'string' ? { url: request } : request;
  let context: Context;
  const signIn = defineInterceptor({ name: 'auth', before: (ctx) => ((context = ctx).user = user) });
  // Alone, it has no chain to depend on or to conflict with.
  const alone =
    interceptor instanceof DefinedInterceptor
      ? defineInterceptor({ ...interceptor.definition, dependsOn: [], conflictsWith: [] })
      : interceptor;
  const method = sent.method ?? 'GET';
  const settings = { meta, interceptors: [signIn, alone] };
  const served =
    (args ?? routeArgs ?? tags) === undefined
      ? { routes: [{ method, path: '/*', handler, ...settings }] }
      : { controllers: [standInController(method, { args, routeArgs, tags }, () => handler(context))], ...settings };
  const trustedProxies = viaTrustedProxy ? [sent.remoteAddress ?? '127.0.0.1'] : [];
  const app = await createApp(
    { module: InterceptorTest, providers, ...served },
    { logger: false, exposeErrors: true, clientIp: { trustedProxies } },
  );
  try {
    return await app.inject({ url: '/', ...sent });
  } finally {
    await app.close();
  }
}
