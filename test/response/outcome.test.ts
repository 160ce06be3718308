/**
 * The promise, against every order of what can happen to a request. A script decides each step of a real request on a
 * real socket: what the interceptors, the handler and the database do, and when a deadline passes or the client leaves.
 * The promise is checked after each step, and against what the client got at the end.
 */
import { once } from 'node:events';
import { request, type ClientRequest } from 'node:http';
import { setImmediate as nextTurn } from 'node:timers/promises';
import fc from 'fast-check';
import { TransactionFactory, type Context, type Next, type Transaction } from 'holdfast';
import { start } from '../support/app';

/** Never reached by itself: the script moves the clock there. */
const DEADLINE = 1e9;
const MAX_RETRIES = 4;
/** Up to this many steps away from a healthy request, every script is played. One more takes 8 times as long. */
const DEPTH = Number(process.env.OUTCOME_DEPTH ?? 2);
const EVENTS = ['throw', 'catch', 'retry', 'timeout', 'disconnect', 'commit', 'flush'] as const;
const ROUTES = {
  '/transaction': { timeout: DEADLINE, transaction: { retries: 1 } },
  '/own-deadline': { transaction: { retries: 1, timeout: DEADLINE } },
  '/plain': { timeout: DEADLINE },
};

const failure = (code?: string) => Object.assign(new Error('scripted'), { code });

/** One request. `pick` gives the index of an option, of which the first is what a healthy request does. */
class Run {
  readonly trace: string[] = [];
  readonly broken: string[] = [];
  readonly stored: number[] = [];
  readonly path: string;
  /** How often the handler has started, which names its work and its response. */
  attempt = 0;
  /** The steps that have not returned, and the transactions that have not ended. */
  unfinished = 0;
  ctx!: Context;
  client!: ClientRequest;

  constructor(readonly pick: (options: string[]) => number) {
    this.path = this.choose(Object.keys(ROUTES));
  }

  choose<Option extends string>(options: readonly (Option | false)[]): Option {
    const open = options.filter((option) => option !== false);
    return open[this.pick(open)];
  }

  count(...events: string[]): number {
    return this.trace.filter((entry) => events.includes(entry.split(': ')[1])).length;
  }

  /** Lets a deadline pass or the client leave, or both in either order, and then chooses what `actor` does. */
  async step<Option extends string>(actor: string, options: readonly (Option | false)[]): Promise<Option> {
    for (;;) {
      this.check();
      const event = this.choose([
        'none',
        !this.count('timeout') && 'timeout',
        !this.count('disconnect') && 'disconnect',
      ]);
      if (event === 'none') break;
      this.trace.push(`at ${actor}: ${event}`);
      const { socket } = this.ctx.request.raw;
      if (event === 'timeout') jest.advanceTimersByTime(DEADLINE);
      else this.client.destroy();
      await (event === 'timeout' || socket.closed ? nextTurn() : once(socket, 'close').catch(() => undefined));
    }
    const action = this.choose(options);
    this.trace.push(`${actor}: ${action}`);
    return action;
  }

  /** While the route is at work, only `flush()` or a deadline's answer may have sent anything. */
  check(): void {
    const sent = this.ctx.request.raw.socket.bytesWritten > 0;
    if (sent && !this.ctx.response.flushed && !this.ctx.signal.aborted) this.broken.push('bytes left early');
  }

  flush(): void {
    // It rejects once the client has left, and throws in a transaction.
    void this.ctx.response.flush();
  }
}

let run: Run;

/** Keeps count of a part of the request that may outlive its answer. */
function tracked<Args extends unknown[], Result>(part: (...args: Args) => Promise<Result>) {
  return (...args: Args): Promise<Result> => {
    const owner = run;
    owner.unfinished++;
    return part(...args).finally(() => owner.unfinished--);
  };
}

class ScriptedDatabase extends TransactionFactory<object> {
  readonly db = {};

