import type { IncomingMessage, ServerResponse } from 'node:http';
import { NotFoundError } from '../../errors/statuses';
import { isThenable } from '../../modules/promises';
import { CapturedResponse } from '../../mounts/captured-response';
import type { Context } from '../../pipeline/context';
import { DefinedInterceptor, type Interceptor, type Next } from '../../pipeline/interceptor';
import type { RequestContext } from '../../pipeline/request-context';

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
  const fault = faultOf(middleware);
  return new DefinedInterceptor({ name: (fault === undefined && middleware.name) || 'connect', intercept }, fault);
}

function faultOf(middleware: unknown): string | undefined {
  if (typeof middleware !== 'function') return 'fromConnect was not given a function (req, res, next).';
  return middleware.length > 3 ? "fromConnect cannot run error middleware: use the setting 'onError'." : undefined;
}

async function run(middleware: Middleware, ctx: RequestContext, next: Next): Promise<void> {
  const request = Object.assign(ctx.request.raw, { originalUrl: ctx.url, ip: ctx.ip });
  const captured = new CapturedResponse(ctx, request, true);
  const { response } = captured;
  const goesOn = await new Promise<boolean>((resolve, reject) => {
    captured.answered.then(() => resolve(false), reject);
    // This may be called from a timer, where a throw would end the process.
    const result = middleware(request, response, (error) => {
      try {
        captured.copyHeaders();
        // In Express both skip the handler, and guards rely on that.
        if (error === 'route' || error === 'router') {
          throw new NotFoundError(`No route matches ${ctx.method} ${ctx.path}.`, { code: 'ROUTE_NOT_FOUND' });
        }
        if (error) throw error as Error;
        resolve(true);
      } catch (failure) {
        // eslint-disable-next-line @typescript-eslint/prefer-promise-reject-errors -- passed on as the middleware gave it
        reject(failure);
      }
    });
    if (isThenable(result)) result.then(undefined, reject);
    else if (typeof result === 'function' && result.length === 3 && middleware.length < 2) {
      reject(new TypeError('fromConnect was given a factory of middleware. Call it: fromConnect(cors()).'));
    }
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
