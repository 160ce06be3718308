// The outcome of one request: how far its response has got, and what became of its transaction. Each row is a state,
// with the moves that it allows and where they lead. A move that is not in its row throws.

import type { HttpError } from '../errors/http-error';

// prettier-ignore
const RESPONSE: Table<ResponseState, ResponseMove> = {
  // Nothing has left. The status, the headers and the body can all change.
  open:      { encode: 'encoded',   reopen: 'open', flush: 'flushed',                     close: 'closed' },
  // Nothing has left, and only headers can change. Nothing about the body can fail any more.
  encoded:   {                      reopen: 'open',                    send: 'closed',    close: 'closed' },
  // The status and the headers have left, and the body follows as it is written.
  flushed:   { encode: 'finishing',                                                       close: 'streamed' },
  // The same, and the rest of the body is fixed.
  finishing: {                                                         send: 'streamed',  close: 'streamed' },
  // It was sent, cut off or abandoned. Later writes are ignored. A returned stream sends its head from here.
  closed:    {                                      flush: 'streamed',                    close: 'closed' },
  // The same, for a response whose head left before its body was whole.
  streamed:  {                                                                            close: 'streamed' },
};

// A plugin's outer interceptor can run a route again. What was, or may have been, stored then stays so.
// prettier-ignore
const TRANSACTION: Table<TransactionState, TransactionMove> = {
  // The route has no transaction.
  none:       { enlist: 'pending' },
  // Nothing is stored: it has not begun, is open, or was rolled back.
  pending:    { enlist: 'pending',    commit: 'committing' },
  // COMMIT is on its way. No deadline interrupts it, and the response cannot be sent.
  committing: { enlist: 'committing',                       confirm: 'committed', refuse: 'pending',   lose: 'unknown' },
  // The work is stored, so no error may be the answer.
  committed:  { enlist: 'committed',  commit: 'committed',  confirm: 'committed', refuse: 'committed', lose: 'committed' },
  // COMMIT got no answer. A deadline's 503 would claim that nothing was stored.
  unknown:    { enlist: 'unknown',    commit: 'unknown',    confirm: 'committed', refuse: 'unknown',   lose: 'unknown' },
};

type ResponseState = 'open' | 'encoded' | 'flushed' | 'finishing' | 'closed' | 'streamed';
type ResponseMove = 'encode' | 'reopen' | 'flush' | 'send' | 'close';
type TransactionState = 'none' | 'pending' | 'committing' | 'committed' | 'unknown';
type TransactionMove = 'enlist' | 'commit' | 'confirm' | 'refuse' | 'lose';
type Table<State extends string, Move extends string> = Record<State, Partial<Record<Move, State>>>;

/** Owns the states above. Stages ask it questions and make its moves. `Successor` is what answers after a timeout. */
export class Outcome<Successor = unknown> {
  #response: ResponseState;
  #transaction: TransactionState;
  #failures = 0;
  #error: HttpError | undefined = undefined;
  #successor: Successor | undefined = undefined;
  /** The outcomes of the mounted apps that have come as far as COMMIT, at any depth. */
  #mounted: readonly Outcome[] | undefined;

  /** A successor takes over what cannot be undone: a head that has left, and a commit here or in a mounted app. */
  constructor(replaced?: Outcome) {
    this.#response = replaced?.flushed ? 'flushed' : 'open';
    this.#transaction = replaced?.committed ? 'committed' : 'none';
    if (replaced !== undefined) this.#mounted = replaced.#mounted;
  }

  /** Whether the body can still be written. */
  get writable(): boolean {
    return this.#response === 'open' || this.#response === 'flushed';
  }

  /** Whether the response can still be taken back. */
  get held(): boolean {
    return this.#response === 'open' || this.#response === 'encoded';
  }

  get flushed(): boolean {
    return !this.held && this.#response !== 'closed';
  }

  get closed(): boolean {
    return this.#response === 'closed' || this.#response === 'streamed';
  }

  /** Whether the response has to wait for a transaction. */
  get transactional(): boolean {
    return this.#transaction !== 'none';
  }

  get committed(): boolean {
    return this.#transaction === 'committed';
  }

  /** Whether COMMIT was sent, here or by a mounted app, and has not been answered. */
  get inDoubt(): boolean {
    if (this.#transaction === 'committing' || this.#transaction === 'unknown') return true;
    return this.#mounted?.some((inner) => inner.inDoubt) === true;
  }

  /** Whether work is stored, or may be, here or by a mounted app. */
  get sentCommit(): boolean {
    return this.committed || this.inDoubt || this.mountSentCommit;
  }

  /** Whether a mounted app is `committing`, `committed` or `unknown`. */
  get mountSentCommit(): boolean {
    return this.#mounted?.some((inner) => inner.#transaction !== 'pending') === true;
  }

  /** Whether a mounted app is `committing` or `committed`, so that not even its own error may be the answer. */
  get mountCommits(): boolean {
    return this.#mounted?.some((inner) => inner.committed || inner.#transaction === 'committing') === true;
  }

  /** Whether a deadline may answer in the route's place. */
  get interruptible(): boolean {
    return !this.closed && !this.sentCommit;
  }

  /** How many throws have reached an interceptor, caught or not. */
  get failures(): number {
    return this.#failures;
  }

  /** The error that the request was answered with, or cut off by. */
  get error(): HttpError | undefined {
    return this.#error;
  }

  get successor(): Successor | undefined {
    return this.#successor;
  }

  // One method for each move keeps its look-up in the table quick, and every request makes three.
  encode(): void {
    this.#response = RESPONSE[this.#response].encode ?? this.#refuse('encode');
  }

  reopen(): void {
    this.#response = RESPONSE[this.#response].reopen ?? this.#refuse('reopen');
  }

  flush(): void {
    this.#response = RESPONSE[this.#response].flush ?? this.#refuse('flush');
  }

  send(): void {
    if (this.#transaction === 'committing') this.#refuse('send');
    this.#response = RESPONSE[this.#response].send ?? this.#refuse('send');
  }

  close(): void {
    this.#response = RESPONSE[this.#response].close ?? this.#refuse('close');
  }

  /** Whatever can fail the response must have run before COMMIT is sent. */
  moveTransaction(move: TransactionMove): void {
    if (move === 'commit' && (this.writable || this.closed)) this.#refuse(move);
    this.#transaction = TRANSACTION[this.#transaction][move] ?? this.#refuse(move);
  }

  /** A mounted app is about to send COMMIT. What becomes of that binds this response too. */
  enclose(inner: Outcome): void {
    if (this.closed) this.#refuse('enclose');
    this.#mounted = [...(this.#mounted ?? []), inner];
  }

  countFailure(): void {
    this.#failures += 1;
  }

  answerWith(error: HttpError): void {
    this.#error = error;
  }

  /** The outer stages go on with `successor`, since the handler has run out of time and still holds this response. */
  continueWith(successor: Successor): void {
    if (!this.closed) this.#refuse('continueWith');
    this.#successor = successor;
  }

  #refuse(move: string): never {
    throw new Error(`'${move}' is no move of the outcome ${this.#response}/${this.#transaction}.`);
  }
}
