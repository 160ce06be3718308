import { READS_SESSION } from '../../caching/policy';
import { HttpError } from '../../errors/http-error';
import { ServiceUnavailableError } from '../../errors/statuses';
import { token } from '../../modules/token';
import type { Context } from '../../pipeline/context';
import type { RequestContext } from '../../pipeline/request-context';
import type { CookieOptions } from '../../response/cookies';
import { withVary } from '../vary';
import type { Contents, SessionStorage } from './contents';
import { RequestSession } from './session';

/** The key of the manager on the app's Fastify instance, where any request finds it. */
export const MANAGER = Symbol('sessions');
const LOADING = token<Promise<RequestSession>>('session being loaded');
const OPENED = token<RequestSession>('session');

/** Loads and saves one app's sessions. Whatever asks for it at start-up learns whether the plugin is there. */
export class Sessions {
  static readonly providedBy = 'sessions()';
  readonly #storage: SessionStorage;
  readonly #name: string;
  readonly #cookie: CookieOptions;

  constructor(storage: SessionStorage, name: string, cookie: CookieOptions) {
    this.#storage = storage;
    this.#name = name;
    this.#cookie = cookie;
  }

  static of(ctx: Context): Sessions {
    const found = Reflect.get(ctx.request.server, MANAGER) as Sessions | undefined;
    if (found === undefined) throw new Error("There are no sessions. Add sessions() to the 'plugins' of createApp.");
    return found;
  }

  /** The request's session, loaded on first use. */
  open(ctx: RequestContext): Promise<RequestSession> {
    varyByCookie(ctx);
    ctx.setState(READS_SESSION, true);
    const loading = ctx.get(LOADING) ?? this.#load(ctx);
    ctx.set(LOADING, loading);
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

  async save(ctx: RequestContext, session: RequestSession): Promise<void> {
    const { outcome, loaded } = session;
    if (outcome === undefined) return;
    try {
      this.check(ctx, session);
      await this.#write(ctx, outcome, loaded);
    } catch (cause) {
      const error = cause instanceof HttpError && cause.code === 'SESSION_TOO_LARGE' ? cause : unavailable(cause);
      // An error response would claim that nothing was committed.
      if (!ctx.outcome.committed) throw error;
      ctx.log.error({ err: error }, 'the transaction committed, but the session was not saved');
    }
  }

  async #load(ctx: RequestContext): Promise<RequestSession> {
    const cookie = ctx.cookies[this.#name];
    let loaded: Contents | undefined;
    try {
      if (cookie) loaded = await this.#storage.load(cookie);
    } catch (cause) {
      throw unavailable(cause);
    }
    const session = new RequestSession(ctx, loaded);
    ctx.set(OPENED, session);
    return session;
  }

  async #write({ response }: Context, outcome: Contents | 'destroyed', loaded: Contents | undefined): Promise<void> {
    if (outcome === 'destroyed') {
      response.clearCookie(this.#name, this.#cookie);
      if (loaded !== undefined) await this.#storage.remove(loaded.id);
    } else {
      const value = await this.#storage.save(outcome, loaded);
      if (value === undefined) return;
      response.cookie(this.#name, value, this.#cookie);
    }
    keepPrivate(response);
  }
}

/** The request's session, if anything has asked for it. */
export function openedSession(ctx: Context): RequestSession | undefined {
  return ctx.get(OPENED);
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
