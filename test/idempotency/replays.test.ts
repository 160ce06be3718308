import { request } from 'node:http';
import { Readable } from 'node:stream';
import { Validate, ValidatorConstraint } from 'class-validator';
import fc from 'fast-check';
import {
  Body,
  ConflictError,
  Controller,
  Post,
  TransactionFactory,
  Transactions,
  type Context,
  type Next,
} from 'holdfast';
import { compression, cors, nodeHandler } from 'holdfast/web';
import { build, gate, rawRequest } from '../support/app';
import { database, json, keyed, serve, serveModule } from './support';

describe('a request with a key', () => {
  test('does its work once, and its retry gets the same status, headers and bytes', async () => {
    const { send, done } = await serve(({ response }, row) => {
      response.status = 202;
      response.header('location', `/work/${row.id}`).header('x-many', ['a', 'é']).cookie('seen', 'yes');
      return { ...row, text: 'größer\n😀' };
    });
    const [first, second] = [await send('a'), await send('a')];
    expect(first).toMatchObject({ status: 202, replayed: false, state: null, json: { id: 1, text: 'größer\n😀' } });
    expect(second).toMatchObject({ status: 202, replayed: true, state: null, bytes: first.bytes });
    const lasting = ({ headers }: typeof first) =>
      [...headers].filter(([name]) => !['date', 'set-cookie', 'idempotent-replayed'].includes(name));
    expect(lasting(second)).toEqual(lasting(first));
    expect([first, second].map(({ headers }) => headers.has('set-cookie'))).toEqual([true, false]);
    expect(await done()).toBe(1);
  });

  test.each<[string, (ctx: Context) => unknown]>([
    ['nothing', () => undefined],
    ['empty text', () => ''],
    ['text', () => 'one\ntwo'],
    ['bytes', () => Buffer.from([0, 10, 255, 13])],
    ['null', () => null],
    ['a redirect', ({ response }) => void response.redirect('/elsewhere', 303)],
    ['written parts', ({ response }) => void (response.write('a'), response.write('b'))],
    ['a type of its own', ({ response }) => (response.header('content-type', 'text/csv'), 'a,b')],
    ['exactly 1 MiB', () => Buffer.alloc(2 ** 20, 7)],
  ])('replays %s', async (_name, handler) => {
    const { send } = await serve(handler);
    const seen = async () => {
      const { status, bytes, headers, replayed } = await send('a');
      const named = ['content-type', 'content-length', 'location'].map((name) => headers.get(name));
      return { replayed, status, named, body: bytes.toString('base64') };
    };
    const first = await seen();
    expect(first.status).toBeLessThan(400);
    expect(await seen()).toEqual({ ...first, replayed: true });
  });

  test('replays trailers', async () => {
    const { url } = await serve(({ response }) => (response.trailer('x-sum', '7'), 'text'));
    const text = 'POST / HTTP/1.1\r\nHost: a\r\nIdempotency-Key: a\r\nConnection: close\r\n\r\n';
    await rawRequest(url, text);
    expect(await rawRequest(url, text)).toMatch(/idempotent-replayed: true[^]*\r\n0\r\nx-sum: 7\r\n/);
  });

  test('is compressed for whoever retries, and keeps the base path of its Location once', async () => {
    const handler = ({ response }: Context) => (response.header('location', '/'), 'a'.repeat(5000));
    const { send } = await serve(handler, {}, { plugins: [compression()], basePath: '/shop' });
    const first = await send('a', { headers: { 'accept-encoding': 'gzip' } });
    const second = await send('a', { headers: { 'accept-encoding': 'identity' } });
    expect([first, second].map(({ headers }) => headers.get('content-encoding'))).toEqual(['gzip', null]);
    expect([second.text, second.headers.get('location')]).toEqual([first.text, first.headers.get('location')]);
  });

  test.each<[string, (ctx: Context) => unknown, RegExp]>([
    ['a stream', () => Readable.from(['a']), /is a stream/],
    ['a web Response', () => new Response('a'), /is a stream/],
    ['over 1 MiB', () => 'é'.repeat(2 ** 19 + 1), /1048578 bytes/],
  ])('is rolled back when its response is %s, which is fine with no key', async (_name, handler, detail) => {
    const { send, done, keys } = await serve(handler);
    const answer = await send('a');
    expect(answer).toMatchObject({ status: 500, code: 'IDEMPOTENCY_RESPONSE_UNSTORABLE', state: 'unused' });
    expect(answer.json.detail).toMatch(detail);
    expect([await done(), await keys()]).toEqual([0, 0]);
    expect((await send(undefined)).status).toBeLessThan(300);
  });

  test.each<[string, (ctx: Context) => unknown]>([
    ['throws', () => Promise.reject(new ConflictError('no'))],
    ['answers 409', ({ response }) => void (response.status = 409)],
    ['cannot be encoded', () => ({ toJSON: () => JSON.parse('{') })],
    ['runs out of time', () => new Promise(() => {})],
  ])('frees its key when it %s', async (_name, failing) => {
    let calls = 0;
    const { send, done } = await serve((ctx, row) => (calls++ === 0 ? failing(ctx) : row), { timeout: 500 });
    const failed = await send('a', json(1));
    expect([failed.status >= 400, failed.state]).toEqual([true, 'unused']);
    expect(await send('a', json(2))).toMatchObject({ status: 201, replayed: false, state: null });
    expect(await done()).toBe(1);
  });

  test('frees its key when its client leaves, though its handler never returns', async () => {
    const entered = gate<Context>();
    let calls = 0;
    const { send, done } = await serve((ctx, row) => (calls++ === 0 ? new Promise(() => entered.open(ctx)) : row));
    const leaving = new AbortController();
    const first = send('a', { signal: leaving.signal }).catch(() => 'left');
    await entered.opened;
    leaving.abort();
    expect([await first, (await send('a')).status, await done()]).toEqual(['left', 201, 1]);
  });

  test('waits on SQLite for its running duplicate, and is replayed with no interceptor', async () => {
    let entered = 0;
    const slow = async (_ctx: Context, next: Next) => {
      entered += 1;
      await new Promise((resolve) => setTimeout(resolve, 20));
      await next();
    };
    const { send, done } = await serve(undefined, { interceptors: [slow] });
    const answers = await Promise.all(Array.from({ length: 20 }, () => send('a')));
    expect(answers.map(({ text }) => text)).toEqual(Array(20).fill('{"id":1}'));
    expect([answers.filter(({ replayed }) => !replayed).length, entered, await done()]).toEqual([1, 1, 1]);
  });

  test('is stored with the last attempt of a retried transaction', async () => {
    let calls = 0;
    const handler = ({ response }: Context) => {
      response.header(`x-attempt-${++calls}`, 'yes');
      if (calls < 3) throw Object.assign(new Error('busy'), { code: '40001' });
      return { calls };
    };
    const { send, done } = await serve(handler, { transaction: { retries: 2 } });
    await send('a', json(1));
    const { headers, ...replay } = await send('a', json(1));
    expect(replay).toMatchObject({ replayed: true, json: { calls: 3 } });
    expect([[...headers.keys()].filter((name) => name.startsWith('x-att')), await done()]).toEqual([
      ['x-attempt-3'],
      1,
    ]);
  });

  test('is rolled back when its response cannot be written, whatever errors the route maps', async () => {
    const store = await database();
    const dropping = () => store.db.schema.dropTable('holdfast_idempotency_keys').execute();
    const { send, done } = await serve(dropping, { errors: [[Error, 422]] }, {}, store);
    expect([await send('a'), await done()]).toMatchObject([
      { status: 500, code: 'TRANSACTION_ROLLED_BACK', state: 'unused' },
      0,
    ]);
  });

  test('stores nothing when an interceptor answers by itself, and the log says so', async () => {
    const { send, keys, logs } = await serve(undefined, {
      interceptors: [(ctx: Context) => void (ctx.response.body = 'own')],
    });
    expect([await send('a'), await keys()]).toMatchObject([{ text: 'own', state: null }, 0]);
    expect(logs).toContainEqual(expect.objectContaining({ level: 40, msg: expect.stringContaining('without next()') }));
  });

  test('stores nothing when an interceptor turns its failure into a success', async () => {
    const fallback = (ctx: Context, next: Next) => next().catch(() => void (ctx.response.body = 'later'));
    const { send, keys } = await serve(() => Promise.reject(new Error('no')), { interceptors: [fallback] });
    expect([await send('a'), await send('a')]).toMatchObject(
      Array(2).fill({ text: 'later', replayed: false, state: null }),
    );
    expect(await keys()).toBe(0);
  });
});

