import type { IncomingMessage, ServerResponse } from 'node:http';
import { toHttpError } from '../../errors/status-of';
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
  captured.headers.show();
  const goesOn = await new Promise<boolean>((resolve, reject) => {
    captured.answered.then(() => resolve(false), reject);
    // This may be called from a timer, where a throw would end the process.
    const result = middleware(request, response, (error) => {
      try {
        captured.watch();
        captured.headers.copy();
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
  try {
    await next();
  } catch (error) {
    writeHead(captured, ctx, toHttpError(error, ctx.route.errors).status);
    throw error;
  }
  writeHead(captured, ctx, ctx.response.status);
}

/** The route's body does not pass through the middleware, so what that says about its bytes would be false. */
const ABOUT_THE_BYTES = ['content-encoding', 'content-length'];

/** Runs the middleware's last-moment listeners, which see the route's headers and may add to them. */
function writeHead({ response, headers }: CapturedResponse, ctx: RequestContext, status: number): void {
  if (ctx.response.flushed || ctx.outcome.closed || response.headersSent || response.destroyed) return;
  headers.copy(ABOUT_THE_BYTES);
  headers.show();
  response.writeHead((response.statusCode = status));
  headers.copy(ABOUT_THE_BYTES);
}
