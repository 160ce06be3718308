import type { Plugin } from '../../app/plugin';
import { COOKIE_FOLLOWS } from '../../caching/policy';
import type { Context } from '../../pipeline/context';
import { defineInterceptor, type Next } from '../../pipeline/interceptor';
import type { RequestContext } from '../../pipeline/request-context';
import { SessionStore } from '../../stores/session-store';
import { csrfInterceptor } from '../csrf';
import { MANAGER, openedSession, Sessions, varyByCookie } from './manager';
import { DEFAULT_MAX_AGE, DEFAULT_NAME, sessionsProblems, type SessionsOptions } from './options';
import { CookieStorage, ServerStorage } from './storage';

/**
 * Gives routes `@Session()` and `sessionAuth`, and protects them all from cross-site requests.
 *
 * @example
 * await createApp(AppModule, { plugins: [sessions({ keys: [config.sessionKey], store: 'server' })] });
 */
export function sessions(options: SessionsOptions): Plugin {
  const problems = sessionsProblems(options);
  const { csrf = true } = problems.length === 0 ? options : {};
  return {
    name: 'sessions',
    check: () => problems,
    providers: [
      { provide: Sessions, useFactory: (store: SessionStore) => managerOf(options, store), inject: [SessionStore] },
    ],
    outerInterceptors: csrf === false ? [saving] : [csrfInterceptor(csrf === true ? undefined : csrf), saving],
    interceptors: [checking],
    setup(host) {
      host.fastify.decorate(MANAGER, host.get(Sessions));
    },
  };
}

function managerOf(options: SessionsOptions, store: SessionStore): Sessions {
  const { name = DEFAULT_NAME, maxAge = DEFAULT_MAX_AGE, ...cookie } = options.cookie ?? {};
  const storage =
    options.store === 'server'
      ? new ServerStorage(options.keys, name, maxAge, store)
      : new CookieStorage(options.keys, name, maxAge);
  return new Sessions(storage, name, { ...cookie, maxAge });
}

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
const checking = defineInterceptor({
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