describe('a replay', () => {
  test('passes the rate limit, authentication and authorization again, and nothing else', async () => {
    const calls: string[] = [];
    let allowed = true;
    const { send, app } = await serve(
      () => {
        calls.push('handler');
        app.get(Transactions).afterCommit(() => calls.push('hook'));
      },
      {
        rateLimit: { limit: 4, window: 60_000 },
        authorize: () => allowed,
        interceptors: [
          (ctx: Context, next: Next) => (calls.push('interceptor'), ctx.response.header('x-own', 'a'), next()),
        ],
      },
    );
    await send('a');
    const { replayed, headers } = await send('a');
    expect([replayed, headers.get('ratelimit-remaining'), headers.get('x-own')]).toEqual([true, '2', 'a']);
    expect(await send('a', { headers: { 'x-user': 'null' } })).toMatchObject({ status: 401, state: null });
    allowed = false;
    expect([await send('a'), await send('a')]).toMatchObject([403, 429].map((status) => ({ status, state: null })));
    expect(calls).toEqual(['interceptor', 'handler', 'hook']);
  });

  test("passes a plugin's outer interceptor, and has that one's headers anew", async () => {
    let count = 0;
    const counting = (ctx: Context, next: Next) => (ctx.response.header('x-count', ++count), next());
    const { send } = await serve(undefined, {}, { plugins: [{ name: 'counting', outerInterceptors: [counting] }] });
    await send('a');
    const { replayed, headers } = await send('a');
    expect([replayed, headers.get('x-count')]).toEqual([true, '2']);
  });

  describe('of work that another instance finished after the look-up', () => {
    async function race(rule: boolean, interceptors: any[] = []) {
      const store = await database();
      const [entered, proceed] = [gate(), gate()];
      @ValidatorConstraint({ async: true })
      class Free {
        validate = async () => !rule || (await store.done()) === 0;
      }
      class Signup {
        @Validate(Free) email!: string;
      }
      @Controller()
      class Signups {
        @Post() create(@Body() _signup: Signup) {
          return store.work();
        }
      }
      const held = async (ctx: Context, next: Next) => {
        ctx.response.header('x-slow', 'yes');
        entered.open();
        await proceed.opened;
        await next();
      };
      const slow = await serveModule(
        { controllers: [Signups], ...keyed, interceptors: [held, ...interceptors] },
        {},
        store,
      );
      const quick = await serveModule({ controllers: [Signups], ...keyed }, {}, store);
      const late = slow.send('a', json({ email: 'a' }));
      await entered.opened;
      await quick.send('a', json({ email: 'a' }));
      proceed.open();
      const answer = await late;
      expect(answer).toMatchObject({ status: 201, replayed: true, json: { id: 1 }, state: null });
      expect([answer.headers.get('x-slow'), await store.done()]).toEqual([null, 1]);
    }

    test('comes from the claim', () => race(false));
    test('replaces the refusal of a rule that the work itself has broken', () => race(true));
    test('cannot be caught by an interceptor', () =>
      race(false, [(ctx: Context, next: Next) => next().catch(() => void (ctx.response.body = 'caught'))]));
  });

  test('is cut off, and is no error, when a hook fails after it', async () => {
    let failing = false;
    const configure = (fastify: any) =>
      fastify.addHook('onSend', async () => (failing ? Promise.reject(new Error('no')) : undefined));
    const { send } = await serve(undefined, {}, { configure });
    await send('a');
    failing = true;
    await expect(send('a')).rejects.toThrow('fetch failed');
  });
});