  begin = tracked(async (): Promise<Transaction<object>> => {
    if ((await run.step('BEGIN', ['ok', 'throw'])) === 'throw') throw failure();
    run.unfinished++;
    let ended = false;
    const end = async () => {
      if (ended) run.broken.push('a transaction ended twice');
      else run.unfinished--;
      ended = true;
    };
    const commit = async () => {
      if (run.ctx.signal.aborted) run.broken.push('COMMIT was sent for a request that was cut short');
      const answer = await run.step('COMMIT', ['commit', 'refuse', 'conflict', 'store, then lose', 'lose']);
      if (answer === 'commit' || answer === 'store, then lose') run.stored.push(run.attempt);
      if (answer === 'commit') return end();
      throw failure({ refuse: '23505', conflict: '40001' }[answer] ?? 'ECONNRESET');
    };
    return { db: this.db, commit, rollback: end, savepoint: async () => {}, rollbackTo: async () => {} };
  });
}

const handler = tracked(async ({ response }: Context) => {
  const attempt = ++run.attempt;
  if (!response.flushed) response.header('x-attempt', attempt);
  response.write(`start ${attempt},`);
  const options = ['end', 'throw', 'conflict', 'status 400', 'stream', 'stream, then throw'] as const;
  let action = await run.step('handler', [...options, 'flush']);
  if (action === 'flush') {
    run.flush();
    action = await run.step('handler', options);
  }
  if (action === 'throw' || action === 'conflict') throw failure(action === 'conflict' ? '40001' : undefined);
  if (action === 'status 400') response.status = 400;
  if (!action.startsWith('stream')) return response.write(`end ${attempt}`);
  const started = response.flushed;
  return (async function* () {
    yield started ? '' : `start ${attempt},`;
    if (action !== 'stream') throw failure();
    yield `end ${attempt}`;
  })();
});

/** `outer` is a plugin's, outside the transaction. `inner` is the route's own. */
const interceptor = (name: 'outer' | 'inner') =>
  tracked(async (ctx: Context, next: Next) => {
    run.ctx = ctx;
    const before = await run.step(name, ['next', 'throw', 'flush']);
    if (before === 'throw') throw failure();
    if (before === 'flush') run.flush();
    for (;;) {
      try {
        await next();
        break;
      } catch (error) {
        const after = await run.step(name, ['rethrow', 'catch', run.count('retry') < MAX_RETRIES && 'retry']);
        if (after === 'rethrow') throw error;
        if (after === 'catch') return void (ctx.response.body = 'fallback');
      }
    }
    if ((await run.step(name, ['return', 'throw'])) === 'throw') throw failure();
  });

interface Answer {
  whole: boolean;
  status?: number;
  attempt?: unknown;
  body: string;
}

function send(url: string): Promise<Answer> {
  return new Promise((resolve) => {
    const answer: Answer = { whole: false, body: '' };
    run.client = request(url + run.path, { method: 'POST', agent: false }, (response) => {
      Object.assign(answer, { status: response.statusCode, attempt: response.headers['x-attempt'] });
      response.on('data', (chunk) => (answer.body += chunk)).on('error', () => undefined);
      response.on('close', () => resolve({ ...answer, whole: response.complete }));
    });
    run.client.on('error', () => answer.status ?? resolve(answer)).end();
  });
}

/** What the promise says of the answer. It gives the kind of answer, and notes what is broken. */
function judge({ whole, status = 0, attempt, body }: Answer): string {
  const { stored, path } = run;
  const demand = (holds: boolean, promise: string) => holds || run.broken.push(promise);
  const flushed = run.ctx.response.flushed && run.count('flush') > 0;
  const lost = run.count('lose', 'store, then lose') > 0;
  if (!whole) {
    const mayBeCut = flushed || run.count('disconnect', 'stream, then throw', 'commit') > 0;
    demand(mayBeCut, 'the connection was cut where an error response was possible');
    return 'cut';
  }
  // An interceptor that deals with an error after the head has left answers for the body from there on.
  if (flushed && run.count('catch', 'retry') > 0) return 'patched';
  if (body === 'fallback') {
    demand(attempt === undefined, "a failed handler's header was sent");
    return 'fallback';
  }
  if (status < 400) {
    const own = `start ${run.attempt},end ${run.attempt}`;
    demand(flushed ? body.endsWith(own) : body === own && attempt === `${run.attempt}`, 'half a response');
    demand(path === '/plain' || stored.includes(run.attempt), 'a success whose transaction did not commit');
    return 'success';
  }
  if (status === 400) {
    demand(!stored.includes(run.attempt), "the work of a handler's own 400 was stored");
    return 'error';
  }
  const { code } = JSON.parse(body);
  demand(attempt === undefined, "a failed handler's header was sent");
  if (code === 'COMMIT_OUTCOME_UNKNOWN') {
    demand(lost, 'an unknown outcome where it was known');
    return 'unknown';
  }
  demand(stored.length === 0 && !lost, 'an error, although work may be stored');
  return 'error';
}

