import { inspect } from 'node:util';
import type { Context } from '../../pipeline/context';
import type { RequestContext } from '../../pipeline/request-context';
import { argument } from '../../routing/argument';
import { emptyContents, sameContents, type Contents, type Value } from './contents';
import type { SessionCookie, SessionCookieOptions } from './cookie';
import { declaredSessions, unknownSession } from './declared';
import { Sessions } from './manager';
import { DEFAULT_NAME } from './options';

/** A visitor's data between requests. Changes are saved only if the request succeeds and its transaction commits. */
export interface Session {
  /** Random. It stays the same from the first save until `regenerate` or `destroy`. */
  readonly id: string;
  /** Whether the request came without a valid session. */
  readonly isNew: boolean;
  /** A copy of the value. To change it, `set` it again. */
  // eslint-disable-next-line @typescript-eslint/no-unnecessary-type-parameters
  get<T = unknown>(key: string): T | undefined;
  /** Keeps the value as JSON. `undefined` deletes it. */
  set(key: string, value: unknown): void;
  delete(key: string): void;
  /** Deletes every value, and keeps the id. */
  clear(): void;
  /** Moves the values to a new id. Call it on signing in. */
  regenerate(): void;
  /** Ends the session and removes its cookie. A later `set` starts a new one. */
  destroy(): void;
  /**
   * Sets options of this session's cookie over the plugin's, until `destroy`. `undefined` goes back to the plugin's.
   *
   * @example
   * session.cookie({ maxAge: form.remember ? 30 * 24 * 60 * 60 * 1000 : false });
   */
  cookie(options: SessionCookieOptions): void;
}

/**
 * The request's session. It needs the `sessions` plugin, and takes the `name` that the plugin was given, if any.
 *
 * @example
 * visit(@Session() session: Session) { session.set('visits', (session.get<number>('visits') ?? 0) + 1); }
 */
export function Session(name: string = DEFAULT_NAME): ParameterDecorator {
  const label = name === DEFAULT_NAME ? '@Session()' : `@Session(${inspect(name)})`;
  return argument({
    label,
    kind: 'session',
    name: name === DEFAULT_NAME ? undefined : name,
    plan({ route, planning }) {
      const { handler } = route.info;
      planning.wiring.require(route.module, Sessions, handler);
      const declared = declaredSessions(planning);
      if (declared.length > 0 && !declared.some((one) => one.name === name)) {
        planning.problems.add('INVALID_ARGUMENT', `${handler}, ${label}`, ...unknownSession(name, declared));
      }
      return (ctx) => sessionOf(ctx, name);
    },
  });
}

/**
 * The request's session, for an interceptor, a function route or a request-scoped provider.
 *
 * @example
 * const locale = (await sessionOf(ctx)).get<string>('locale');
 */
export function sessionOf(ctx: Context, name: string = DEFAULT_NAME): Promise<Session> {
  return Sessions.of(ctx)
    .named(name)
    .open(ctx as RequestContext);
}

interface Draft extends Contents {
  readonly destroyed?: boolean;
}

/** One request's view of a session. Like the response, it goes back when something throws. */
export class RequestSession implements Session {
  readonly #ctx: RequestContext;
  readonly #cookie: SessionCookie;
  readonly #loaded: Contents | undefined;
  readonly #initial: Draft;
  #draft: Draft;
  /** What a throw or a retry goes back to. */
  #checkpoint: Draft;
  #failures: number;
  #attempted = false;
  #closed = false;

  constructor(ctx: RequestContext, cookie: SessionCookie, loaded: Contents | undefined) {
    this.#ctx = ctx;
    this.#cookie = cookie;
    this.#loaded = loaded;
    this.#draft = this.#checkpoint = this.#initial = loaded ?? emptyContents();
    this.#failures = ctx.outcome.failures;
  }

  get id(): string {
    return this.#current.id;
  }

  get isNew(): boolean {
    return this.#loaded === undefined || this.#current.destroyed === true;
  }

  get(key: string): never {
    const value = this.#current.values.get(key);
    return (value && JSON.parse(value.json)) as never;
  }

  set(key: string, value: unknown): void {
    if (value === undefined) {
      this.delete(key);
      return;
    }
    const json = JSON.stringify(value, refuseLossy) as string | undefined;
    if (json === undefined) throw new TypeError(`A session holds JSON, so '${key}' cannot be a ${typeof value}.`);
    this.#edit((values) => values.set(key, { json }));
  }

  delete(key: string): void {
    this.#edit((values) => values.delete(key));
  }

  clear(): void {
    this.#edit((values) => values.clear());
  }

  regenerate(): void {
    this.#change({ ...this.#current, id: emptyContents().id });
  }

  destroy(): void {
    this.#change({ ...emptyContents(), destroyed: true });
  }

  cookie(options: SessionCookieOptions): void {
    const draft = this.#current;
    this.#change({ ...draft, cookie: this.#cookie.change(draft.cookie, options) });
  }

  /** The session as its cookie led to it. */
  get loaded(): Contents | undefined {
    return this.#loaded;
  }

  /** What has to be saved, if anything. */
  get outcome(): Contents | 'destroyed' | undefined {
    const draft = this.#current;
    if (draft.destroyed === true && draft.values.size === 0) return 'destroyed';
    return sameContents(draft, this.#initial) ? undefined : draft;
  }

  /** The user's interceptors are about to run, for the first time or for a retry. */
  startAttempt(): void {
    if (this.#attempted) this.#draft = this.#checkpoint;
    else this.#checkpoint = this.#current;
  }

  endAttempt(): void {
    this.#attempted = true;
  }

  close(): void {
    this.#closed = true;
  }

  get #current(): Draft {
    if (this.#failures !== this.#ctx.outcome.failures) {
      this.#failures = this.#ctx.outcome.failures;
      this.#draft = this.#checkpoint;
    }
    return this.#draft;
  }

  #edit(edit: (values: Map<string, Value>) => unknown): void {
    const values = new Map(this.#current.values);
    edit(values);
    this.#change({ ...this.#draft, values });
  }

  #change(draft: Draft): void {
    // A throw could crash the process from work that outlived its request.
    if (this.#closed) this.#ctx.log.warn('the session was changed after its request had ended, so it is not saved');
    this.#failures = this.#ctx.outcome.failures;
    this.#draft = draft;
  }
}

/** JSON would turn these into `{}` without a word. */
function refuseLossy(_key: string, value: unknown): unknown {
  if (!(value instanceof Map || value instanceof Set || value instanceof Promise)) return value;
  throw new TypeError(`A session holds JSON, so it cannot keep a ${value.constructor.name}.`);
}
