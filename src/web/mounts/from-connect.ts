import type { IncomingMessage, ServerResponse } from 'node:http';
import { messageOf, toHttpError } from '../../errors/status-of';
import { NotFoundError } from '../../errors/statuses';
import { isThenable } from '../../modules/promises';
import { CapturedResponse } from '../../mounts/captured-response';
import type { Context } from '../../pipeline/context';
import { DefinedInterceptor, type Interceptor, type Next } from '../../pipeline/interceptor';
import type { RequestContext } from '../../pipeline/request-context';
import { originForm } from '../../pipeline/request-target';

// Declared as a method, so that middleware may name Express's own request and response types.
type Middleware = {
  call(request: IncomingMessage, response: ServerResponse, next: (error?: unknown) => void): unknown;
}['call'];

const WRAPS_THE_BODY =
  "middleware in fromConnect wraps res.end or res.write, which the route's response does not pass through: " +
  "express-session saves nothing and compression does nothing. Use sessions() or compression() from 'holdfast/web', " +
  'or mount an Express app with nodeHandler().';

/** The failure of a call to one of the methods that Express adds to Node's request and response. */
const EXPRESS_METHOD =
  /\b(?:req|request|res|response)\.(?:status|sendStatus|send|json|jsonp|set|get|header|append|type|vary|cookie|clearCookie|redirect|location|render|sendFile|accepts|is) is not a function/;

/**
 * Makes an interceptor of Express-style middleware. What it adds to the request is on `ctx.request.raw`.
 *
 * @example
 * @UseInterceptors(fromConnect(cookieParser()))
 */
export function fromConnect(middleware: Middleware): Interceptor {
  let warned = false;
  const onWrap = (ctx: Context): void => {
    if (!warned) ctx.log.warn({ middleware: middleware.name }, WRAPS_THE_BODY);
    warned = true;
  };
  const intercept = (ctx: Context, next: Next): Promise<void> => run(middleware, ctx as RequestContext, next, onWrap);
  const fault = faultOf(middleware);
  return new DefinedInterceptor({ name: (fault === undefined && middleware.name) || 'connect', intercept }, fault);
}

function faultOf(middleware: unknown): string | undefined {
  if (typeof middleware !== 'function') return 'fromConnect was not given a function (req, res, next).';
  return middleware.length > 3 ? "fromConnect cannot run error middleware: use the setting 'onError'." : undefined;
}

async function run(
  middleware: Middleware,
  ctx: RequestContext,
  next: Next,
  onWrap: (ctx: Context) => void,
): Promise<void> {
  const request = Object.assign(ctx.request.raw, { originalUrl: originForm(ctx.request.originalUrl), ip: ctx.ip });
  const captured = new CapturedResponse(ctx, request, true);
  const { response } = captured;
  captured.headers.show();
  const writers = writersOf(response);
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
  }).catch(explain);
  if (!goesOn) return;
  if (writersOf(response).some((writer, index) => writer !== writers[index])) onWrap(ctx);
  const { failures } = ctx.outcome;
  try {
    await next();
  } catch (error) {
    writeHead(captured, ctx, toHttpError(error, ctx.route.errors).status, NOT_AFTER_FAILURE);
    throw error;
  }
  // An interceptor further in may have caught the failure. A retry that has committed makes up for it.
  const failed = ctx.outcome.failures !== failures && !ctx.outcome.committed;
  writeHead(captured, ctx, ctx.response.status, failed ? NOT_AFTER_FAILURE : ABOUT_THE_BYTES);
}

function writersOf({ write, end }: { write: unknown; end: unknown }): unknown[] {
  return [write, end];
}

function explain(error: unknown): never {
  if (!EXPRESS_METHOD.test(messageOf(error) ?? '')) throw error;
  throw new TypeError(
    "Middleware in fromConnect called a method of Express, but it is given Node's own request and response. " +
      'Put it in an Express app, and mount that with nodeHandler().',
    { cause: error },
  );
}

/** The route's body does not pass through the middleware, so what that says about its bytes would be false. */
const ABOUT_THE_BYTES = ['content-encoding', 'content-length'];
/** Session middleware writes the handler's changes at the last moment, and a failed handler's must not leave. */
const NOT_AFTER_FAILURE = [...ABOUT_THE_BYTES, 'set-cookie'];

/** Runs the middleware's last-moment listeners, which see the route's headers and may add to them. */
function writeHead(
  { response, headers }: CapturedResponse,
  ctx: RequestContext,
  status: number,
  except: string[],
): void {
  if (ctx.response.flushed || ctx.outcome.closed || response.headersSent || response.destroyed) return;
  headers.copy(except);
  headers.show();
  response.writeHead((response.statusCode = status));
  headers.copy(except);
}