describe('a key', () => {
  test('is refused for another method, path, query, body or media type, and is kept', async () => {
    const { send, done } = await serve(undefined, { method: '*', path: '/:name' });
    const sent = { path: '/a?b=1', ...json({ c: 1 }) };
    await send('a', sent);
    const asText = { headers: { 'content-type': 'text/plain' } };
    for (const change of [
      { method: 'PUT' },
      { path: '/A?b=1' },
      { path: '/a?b=2' },
      json({ c: 2 }),
      { body: '' },
      asText,
    ])
      expect(await send('a', { ...sent, ...change })).toMatchObject({ status: 422, code: 'IDEMPOTENCY_KEY_REUSED' });
    expect([(await send('a', sent)).replayed, await done()]).toEqual([true, 1]);
  });

  test('belongs to its user', async () => {
    const { send } = await serve();
    const as = async (user: unknown, key = 'a') =>
      (await send(key, { headers: { 'x-user': JSON.stringify(user) } })).json.id;
    const ids = [
      await as({ id: 1 }),
      await as({ sub: 'b' }),
      await as({ id: 1, name: 'x' }),
      await as('b'),
      await as('ba'),
    ];
    expect([...ids, await as('b', 'aa'), await as({ id: 1 }, 'A')]).toEqual([1, 2, 1, 2, 3, 4, 5]);
  });

  test('belongs to its scope, in place of the user', async () => {
    const { send } = await serve(undefined, {
      idempotent: { scope: async ({ headers }) => headers['x-team'] as string },
    });
    const as = (team: string, user: number) => send('a', { headers: { 'x-team': team, 'x-user': `${user}` } });
    expect([await as('a', 1), await as('a', 2), await as('b', 1)].map(({ json }) => json.id)).toEqual([1, 1, 2]);
  });

  test('with no owner is an error, and never shared', async () => {
    const ofUser = await serve();
    const ofScope = await serve(undefined, { idempotent: { scope: (ctx) => ctx.user as string } });
    const ofTemplate = await serve(undefined, { idempotent: { scope: (ctx) => `${(ctx.user as any).id}` } });
    for (const { send, done } of [ofUser, ofScope, ofTemplate]) {
      const headers = { 'x-user': '{"role":"admin"}' };
      expect(await send('a', { headers })).toMatchObject({ status: 500, code: 'IDEMPOTENCY_NO_OWNER' });
      expect([await done(), (await send(undefined, { headers })).status]).toEqual([0, 201]);
    }
  });

  test.each([
    { user_id: 1, name: 'a' },
    { accountId: 1, name: 'a' },
    { uuid: 'u', name: 'a' },
    { id: { v: 1 }, email: 'a' },
    { id: 'NaN' },
    { id: null, name: 'guest' },
    true,
  ])('has no owner in %j, who might be taken for another', async (user) => {
    const { send } = await serve();
    expect((await send('a', { headers: { 'x-user': JSON.stringify(user) } })).code).toBe('IDEMPOTENCY_NO_OWNER');
  });

  test('tells an id from a name of the same text', async () => {
    const { send } = await serve();
    const ids: number[] = [];
    for (const user of [{ id: 7 }, { username: '7' }, { name: '7', paid: true }, { sub: '7' }])
      ids.push((await send('a', { headers: { 'x-user': JSON.stringify(user) } })).json.id);
    expect(ids).toEqual([1, 2, 3, 1]);
  });

  test('is refused for a request that a rewrite sends elsewhere', async () => {
    const router = { rewrite: (url: string, headers: any) => `/${headers['x-shop']}${url}` };
    const { send } = await serve(undefined, { path: '/:shop/orders' }, { router });
    const at = (shop: string) => send('a', { path: '/orders', headers: { 'x-shop': shop } });
    expect([await at('a'), await at('b'), await at('a')]).toMatchObject([
      { status: 201 },
      { status: 422 },
      { replayed: true },
    ]);
  });

  test("belongs to its host's tenant", async () => {
    const { app } = await serve(undefined, { host: ':tenant.example.com' });
    const at = async (host: string) =>
      (await app.inject({ method: 'POST', url: '/', headers: { host, 'idempotency-key': 'a' } })).json().id;
    expect([await at('a.example.com'), await at('b.example.com'), await at('A.example.com:80')]).toEqual([1, 2, 1]);
  });

  test('may be absent, unless it is required', async () => {
    const { send, done, keys } = await serve();
    expect([await send(undefined), await send(undefined)]).toMatchObject([{ json: { id: 1 } }, { json: { id: 2 } }]);
    expect([await done(), await keys()]).toEqual([2, 0]);
    const strict = await serve(undefined, { idempotent: { required: true } });
    expect(await strict.send(undefined)).toMatchObject({ status: 400, code: 'IDEMPOTENCY_KEY_REQUIRED' });
  });

  test('is the same bare and quoted, whatever printable text it is', async () => {
    const { send } = await serve();
    const keys = fc.stringMatching(/^[!#-~][ -~]{0,60}[!-~]$/).filter((key) => !key.includes(', '));
    const property = fc.asyncProperty(keys, async (key) => {
      const { status, text } = await send(key);
      expect(status).toBe(201);
      expect(await send(JSON.stringify(key))).toMatchObject({ replayed: true, text });
    });
    await fc.assert(property, { seed: 1, numRuns: 40, examples: [['k'.repeat(255)], ["';--\\"], ['a,b']] });
  });

  test.each(['', '""', 'k'.repeat(256), 'é', 'a\tb', '"open', '"a"b"', '"a\\n"', 'a, b', '"a", "a"'])(
    'that is %j is refused',
    async (key) => {
      const { send, done } = await serve();
      expect([await send(key), await done()]).toMatchObject([{ status: 400, code: 'IDEMPOTENCY_KEY_INVALID' }, 0]);
    },
  );

  test('that is sent twice is refused', async () => {
    const { url } = await serve();
    const status = await new Promise((resolve) => {
      const headers = { 'idempotency-key': ['a', 'a'] };
      request(url, { method: 'POST', headers }, (response) => resolve(response.resume().statusCode)).end();
    });
    expect(status).toBe(400);
  });

  test('that cannot be checked gets a 503, and no work is done', async () => {
    const { send, db, done } = await serve();
    await db.schema.dropTable('holdfast_idempotency_keys').execute();
    expect(await send('a')).toMatchObject({ status: 503, code: 'IDEMPOTENCY_UNAVAILABLE', state: 'unknown' });
    expect(await done()).toBe(0);
  });
});

describe('with mounts', () => {
  test('a foreign handler gets the body, and its answer is replayed', async () => {
    const store = await database();
    const handler = nodeHandler(async (incoming, response) => {
      const body = Buffer.concat(await incoming.toArray());
      response.setHeader('x-id', (await store.work()).id).end(body);
    });
    const { send } = await serveModule({ mounts: [{ path: '/old', handler }], ...keyed }, {}, store);
    const answers = [await send('a', { path: '/old', body: 'text' }), await send('a', { path: '/old', body: 'text' })];
    expect(answers).toMatchObject([false, true].map((replayed) => ({ replayed, text: 'text', state: null })));
    expect([answers[1]!.headers.get('x-id'), await store.done()]).toEqual(['1', 1]);
  });

  test('a mounted app tells its places apart, and cors() of the outer app knows of its keys', async () => {
    const store = await database();
    const providers = [{ provide: TransactionFactory, useValue: store.factory }];
    const { app } = await build({ providers, routes: [{ method: 'POST', path: '/', handler: store.work, ...keyed }] });
    const mounts = ['/v1', '/v2'].map((path) => ({ path, handler: app }));
    const { send } = await serveModule({ mounts }, { plugins: [cors({ origins: '*' })] }, store);
    const answers = [
      await send('a', { path: '/v1' }),
      await send('a', { path: '/v1' }),
      await send('a', { path: '/v2' }),
    ];
    expect(answers).toMatchObject([{ status: 201 }, { status: 201, replayed: true }, { status: 422 }]);
    expect(answers[1]!.headers.get('access-control-expose-headers')).toContain('Idempotent-Replayed');
  });
});
