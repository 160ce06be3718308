import { Agent, request } from 'node:http';
import { createApp, Module, TransactionFactory, Transactions } from 'holdfast';
import type { App, AppOptions, Context, RouteSettings } from 'holdfast';
import { until } from '../support/process';

/** One adapter on one real database, whose table `items` is empty. */
export interface Subject {
  factory: TransactionFactory<any>;
  /** Runs SQL through one of the adapter's handles. */
  sql(db: any, text: string): Promise<any[]>;
  /** Stores a row as the library's users do, by a handle that was made at start-up. Only `transactionsOn` has it. */
  add?(id: number): PromiseLike<unknown>;
  /** Runs SQL on a connection that the adapter knows nothing of. */
  outside(text: string): Promise<any[]>;
  /** Whether every connection is back, with no transaction open. */
  atRest(): Promise<boolean>;
  close(): Promise<void>;
}

export type Dialect = 'postgres' | 'mariadb' | 'sqlite';

export const SCHEMA = `create table items (
  id integer primary key,
  parent integer references items (id) deferrable initially deferred
)`;

export function gate<T = void>(): Promise<T> & { open(value: T): void } {
  let open!: (value: T) => void;
  return Object.assign(new Promise<T>((resolve) => (open = resolve)), { open });
}

/** An app with one transactional route, on a real socket. */
export class Rig {
  app!: App;
  url!: string;
  transactions!: Transactions<any>;
  /** The message of each line that was logged as an error. */
  readonly errors: string[] = [];
  readonly #agent = new Agent({ keepAlive: true });

  constructor(readonly subject: Subject) {}

  async serve(
    handler: (ctx: Context) => unknown,
    settings: RouteSettings = {},
    options: AppOptions = {},
  ): Promise<void> {
    @Module({
      providers: [{ provide: TransactionFactory, useValue: this.subject.factory }],
      routes: [{ method: 'POST', path: '/', handler, transaction: true, ...settings }],
    })
    class Root {}
    const logger = { level: 'error', stream: { write: (line: string) => void this.errors.push(JSON.parse(line).msg) } };
    this.app = await createApp(Root, { logger, exposeErrors: true, shutdown: { signals: false }, ...options });
    this.transactions = this.app.get(Transactions);
    this.url = await this.app.listen({ port: 0, host: '127.0.0.1' });
  }

  post(query = '', signal?: AbortSignal): Promise<{ status: number; headers: any; body: any }> {
    return new Promise((resolve, reject) => {
      const outgoing = request(`${this.url}/${query}`, { method: 'POST', agent: this.#agent, signal }, (response) => {
        let text = '';
        response.on('data', (chunk) => (text += chunk)).on('error', reject);
        response.on('end', () =>
          resolve({ status: response.statusCode!, headers: response.headers, body: text && JSON.parse(text) }),
        );
      });
      outgoing.on('error', reject).end();
    });
  }

  async sql(text: string, db = undefined): Promise<any[]> {
    return this.subject.sql(db ?? (this.subject.add ? undefined : this.transactions.db), text);
  }

  async insert(id: unknown, db = undefined): Promise<unknown[]> {
    if (this.subject.add && db === undefined) return this.subject.add(Number(id)).then(() => []);
    return this.sql(`insert into items (id) values (${Number(id)})`, db);
  }

  async stored(): Promise<number[]> {
    return (await this.subject.outside('select id from items order by id')).map(({ id }) => id);
  }

  async close(): Promise<void> {
    this.#agent.destroy();
    try {
      await until(() => this.subject.atRest(), 10_000);
    } finally {
      await this.app?.close();
      await this.subject.close();
    }
  }
}

interface Traits {
  /** MariaDB has no deferred constraints. */
  dialect?: Dialect;
  /** Whether `db` is the library itself, and so good for ever. */
  lends?: boolean;
}

