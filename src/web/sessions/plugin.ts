import type { Plugin } from '../../app/plugin';
import { COOKIE_FOLLOWS } from '../../caching/policy';
import type { Provider } from '../../modules/provider';
import { token } from '../../modules/token';
import type { Context } from '../../pipeline/context';
import { defineInterceptor, type Next } from '../../pipeline/interceptor';
import type { RequestContext } from '../../pipeline/request-context';
import type { RouteInfo } from '../../pipeline/settings';
import { SessionStore } from '../../stores/session-store';
import { csrfInterceptor, type CsrfOptions } from '../csrf';
import { clashes, DeclaredSession } from './declared';
import { OPENED, Sessions, SESSIONS, varyByCookie, type Opened } from './manager';
import { namesOf, sessionsProblems, type SessionsOptions } from './options';

/** One object, so that several plugins may list it. */
const PROVIDER: Provider = {
  provide: Sessions,
  useFactory: (store: SessionStore) => new Sessions(store),
  inject: [SessionStore],
};

/**
 * Gives routes `@Session()` and `sessionAuth`, and protects them all from cross-site requests. List it once for each
 * session, with a `name`.
 *
 * @example
 * await createApp(AppModule, { plugins: [sessions({ keys: [config.sessionKey], store: 'server' })] });
 */
export function sessions(options: SessionsOptions): Plugin {
  const problems = sessionsProblems(options);
  const { csrf = true } = problems.length === 0 ? options : { csrf: false };
  const { name, cookieName } = namesOf(options);
  const declared = new DeclaredSession(name, cookieName, csrfText(csrf));
  const saving = defineInterceptor({
    name: 'session',
    description: 'Saves the session if it changed and the request succeeded.',
    appliesTo: savingOnce(declared),
    intercept: saveAfter,
  });
  const checking = defineInterceptor({
    name: 'sessionCheck',
    description: 'Fails the request, before its commit, if its session cannot be saved.',
    appliesTo: savingOnce(declared),
    intercept: attempt,
  });
  const protecting = csrf === false ? [] : [csrfInterceptor(csrf === true ? undefined : csrf, csrfOnce(declared))];
  return {
    name: 'sessions',
    check: (routes) => [...problems, ...clashes(declared, routes)],
    providers: [PROVIDER, { provide: token(`the session '${name}'`), useValue: declared }],
    outerInterceptors: [...protecting, saving],
    interceptors: [checking],
    setup(host) {
      const ofApp = host.get(Sessions);
      if (ofApp.all.length === 0) host.fastify.decorate(SESSIONS, ofApp);
      ofApp.add(options);
    },
  };
}

function csrfText(csrf: boolean | CsrfOptions): string | undefined {
  if (csrf === false) return undefined;
  return csrf === true ? 'default' : JSON.stringify([...new Set(csrf.trustedOrigins)].sort());
}

/** Makes an `appliesTo` for each plugin, of which only the first to be asked about a route says yes. */
function firstOnly(): (plugin: DeclaredSession) => (route: RouteInfo) => boolean {
  const first = new WeakMap<RouteInfo, DeclaredSession>();
  return (plugin) => (route) => {
    if (!first.has(route)) first.set(route, plugin);
    return first.get(route) === plugin;
  };
}

// One step serves all sessions, so whatever depends on 'session' runs inside the saving of each.
const savingOnce = firstOnly();
// The default protection stands back for any other in its chain, so two of them would protect nothing.
const csrfOnce = firstOnly();

const NONE: readonly Opened[] = [];

function opened(ctx: Context): readonly Opened[] {
  return (ctx as RequestContext).stateOf(OPENED) ?? NONE;
}

/** Outside the transaction: saves the sessions once the outcome is final. */
async function saveAfter(ctx: Context, next: Next): Promise<void> {
  try {
    await next();
    if (opened(ctx).length > 0 && succeeded(ctx as RequestContext)) await save(ctx as RequestContext);
  } finally {
    for (const { session } of opened(ctx)) session.close();
    // An error has taken the handler's headers back, and may depend on the session too.
    if (opened(ctx).length > 0) varyByCookie(ctx);
  }
}

/** No cookie is set until every session is stored, so a failure of one sends none. */
async function save(ctx: RequestContext): Promise<void> {
  const sends: ((() => void) | undefined)[] = [];
  for (const { manager, session } of opened(ctx)) sends.push(await manager.save(ctx, session));
  for (const send of sends) send?.();
}

/** Inside the transaction: starts each attempt afresh, and fails what could not be saved. */
async function attempt(ctx: Context, next: Next): Promise<void> {
  for (const { session } of opened(ctx)) session.startAttempt();
  try {
    await next();
  } finally {
    for (const { session } of opened(ctx)) session.endAttempt();
  }
  const all = opened(ctx);
  if (all.length === 0) return;
  // The handler may have replaced the header, and the cache goes by it.
  varyByCookie(ctx);
  if (all.length > 1) varyAgain(ctx);
  const changed = all.some(({ session }) => session.outcome !== undefined);
  (ctx as RequestContext).setState(COOKIE_FOLLOWS, changed);
  if (ctx.response.status >= 400) return;
  for (const { manager, session } of all) manager.check(ctx as RequestContext, session);
}

/** A cache's `key` stands in for one mention of `Cookie`. It may know only one of the sessions, so a second is made. */
function varyAgain({ response }: Context): void {
  if (!response.flushed) response.header('vary', response.getHeader('vary') ?? 'Cookie');
}

function succeeded(ctx: RequestContext): boolean {
  if (ctx.outcome.committed) return true;
  return ctx.transaction === undefined && ctx.response.status < 400 && ctx.aborted === undefined;
}
