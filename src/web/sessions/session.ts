import { readyMade, type Verifying } from '../../auth/ready-made';
import type { Authenticator } from '../../auth/settings';
import { isHttpName, optional } from '../../errors/rules';
import type { Token } from '../../modules/token';
import type { Context } from '../../pipeline/context';
import type { RequestContext } from '../../pipeline/request-context';
import { argument } from '../../routing/argument';
import { emptyContents, sameContents, type Contents, type Value } from './contents';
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
}

/**
 * The request's session. It needs the `sessions` plugin.
 *
 * @example
 * visit(@Session() session: Session) { session.set('visits', (session.get<number>('visits') ?? 0) + 1); }
 */
export function Session(): ParameterDecorator {
  return argument({
    label: '@Session()',
    kind: 'session',
    plan({ route, planning }) {
      planning.wiring.require(route.module, Sessions, route.info.handler);
      return sessionOf;
    },
  });
}

/**
 * The request's session, for an interceptor, a function route or a request-scoped provider.
 *
 * @example
 * const locale = (await sessionOf(ctx)).get<string>('locale');
 */
export function sessionOf(ctx: Context): Promise<Session> {
  return Sessions.of(ctx).open(ctx as RequestContext);
}

/**
 * Finds the user from the session. `verify` gives the user or a promise of it, and anything falsy is no user.
 *
 * @example
 * sessionAuth({ verify: (session) => session.get('user') });
 */
export function sessionAuth<const Tokens extends readonly Token[] = []>(
  options: Verifying<[session: Session], Tokens> & {
    /** The cookie that the 401 and the OpenAPI document name, if `sessions` was given another than `session`. */
    readonly name?: string;
  },
): Authenticator {
  return readyMade('sessionAuth', options, { name: [optional(isHttpName), "a cookie's name"] }, (verify) => {
    const { name = DEFAULT_NAME } = options;
    return {
      challenge: `Cookie cookie-name="${name}"`,
      securitySchemes: { session: { type: 'apiKey', in: 'cookie', name } },
      needs: Sessions,
      authenticate: async (ctx: Context): Promise<unknown> => verify(await sessionOf(ctx), ctx),
    };
  });
}

interface Draft extends Contents {
  readonly destroyed?: boolean;
}

/** One request's view of a session. Like the response, it goes back when something throws. */
export class RequestSession implements Session {
  readonly #ctx: RequestContext;
  readonly #loaded: Contents | undefined;
  readonly #initial: Draft;
  #draft: Draft;
  /** What a throw or a retry goes back to. */
  #checkpoint: Draft;
  #failures: number;
  #attempted = false;
  #closed = false;

  constructor(ctx: RequestContext, loaded: Contents | undefined) {
    this.#ctx = ctx;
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