async function serve() {
  const route = { method: 'POST', handler, interceptors: [interceptor('inner')] };
  const { url, logs } = await start(
    {
      providers: [{ provide: TransactionFactory, useValue: new ScriptedDatabase() }],
      routes: Object.entries(ROUTES).map(([path, settings]) => ({ ...route, ...settings, path })),
    },
    { plugins: [{ name: 'outer', outerInterceptors: [interceptor('outer'), interceptor('outer')] }] },
  );
  jest.useFakeTimers({ doNotFake: ['nextTick', 'setImmediate', 'clearImmediate', 'queueMicrotask', 'performance'] });

  return async (pick: Run['pick']) => {
    run = new Run(pick);
    let answer: Answer | undefined;
    void send(url).then((got) => (answer = got));
    const reports = () => logs.filter(({ msg }) => msg === 'request').length;
    for (let turns = 0; answer === undefined || run.unfinished > 0 || reports() === 0; turns++) {
      if (turns > 20_000) throw new Error(`It never ended: ${run.path}, ${run.trace.join('; ')}`);
      // This is for the pause before a retry.
      jest.advanceTimersByTime(20);
      await nextTurn();
    }
    const kind = judge(answer);
    if (reports() !== 1) run.broken.push('the request was reported more than once');
    if (JSON.stringify(logs.splice(0)).includes('is no move of the outcome')) run.broken.push('an illegal move');
    if (run.broken.length > 0) throw new Error(JSON.stringify({ ...run, ctx: 0, client: 0, answer }));
    return { kind, trace: run.trace };
  };
}

afterEach(() => jest.useRealTimers());

test(
  `the promise holds for every script that differs from a healthy request in up to ${DEPTH} steps`,
  async () => {
    const play = await serve();
    const kinds = new Set<string>();
    const scripts: number[][] = [[]];
    for (const script of scripts) {
      const made: number[] = [];
      // The first choice is the route.
      const branches = script.slice(1).filter((choice) => choice > 0).length < DEPTH;
      const { kind } = await play((options) => {
        if (branches && made.length >= script.length)
          for (let other = 1; other < options.length; other++) scripts.push([...made, other]);
        made.push(script[made.length] ?? 0);
        return made.at(-1)!;
      });
      kinds.add(kind);
    }
    expect([...kinds]).toEqual(expect.arrayContaining(['success', 'error', 'unknown', 'fallback', 'cut']));
  },
  30_000 * 8 ** (DEPTH - 2),
);

test('it holds for long scripts, in which each event comes both before and after each other', async () => {
  const play = await serve();
  const orders = new Set<string>();
  const aims = fc.shuffledSubarray([...EVENTS], { minLength: EVENTS.length });
  const dice = fc.infiniteStream(fc.oneof({ arbitrary: fc.constant(0), weight: 3 }, fc.nat(59)));
  const property = fc.asyncProperty(fc.nat(2), aims, dice, async (route, aim, rolls) => {
    const left: string[] = [...aim];
    const { trace } = await play((options) => {
      if (options[0] in ROUTES) return route;
      // It takes the next event of its order at some place where that can happen, and retries to get further.
      const roll = rolls.next().value;
      const atOnce = ['catch', 'retry', 'commit'].includes(left[0]);
      if (options.includes(left[0]) && (atOnce || roll > 0)) return options.indexOf(left.shift()!);
      if (options.includes('retry')) return options.indexOf('retry');
      return options[0] === 'none' ? 0 : roll % options.length;
    });
    const events = trace.map((entry) => entry.split(': ')[1]);
    for (const [at, first] of events.entries())
      for (const then of events.slice(at + 1)) orders.add(`${first}, ${then}`);
  });
  await fc.assert(property, { seed: 13, numRuns: 1500, endOnFailure: true });
  const wanted = EVENTS.flatMap((first) => EVENTS.filter((then) => then !== first).map((then) => `${first}, ${then}`));
  expect(wanted.filter((order) => !orders.has(order))).toEqual([]);
});
