import { COOKIE_FOLLOWS } from '../../caching/policy';
import type { Context } from '../../pipeline/context';
import { defineInterceptor, type Next } from '../../pipeline/interceptor';
import type { RequestContext } from '../../pipeline/request-context';
import { openedSession, Sessions, varyByCookie } from './manager';

/** Outside the transaction: saves the session once the outcome is final. */
export const saving = defineInterceptor({
  name: 'session',
  description: 'Saves the session if it changed and the request succeeded.',
  async intercept(ctx, next) {
    try {
      await next();
      const session = openedSession(ctx);
      if (session && succeeded(ctx as RequestContext)) await Sessions.of(ctx).save(ctx as RequestContext, session);
    } finally {
      const session = openedSession(ctx);
      session?.close();
      // An error has taken the handler's headers back, and may depend on the session too.
      if (session) varyByCookie(ctx);
    }
  },
});

/** Inside the transaction: starts each attempt afresh, and fails what could not be saved. */
export const checking = defineInterceptor({
  name: 'sessionCheck',
  description: 'Fails the request, before its commit, if its session cannot be saved.',
  intercept: attempt,
});

async function attempt(ctx: Context, next: Next): Promise<void> {
  openedSession(ctx)?.startAttempt();
  try {
    await next();
  } finally {
    openedSession(ctx)?.endAttempt();
  }
  const session = openedSession(ctx);
  if (session === undefined) return;
  // The handler may have replaced the header, and the cache goes by it.
  varyByCookie(ctx);
  (ctx as RequestContext).setState(COOKIE_FOLLOWS, session.outcome !== undefined);
  if (ctx.response.status < 400) Sessions.of(ctx).check(ctx as RequestContext, session);
}

function succeeded(ctx: RequestContext): boolean {
  if (ctx.outcome.committed) return true;
  return ctx.transaction === undefined && ctx.response.status < 400 && ctx.aborted === undefined;
}
