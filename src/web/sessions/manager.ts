import { parse } from 'cookie';
import { READS_SESSION } from '../../caching/policy';
import { HttpError } from '../../errors/http-error';
import { ServiceUnavailableError } from '../../errors/statuses';
import { token, type TypedToken } from '../../modules/token';
import type { Context } from '../../pipeline/context';
import { StateKey, type RequestContext } from '../../pipeline/request-context';
import type { SessionStore } from '../../stores/session-store';
import { withVary } from '../vary';
import type { Contents, SessionStorage } from './contents';
import { SessionCookie } from './cookie';
import { unknownSession } from './declared';
import { DEFAULT_NAME, namesOf, type SessionsOptions } from './options';
import { RequestSession } from './session';
import { CookieStorage, ServerStorage } from './storage';

/** The key of `Sessions` on the app's Fastify instance, where any request finds it. */
export const SESSIONS = Symbol('sessions');

/** The sessions that a request has asked for. */
export const OPENED = new StateKey<readonly Opened[]>();

export interface Opened {
  readonly manager: SessionManager;
  readonly session: RequestSession;
}

/** How many cookies of one name are tried. Each may cost a look in the store. */
const MAX_NAMESAKES = 4;

/** One app's sessions. Whatever asks for it at start-up learns whether the plugin is there. */
export class Sessions {
  static readonly providedBy = 'sessions()';
  readonly all: SessionManager[] = [];
  readonly #store: SessionStore;

  constructor(store: SessionStore) {
    this.#store = store;
  }

  static of(ctx: Context): Sessions {
    const found = Reflect.get(ctx.request.server, SESSIONS) as Sessions | undefined;
    if (found === undefined) throw new Error("There are no sessions. Add sessions() to the 'plugins' of createApp.");
    return found;
  }

  add(options: SessionsOptions): void {
    this.all.push(new SessionManager(options, this.#store));
  }

  named(name: string): SessionManager {
    const found = this.all.find((one) => one.name === name);
    if (found === undefined)
      throw new Error(`A session was asked for, but ${unknownSession(name, this.all).join(' ')}`);
    return found;
  }
}

/** Loads and saves the sessions of one `sessions()`. */
export class SessionManager {
  readonly name: string;
  readonly cookieName: string;
  readonly #cookie: SessionCookie;
  readonly #storage: SessionStorage;
  /** A value of the context, so that a cache sees a handler read it. */
  readonly #loading: TypedToken<Promise<RequestSession>>;

  constructor(options: SessionsOptions, store: SessionStore) {
    const { name, cookieName } = namesOf(options);
    const { keys, cookie: { name: _name, ...attributes } = {} } = options;
    const cookie = (this.#cookie = new SessionCookie(cookieName, attributes));
    this.name = name;
    this.cookieName = cookieName;
    this.#storage =
      options.store === 'server' ? new ServerStorage(keys, cookie, store) : new CookieStorage(keys, cookie);
    this.#loading = token(name === DEFAULT_NAME ? 'session being loaded' : `session '${name}' being loaded`);
  }

  /** The request's session, loaded on first use. */
  open(ctx: RequestContext): Promise<RequestSession> {
    varyByCookie(ctx);
    ctx.setState(READS_SESSION, true);
    const loading = ctx.get(this.#loading) ?? this.#load(ctx);
    ctx.set(this.#loading, loading);
    return loading;
  }

  /** Throws what would keep the session from being saved, while the transaction can still roll back. */
  check(ctx: RequestContext, { outcome }: RequestSession): void {
    if (outcome === undefined) return;
    if (ctx.response.flushed) {
      throw new Error('The session changed, but flush() has sent the headers. Return a stream instead.');
    }
    if (outcome !== 'destroyed') this.#storage.checkSize(outcome);
  }

  /** Stores the session, and gives the function that tells the browser, if there is anything to tell. */
  async save(ctx: RequestContext, session: RequestSession): Promise<(() => void) | undefined> {
    const { outcome, loaded } = session;
    if (outcome === undefined) return undefined;
    let send: (() => void) | undefined;
    try {
      this.check(ctx, session);
      if (outcome === 'destroyed') {
        send = () => this.#clearCookie(ctx, loaded);
        if (loaded !== undefined) await this.#storage.remove(loaded.id);
      } else {
        const value = await this.#storage.save(outcome, loaded);
        if (value !== undefined) send = () => this.#setCookie(ctx, value, outcome, loaded);
      }
    } catch (cause) {
      const error = cause instanceof HttpError && cause.code === 'SESSION_TOO_LARGE' ? cause : unavailable(cause);
      // An error response would claim that nothing was committed.
      if (!ctx.outcome.committed && !ctx.outcome.mountCommits) throw error;
      ctx.log.error({ err: error }, 'the transaction committed, but the session was not saved');
    }
    return send;
  }

  async #load(ctx: RequestContext): Promise<RequestSession> {
    const cookie = ctx.cookies[this.cookieName];
    let loaded: Contents | undefined;
    try {
      if (cookie) loaded = (await this.#storage.load(cookie)) ?? (await this.#loadNamesake(ctx));
    } catch (cause) {
      throw unavailable(cause);
    }
    const session = new RequestSession(ctx, this.#cookie, loaded);
    ctx.setState(OPENED, [...(ctx.stateOf(OPENED) ?? []), { manager: this, session }]);
    return session;
  }

  /** The cookie of a session that has ended may have a path or domain of its own, and so come before the live one. */
  async #loadNamesake({ headers }: Context): Promise<Contents | undefined> {
    const prefix = `${this.cookieName}=`;
    const pairs = (headers.cookie ?? '').split(';').filter((pair) => pair.trimStart().startsWith(prefix));
    for (const pair of pairs.slice(1, MAX_NAMESAKES)) {
      const loaded = await this.#storage.load(parse(pair)[this.cookieName] ?? '');
      if (loaded !== undefined) return loaded;
    }
    return undefined;
  }

  #setCookie(ctx: Context, value: string, { cookie }: Contents, loaded: Contents | undefined): void {
    if (loaded !== undefined && !this.#cookie.isSame(loaded.cookie, cookie)) this.#clearCookie(ctx, loaded);
    ctx.response.cookie(this.cookieName, value, this.#cookie.attributes(cookie));
    keepPrivate(ctx.response);
  }

  #clearCookie({ response }: Context, loaded: Contents | undefined): void {
    response.clearCookie(this.cookieName, this.#cookie.attributes(loaded?.cookie));
    keepPrivate(response);
  }
}

/** Tells caches, the app's own too, that the answer depends on the session. */
export function varyByCookie({ response }: Context): void {
  const present = response.getHeader('vary');
  const vary = withVary(present, 'Cookie');
  if (vary !== present && !response.flushed) response.header('vary', vary);
}

/** A shared cache must not hand one visitor's cookie to the next. */
function keepPrivate(response: Context['response']): void {
  const directives = String(response.getHeader('cache-control') ?? '').match(/[^\s,][^,]*/g) ?? [];
  if (directives.some((one) => /^(?:private|no-store)\s*$/i.test(one))) return;
  response.header('cache-control', ['private', ...directives.filter((one) => !/^public/i.test(one))].join(', '));
}

function unavailable(cause: unknown): Error {
  return new ServiceUnavailableError('The session store is not available.', {
    code: 'SESSION_STORE_UNAVAILABLE',
    cause,
  });
}
