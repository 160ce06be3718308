import type { InjectOptions, LightMyRequestResponse } from 'fastify';
import { createApp } from '../app/create-app';
import type { Provider } from '../modules/provider';
import type { Context } from '../pipeline/context';
import { DefinedInterceptor, defineInterceptor, type InterceptorLike } from '../pipeline/interceptor';
import type { FunctionRoute } from '../routing/module';

interface InterceptorRequest extends InjectOptions {
  /** What `ctx.user` is. */
  readonly user?: unknown;
  /** What `ctx.route.meta` holds. */
  readonly meta?: Readonly<Record<string, unknown>>;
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
  const { user, meta, providers, ...sent }: InterceptorRequest =
    typeof request === 'string' ? { url: request } : request;
  const signIn = defineInterceptor({ name: 'auth', before: (ctx) => (ctx.user = user) });
  // Alone, it has no chain to depend on or to conflict with.
  const alone =
    interceptor instanceof DefinedInterceptor
      ? defineInterceptor({ ...interceptor.definition, dependsOn: [], conflictsWith: [] })
      : interceptor;
  const route: FunctionRoute = {
    method: sent.method ?? 'GET',
    path: '/*',
    handler,
    meta,
    interceptors: [signIn, alone],
  };
  const app = await createApp(
    { module: InterceptorTest, providers, routes: [route] },
    { logger: false, exposeErrors: true },
  );
  try {
    return await app.inject({ url: '/', ...sent });
  } finally {
    await app.close();
  }
}