/** What every adapter must do on every database. `open` takes the size of the pool. */
export function contract(open: (connections: number) => Promise<Subject>, { dialect, lends }: Traits = {}): void {
  const testIf = (applies: boolean) => (applies ? test : () => {});
  let rig: Rig;
  beforeEach(async () => {
    rig = new Rig(await open(1));
  });
  afterEach(() => rig.close());
  const nested = (work: () => Promise<unknown>) => rig.transactions.run(work, { propagation: 'nested' });

  test('a created row is there for another connection as soon as the response arrives', async () => {
    await rig.serve(async (ctx) => ({ rows: await rig.insert(ctx.query.id) }));
    for (let id = 1; id <= 10; id += 1) {
      expect((await rig.post(`?id=${id}`)).status).toBe(201);
      expect(await rig.stored()).toHaveLength(id);
    }
  });

  test('a throw stores nothing', async () => {
    await rig.serve(async () => {
      await rig.insert(1);
      throw new Error('no');
    });
    expect((await rig.post()).status).toBe(500);
    expect(await rig.stored()).toEqual([]);
  });

  testIf(dialect !== 'mariadb')(
    'a constraint that fails at COMMIT replaces the success, and the next request works',
    async () => {
      await rig.serve(async (ctx) => {
        await rig.sql(`insert into items values (1, ${Number(ctx.query.parent)})`);
        ctx.response.header('location', '/items/1');
        return {};
      });
      const refused = await rig.post('?parent=99');
      expect(refused.status).toBe(500);
      expect(refused.body.code).toBeUndefined();
      expect(refused.body.detail).toMatch(/foreign key/i);
      expect(refused.headers.location).toBeUndefined();
      expect(await rig.stored()).toEqual([]);
      expect((await rig.post('?parent=1')).status).toBe(201);
      expect(await rig.stored()).toEqual([1]);
    },
  );

  test('an encoder that throws after the handler succeeded stores nothing', async () => {
    await rig.serve(async () => ({ rows: await rig.insert(1), toJSON: () => JSON.parse('{') }));
    expect((await rig.post()).status).toBe(500);
    expect(await rig.stored()).toEqual([]);
  });

  test('an interceptor that throws after the handler succeeded stores nothing', async () => {
    const late = async (_ctx, next) => {
      await next();
      await rig.insert(2);
      throw new Error('late');
    };
    await rig.serve(() => rig.insert(1), { interceptors: [late] });
    expect((await rig.post()).body.detail).toBe('late');
    expect(await rig.stored()).toEqual([]);
  });

  test('a handler that times out gets 503, and its later writes throw', async () => {
    const proceed = gate();
    const late = gate<PromiseSettledResult<unknown>[]>();
    await rig.serve(
      async (ctx) => {
        const { db } = rig.transactions;
        await rig.insert(1);
        await proceed;
        late.open(await Promise.allSettled([rig.insert(2), rig.insert(3, db), Promise.resolve(ctx.signal.aborted)]));
      },
      { timeout: 500 },
    );
    expect((await rig.post()).status).toBe(503);
    await until(() => rig.subject.atRest());
    proceed.open();
    expect(await late).toMatchObject([{ status: 'rejected' }, { status: 'rejected' }, { value: true }]);
    expect(await rig.stored()).toEqual([]);
  });

  testIf(!lends)('a handle kept past its commit cannot write, not even into the next transaction', async () => {
    let kept;
    await rig.serve(async () => {
      if (kept === undefined) return void (kept = rig.transactions.db);
      return { late: await rig.insert(1, kept).catch(() => 'refused') };
    });
    await rig.post();
    await expect(rig.insert(2, kept)).rejects.toThrow();
    expect((await rig.post()).body).toEqual({ late: 'refused' });
    expect(await rig.stored()).toEqual([]);
  });

  test('a transactional call that is not awaited throws', async () => {
    const proceed = gate();
    let call;
    await rig.serve(() => void (call = rig.transactions.run(() => proceed.then(() => rig.insert(1)))));
    await rig.post();
    proceed.open();
    // Drizzle and Sequelize wrap the error of a statement.
    const error = await call.catch((thrown) => thrown);
    expect([error.code, error.cause?.code, error.parent?.code]).toContain('TRANSACTION_FINISHED');
    expect(await rig.stored()).toEqual([]);
  });

  test('50 requests at once, each with two units, share one connection and never a transaction', async () => {
    await rig.serve(async (ctx) => {
      const id = Number(ctx.query.id);
      await rig.transactions.run(() => rig.insert(id));
      await new Promise(setImmediate);
      await rig.transactions.run(() => rig.insert(id + 100));
      if (id % 5 === 0) throw new Error('no');
    });
    const ids = Array.from({ length: 50 }, (_, index) => index + 1);
    const answers = await Promise.all(ids.map((id) => rig.post(`?id=${id}`)));
    expect(answers.map(({ status }) => status)).toEqual(ids.map((id) => (id % 5 === 0 ? 500 : 204)));
    const kept = ids.filter((id) => id % 5 !== 0);
    expect(await rig.stored()).toEqual([...kept, ...kept.map((id) => id + 100)]);
  });

  test('a nested unit that fails is undone alone', async () => {
    await rig.serve(async () => {
      await rig.insert(1);
      await nested(() => rig.insert(2).then(() => rig.insert(1))).catch(() => {});
      await rig.insert(3);
    });
    expect((await rig.post()).status).toBe(204);
    expect(await rig.stored()).toEqual([1, 3]);
  });

  test('nested units that start together are undone one by one', async () => {
    const add = (id: number) => nested(() => rig.insert(id).then(() => id % 2 === 0 && Promise.reject(new Error())));
    await rig.serve(async () => void (await Promise.allSettled([1, 2, 3, 4, 5].map(add))));
    expect((await rig.post()).status).toBe(204);
    expect(await rig.stored()).toEqual([1, 3, 5]);
  });

  test('a nested unit that succeeded goes when the outer one throws', async () => {
    await rig.serve(async () => {
      await nested(() => rig.insert(1));
      throw new Error('outer');
    });
    expect((await rig.post()).body.detail).toBe('outer');
    expect(await rig.stored()).toEqual([]);
  });

  test("a savepoint's name may be a keyword, and is never SQL", async () => {
    await rig.serve(async ({ transaction }) => {
      await rig.insert(1);
      await transaction!.savepoint('order');
      await rig.insert(2);
      await transaction!.rollbackTo('order');
      return { refusal: await transaction!.savepoint('a; drop table items').catch((error) => error.message) };
    });
    expect((await rig.post()).body.refusal).toMatch(/letters, digits and underscores/);
    expect(await rig.stored()).toEqual([1]);
  });

  test('a read-only transaction refuses a write, and the next one can write', async () => {
    await rig.serve(() => rig.insert(1), { transaction: { readOnly: true, isolation: 'serializable' } });
    expect((await rig.post()).status).toBe(500);
    await rig.transactions.run(() => rig.insert(2));
    expect(await rig.stored()).toEqual([2]);
  });

  test('an option that the adapter has no use for is an error', async () => {
    await rig.serve(() => {});
    await expect(rig.transactions.run(() => rig.insert(1), { extra: { role: 'x' } })).rejects.toThrow(/'extra'/);
    expect(await rig.stored()).toEqual([]);
  });

  test('a client that disconnects before COMMIT stores nothing and frees the connection', async () => {
    const written = gate();
    const proceed = gate();
    await rig.serve(async () => {
      await rig.insert(1);
      written.open();
      await proceed;
    });
    const client = new AbortController();
    const answer = rig.post('', client.signal).catch(() => 'gone');
    await written;
    client.abort();
    expect(await answer).toBe('gone');
    await until(() => rig.subject.atRest());
    proceed.open();
    await rig.app.close();
    expect(await rig.stored()).toEqual([]);
  });

  test('a request that times out while it waits for the connection never runs its handler', async () => {
    const handler = jest.fn();
    const holding = gate();
    const proceed = gate();
    await rig.serve(handler, { transaction: { timeout: 50 } });
    const holder = rig.transactions.run(() => (holding.open(), proceed));
    await holding;
    expect((await rig.post()).body).toMatchObject({ status: 503, code: 'TRANSACTION_TIMEOUT' });
    proceed.open();
    await holder;
    await rig.app.close();
    expect(handler).not.toHaveBeenCalled();
  });

  test('a hook can use the one connection, which its transaction has given back', async () => {
    await rig.serve(() => rig.transactions.afterCommit(() => rig.insert(1)));
    await rig.post();
    await rig.app.close();
    expect(await rig.stored()).toEqual([1]);
  });
}
