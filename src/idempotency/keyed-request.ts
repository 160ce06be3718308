import { setTimeout as sleep } from 'node:timers/promises';
import { HttpError } from '../errors/http-error';
import { ConflictError, ServiceUnavailableError, UnprocessableEntityError } from '../errors/statuses';
import { ignore } from '../modules/promises';
import { rareWarning } from '../pipeline/logger';
import type { RequestContext } from '../pipeline/request-context';
import type { Step } from '../pipeline/stage';
import type { Snapshot } from '../response/held-response';
import { COMPANION, type Companion } from '../transactions/companion';
import type { Transaction } from '../transactions/factory';
import { beginFailed, outcomeUnknown, unwrap } from '../transactions/failures';
import { ownSqlOf, type Sql } from '../transactions/own-sql';
import { isContention, type Claim, type Found, type KeyStore, type Stored } from './key-store';
import { replay, serialize } from './stored-response';

/** The keys of one database, and the requests of this app that are at one of them. */
export interface Keys {
  readonly store: KeyStore;
  readonly running: Map<string, { readonly lookup: Promise<Found>; readonly ended: Promise<void> }>;
}

/** Why a request may not do its work: it is done, another request is at it, or nobody can tell. */
type Obstacle = Stored | 'in use' | HttpError;

/** Tells a client what became of its key, whatever shape the app gives its errors. */
const STATUS = 'idempotency-status';
/** How long a request goes on trying while other keys' locks are in its way, as SQLite's one lock is. */
const PATIENCE = 10_000;

const warnUnstored = rareWarning(
  'an interceptor answered without next(), so nothing is stored for the Idempotency-Key, and a retry runs it again',
);

/**
 * One request that has a key. The key is looked up before the interceptors, so that a replay runs none. It is claimed by
 * the transaction's first statement, and gets the response by its last.
 */
export class KeyedRequest implements Companion {
  readonly #before: Snapshot;
  #found: 'absent' | 'expired' = 'absent';
  /** What came of the latest attempt's claim. It is absent if that attempt did not get as far. */
  #verdict: Obstacle | 'claimed' | undefined;

  constructor(
    private readonly ctx: RequestContext,
    private readonly keys: Keys,
    private readonly claim: Claim,
  ) {
    this.#before = ctx.response.held.snapshot();
  }

  /** Duplicates in one app share a look-up, and then need no connection to learn that the key is in use. */
  async serve(next: Step): Promise<void> {
    const { store, running } = this.keys;
    const name = this.claim.id.toString('latin1');
    for (let other = running.get(name); other !== undefined; other = running.get(name)) {
      const found = await other.lookup.catch(unavailable);
      this.ctx.throwIfAborted();
      if (typeof found === 'object') {
        this.#answer(found);
        return;
      }
      if (store.waits) await other.ended;
      else if (running.get(name) === other) {
        this.#answer('in use');
        return;
      }
    }
    this.ctx.throwIfAborted();

    let ended = ignore;
    const lookup = patiently(() => store.find(this.claim.id));
    const own = { lookup, ended: new Promise<void>((resolve) => (ended = resolve)) };
    const leave = (): void => {
      if (running.get(name) === own) running.delete(name);
      ended();
    };
    running.set(name, own);
    try {
      // A handler that has run out of time may never return.
      this.ctx.onAbort(leave);
      const found = await lookup.catch(unavailable);
      this.ctx.throwIfAborted();
      if (typeof found === 'object') {
        this.#answer(found);
        return;
      }
      this.#found = found;
      await this.#work(next);
    } finally {
      leave();
    }
  }

