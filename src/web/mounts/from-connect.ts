import type { IncomingMessage, ServerResponse } from 'node:http';
import { CapturedResponse } from '../../app/captured-response';
import type { Context } from '../../pipeline/context';
import { defineInterceptor } from '../../pipeline/define-interceptor';
import type { Interceptor, Next } from '../../pipeline/interceptor';
import type { RequestContext } from '../../pipeline/request-context';
import { isThenable } from '../../pipeline/stage';

// Declared as a method, so that middleware may name Express's own request and response types.
type Middleware = {
  call(request: IncomingMessage, response: ServerResponse, next: (error?: unknown) => void): unknown;
}['call'];

/**
 * Makes an interceptor of Express-style middleware. What it adds to the request is on `ctx.request.raw`.
 *
 * @example
 * @UseInterceptors(fromConnect(cookieParser()))
 */
export function fromConnect(middleware: Middleware): Interceptor {
  const intercept = (ctx: Context, next: Next): Promise<void> => run(middleware, ctx as RequestContext, next);
  return defineInterceptor({ name: middleware.name || 'connect', intercept });
}

async function run(middleware: Middleware, ctx: RequestContext, next: Next): Promise<void> {
  const request = Object.assign(ctx.request.raw, { originalUrl: ctx.url, ip: ctx.ip });
  const captured = new CapturedResponse(ctx, request, true);
  const { response } = captured;
  const goesOn = await new Promise<boolean>((resolve, reject) => {
    captured.answered.then(() => resolve(false), reject);
    const result = middleware(request, response, (error) => {
      captured.copyHeaders();
      if (!error || error === 'route') resolve(true);
      // eslint-disable-next-line @typescript-eslint/prefer-promise-reject-errors -- passed on as the middleware gave it
      else reject(error);
    });
    if (isThenable(result)) result.then(undefined, reject);
  });
  if (!goesOn) return;
  // Loggers wait for the response to finish, and timers for its head to be written.
  ctx.onEnd(() => {
    response.statusCode = ctx.reply.raw.statusCode;
    captured.finish();
  });
  await next();
  if (ctx.response.flushed || response.headersSent) return;
  response.writeHead(ctx.response.status);
  captured.copyHeaders();
}
