import type { RequestContext } from '../../pipeline/request-context';
import { emptyContents, sameContents, type Contents, type Value } from './contents';
import type { Session } from './session';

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