  async open(begin: () => Promise<Transaction>): Promise<Transaction> {
    this.restart();
    const pause = pacing();
    for (;;) {
      const transaction = await begin();
      const claimed = await this.#claimIn(transaction).catch(unavailable);
      if (claimed === true) {
        this.#verdict = 'claimed';
        this.ctx.reply.header(STATUS, 'unused');
        return transaction;
      }
      await transaction.rollback().catch(ignore);
      this.#verdict = claimed || (await this.#check());
      // The key is free after all: its holder has failed, or the lock was another key's.
      if (this.#verdict === undefined && !(await pause())) this.#verdict = unavailable(new Error('It stayed locked.'));
      if (this.#verdict !== undefined) throw this.#verdict instanceof HttpError ? this.#verdict : inUse();
    }
  }

  async beforeCommit(transaction: Transaction): Promise<void> {
    await this.keys.store.store(sqlIn(transaction), this.claim, serialize(this.ctx, this.#before.headers));
  }

  restart(): void {
    this.#verdict = undefined;
    this.ctx.reply.removeHeader(STATUS);
  }

  async #claimIn(transaction: Transaction): Promise<boolean> {
    return this.keys.store.claim(sqlIn(transaction), this.claim, this.#found === 'expired');
  }

  /** Runs the route. Its answer stands only if no other request has, or has had, the key. */
  async #work(next: Step): Promise<void> {
    const { ctx } = this;
    const { outcome, reply } = ctx;
    let failure: { readonly error: unknown } | undefined;
    ctx.setState(COMPANION, this);
    try {
      await next(ctx);
    } catch (error) {
      failure = { error };
    }
    if (outcome.committed) reply.removeHeader(STATUS);
    else if (outcome.inDoubt || outcome.mountSentCommit || saysUnknown(failure?.error)) reply.header(STATUS, 'unknown');
    else if (outcome.held && ctx.aborted === undefined && !this.#foundNoConnection(failure?.error)) {
      // Before the claim, a rule such as "the email is free" may have failed on the work of a duplicate.
      const verdict = this.#verdict === 'claimed' ? await this.#leftBehind() : (this.#verdict ?? (await this.#check()));
      ctx.throwIfAborted();
      if (verdict !== undefined) {
        ctx.response.held.restore(this.#before);
        ctx.bound = undefined;
        this.#answer(verdict);
        return;
      }
      if (failure !== undefined || ctx.response.status >= 400) reply.header(STATUS, 'unused');
      else {
        reply.removeHeader(STATUS);
        if (this.#verdict === undefined) warnUnstored(ctx);
      }
    }
    if (failure !== undefined) throw failure.error;
  }

  /** Checking the key would wait as long again. The client retries a 503 anyway. */
  #foundNoConnection(error: unknown): boolean {
    return this.#verdict === undefined && error instanceof HttpError && error.code === 'DATABASE_BUSY';
  }

  /** What is under the key after the rollback of its claim, where a statement may have committed that. */
  async #leftBehind(): Promise<Obstacle | undefined> {
    const { store } = this.keys;
    if (!store.commitsUnseen) return undefined;
    const found = await patiently(() => store.find(this.claim.id)).catch(unavailable);
    return typeof found === 'object' ? found : undefined;
  }

  /** In this order, a holder that commits between the two statements is seen by the second. */
  #check(): Promise<Obstacle | undefined> {
    const { store } = this.keys;
    const check = async (): Promise<Obstacle | undefined> => {
      const held = await store.inUse(this.claim.id, this.#found === 'expired');
      const found = await store.find(this.claim.id);
      if (typeof found === 'object') return found;
      this.#found = found;
      return held ? 'in use' : undefined;
    };
    return patiently(check).catch(unavailable);
  }

  #answer(obstacle: Obstacle): void {
    const { reply } = this.ctx;
    if (obstacle === 'in use') {
      reply.header(STATUS, 'in-use');
      throw inUse();
    }
    if (!(obstacle instanceof HttpError) && !obstacle.request.equals(this.claim.request)) {
      const message = 'The Idempotency-Key was used for a request with another method, path, query or body.';
      throw new UnprocessableEntityError(message, { code: 'IDEMPOTENCY_KEY_REUSED' });
    }
    if (obstacle instanceof HttpError || obstacle.response === undefined) {
      reply.header(STATUS, 'unknown');
      throw obstacle instanceof HttpError ? obstacle : outcomeUnknown(undefined, ENDED_EARLY);
    }
    replay(this.ctx, obstacle.response);
  }
}

const ENDED_EARLY = 'An earlier request with this key committed before it had ended, so a part of its work is stored.';

/** A route's statement that ends the transaction fails like this, with no COMMIT of Holdfast's. */
function saysUnknown(error: unknown): boolean {
  return unwrap(error).some(({ code }) => code === 'COMMIT_OUTCOME_UNKNOWN');
}

function inUse(): HttpError {
  const message = 'A request with this Idempotency-Key is still running. Send it again in a moment.';
  return new ConflictError(message, { code: 'IDEMPOTENCY_KEY_IN_USE', headers: { 'retry-after': 1 } });
}

/** A 503, since any other error would say that nothing is stored under the key. */
function unavailable(cause: unknown): HttpError {
  const busy = beginFailed(cause);
  if (busy.code === 'DATABASE_BUSY') return busy;
  const options = { code: 'IDEMPOTENCY_UNAVAILABLE', cause, headers: { 'retry-after': 1 } };
  return new ServiceUnavailableError('The Idempotency-Key could not be checked.', options);
}

function sqlIn(transaction: Transaction): Sql {
  const sql = ownSqlOf(transaction);
  if (sql === undefined) throw new TypeError("The factory's begin() gave a transaction that is not its own.");
  return sql;
}

/** Gives a function that waits a little longer each time, and answers false once it has waited enough. */
function pacing(): () => Promise<boolean> {
  let started: number | undefined;
  let longest = 1;
  return async () => {
    if (performance.now() - (started ??= performance.now()) > PATIENCE) return false;
    await sleep(Math.random() * (longest = Math.min(longest * 2, 100)));
    return true;
  };
}

async function patiently<T>(ask: () => Promise<T>): Promise<T> {
  const pause = pacing();
  for (;;) {
    try {
      return await ask();
    } catch (error) {
      if (!isContention(error) || !(await pause())) throw error;
    }
  }
}
