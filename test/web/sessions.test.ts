import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import {
  Controller,
  Get,
  inspectModule,
  MemorySessionStore,
  SessionStore,
  TransactionFactory,
  type AppOptions,
  type Context,
  type Next,
} from 'holdfast';
import { Session, sessionAuth, sessionOf, sessions, type SessionsOptions } from 'holdfast/web';
import { build, gate, problemsOf, rootOf, start } from '../support/app';
import { KEY, route, wire } from './support';

type Action = (session: Session, ctx: Context) => unknown;

/** An app whose `/do` runs the given action with the given settings, and a client that keeps its cookie. */
async function site(options: Partial<SessionsOptions> = {}, settings: object = {}, appOptions: AppOptions = {}) {
  const store = new MemorySessionStore();
  const events: string[] = [];
  const commitErrors: Error[] = [];
  const note = (event: string) => async () => void events.push(event);
  const commit = async () => {
    if (commitErrors.length > 0) throw commitErrors.shift();
    events.push('commit');
  };
  const factory = { db: {}, begin: async () => ({ db: {}, commit, rollback: note('rollback') }) };
  const actions: Action[] = [];
  const handler = async (ctx: Context) => actions[Number(ctx.headers['x-action'])]!(await sessionOf(ctx), ctx);
  const { app, logs } = await build(
    {
      routes: [
        route('GET', '/do', handler, settings),
        route('GET', '/free', handler),
        route('GET', '/none', () => 'none'),
      ],
      providers: [
        { provide: SessionStore, useValue: store },
        { provide: TransactionFactory, useValue: factory },
      ],
    },
    { plugins: [sessions({ keys: [KEY], ...options })], ...appOptions },
  );
  const jar = { cookie: '' };
  const send = async (url: string, action: Action, headers = {}) => {
    const answer = await app.inject({ url, headers: { ...jar, 'x-action': actions.push(action) - 1, ...headers } });
    const setCookie = answer.headers['set-cookie'] as string | undefined;
    if (setCookie !== undefined) jar.cookie = setCookie.split(';')[0]!;
    return Object.assign(answer, { setCookie });
  };
  return {
    logs,
    store,
    events,
    commitErrors,
    jar,
    send,
    run: (action: Action, headers = {}) => send('/do', action, headers),
    put: (value: unknown) => send('/free', (session) => session.set('a', value)),
    look: async (cookie = jar.cookie) =>
      (
        await send('/free', (one) => ({ id: one.id, isNew: one.isNew, a: one.get('a'), b: one.get('b') }), { cookie })
      ).json(),
  };
}

const fail = () => Promise.reject(new Error('no'));
const swallow = (ctx: Context, next: Next) => next().catch(() => void (ctx.response.body = 'fine'));
afterEach(() => jest.restoreAllMocks());

describe.each(['cookie', 'server'] as const)('a %s session', (store) => {
  test('keeps its values and its id, in a cookie with safe defaults', async () => {
    const { put, look } = await site({ store });
    const { setCookie, headers } = await put({ name: 'Zoë' });
    expect(setCookie).toMatch(/^session=[cs]1\.[\w.-]+; Max-Age=604800; Path=\/; HttpOnly; SameSite=Lax$/);
    expect(headers).toMatchObject({ vary: 'Cookie', 'cache-control': 'private' });
    const seen = await look();
    expect(seen).toEqual({ id: expect.stringMatching(/^[\w-]{24}$/), isNew: false, a: { name: 'Zoë' } });
    await put(2);
    expect(await look()).toEqual({ ...seen, a: 2 });
  });

  test('gives back any JSON value under any key', async () => {
    const { run } = await site({ store });
    const keys = fc.oneof(fc.constantFrom('__proto__', 'constructor', '"'), fc.string({ unit: 'binary' }));
    const roundTrip = fc.asyncProperty(keys, fc.jsonValue({ maxDepth: 2 }), async (key, value) => {
      await run((session) => (session.clear(), session.set(key, value)));
      expect((await run((session) => JSON.stringify(session.get(key)))).body).toBe(JSON.stringify(value));
    });
    await fc.assert(roundTrip, { seed: 6, numRuns: 40 });
  });

  test('is saved only if it changed, and a route that does not ask is untouched', async () => {
    const { run, put, send } = await site({ store });
    expect((await run((session) => session.get('a'))).setCookie).toBeUndefined();
    await put([1]);
    expect((await put([1])).setCookie).toBeUndefined();
    expect((await run((session) => session.get<number[]>('a')!.push(2))).setCookie).toBeUndefined();
    expect((await send('/none', fail)).headers.vary).toBeUndefined();
  });

  test('can be cleared, regenerated and destroyed', async () => {
    const { run, put, look, jar } = await site({ store });
    await put(1);
    const [first, firstCookie] = [await look(), jar.cookie];
    await run((session) => session.regenerate());
    const second = await look();
    expect([second.a, second.id === first.id]).toEqual([1, false]);
    expect((await look(firstCookie)).isNew).toBe(store === 'server');
    await run((session) => session.clear());
    expect(await look()).toEqual({ id: second.id, isNew: false });
    await put(1);
    await run((session) => (session.destroy(), session.set('b', 'bye')));
    expect(await look()).toEqual({ id: expect.not.stringContaining(second.id), isNew: false, b: 'bye' });
    const lastCookie = jar.cookie;
    expect((await run((session) => session.destroy())).setCookie).toMatch(/^session=; Max-Age=0/);
    expect((await look(lastCookie)).isNew).toBe(store === 'server');
  });

  test('is new when any character of its cookie is changed, or when it has expired', async () => {
    const { put, look, jar } = await site({ store, cookie: { maxAge: 60_000 } });
    await put(1);
    const { cookie } = jar;
    const altered = [...cookie].map(
      (char, at) => cookie.slice(0, at) + (char === 'A' ? 'B' : 'A') + cookie.slice(at + 1),
    );
    for (const bad of [...altered, `${cookie}=`, cookie.slice(0, 20), 'session=%', 'session=']) {
      expect((await look(bad)).isNew).toBe(true);
    }
    expect((await look()).isNew).toBe(false);
    jest.spyOn(Date, 'now').mockReturnValue(Date.now() + 60_001);
    expect((await look()).isNew).toBe(true);
  });

  test('of format 1 still opens, with any of the keys and no other', async () => {
    const fixture = JSON.parse(readFileSync(join(__dirname, 'sessions-v1.json'), 'utf8'));
    const { cookie, id, record } = fixture[store];
    const withKeys = async (keys: string[], name = 'session') => {
      const one = await site({ store, keys, cookie: { name } });
      if (record) one.store.set(id, record, 60_000);
      return { ...one, seen: await one.look(cookie.replace('session', name)) };
    };
    const rotated = await withKeys([`new ${KEY}`, fixture.key]);
    expect(rotated.seen).toEqual({ id, isNew: false, a: { name: 'Zoë' } });
    expect((await withKeys([`new ${KEY}`])).seen.isNew).toBe(true);
    expect((await withKeys([fixture.key], 'other')).seen.isNew).toBe(true);
    await rotated.run((session) => session.set('b', 1), { cookie });
    expect((await (await withKeys([`new ${KEY}`])).look(rotated.jar.cookie)).id).toBe(id);
  });

  test.each<[string, object, Action, number]>([
    ['throws', {}, fail, 500],
    ['answers 422', {}, (_, ctx) => void (ctx.response.status = 422), 422],
    ['cannot be encoded', {}, () => ({ big: { toJSON: () => JSON.parse('') } }), 500],
    ['throws into an interceptor that answers 200', { interceptors: [swallow] }, fail, 200],
    ['is rolled back behind a 200', { interceptors: [swallow], transaction: {} }, fail, 200],
    ['times out', { timeout: 5 }, (_, ctx) => new Promise((done) => ctx.signal.addEventListener('abort', done)), 503],
  ])('is not saved by a request that %s', async (_name, settings, action, status) => {
    const { run, put, look } = await site({ store }, settings);
    await put(1);
    const answer = await run((session, ctx) => (session.set('a', 2), action(session, ctx)));
    expect([answer.statusCode, answer.setCookie, (await look()).a]).toEqual([status, undefined, 1]);
  });

  test('is not saved when COMMIT fails, and a retry starts from what was loaded', async () => {
    const { run, put, look, commitErrors } = await site({ store }, { transaction: { retries: 2 } });
    const count: Action = (session) => session.set('a', session.get<number>('a')! + 1);
    const conflict = () => Object.assign(new Error('could not serialize'), { code: '40001' });
    await put(1);
    commitErrors.push(new Error('deferred constraint'));
    expect([(await run(count)).statusCode, (await look()).a]).toEqual([500, 1]);
    commitErrors.push(conflict(), conflict());
    expect([(await run(count)).statusCode, (await look()).a]).toEqual([204, 2]);
  });

  test("keeps what an interceptor sets after catching an error, but not the handler's changes", async () => {
    const flash = (ctx: Context, next: Next) =>
      next().catch(async () => {
        (await sessionOf(ctx)).set('b', 'Try again');
        ctx.response.redirect('/form');
      });
    const { run, look } = await site({ store }, { interceptors: [flash] });
    await run((session) => (session.set('a', 1), fail()));
    expect(await look()).toEqual({ id: expect.any(String), isNew: false, b: 'Try again' });
  });

  test('that is too large fails before the commit', async () => {
    const { run, events } = await site({ store }, { transaction: {} });
    const answer = await run((session) => session.set('a', 'x'.repeat(store === 'cookie' ? 3100 : 300_000)));
    expect([answer.statusCode, answer.json().code, events]).toEqual([500, 'SESSION_TOO_LARGE', ['rollback']]);
  });
});

test('the largest cookie that is accepted fits in 4096 bytes, and shows nothing of its values', async () => {
  const { put, jar } = await site();
  let size = 2940;
  while ((await put('x'.repeat(size))).statusCode === 204) size++;
  expect(jar.cookie.length).toBeGreaterThan(4093);
  expect(jar.cookie.length).toBeLessThanOrEqual(4096);
  expect(Buffer.from(jar.cookie.split('.')[1]!, 'base64url').includes('xxxx')).toBe(false);
});

test('the cookie follows its options, is Secure over HTTPS and is never public', async () => {
  const cookie = { name: 'id', path: '/', sameSite: 'strict', maxAge: 5000 } as const;
  const { run } = await site({ cookie }, {}, { clientIp: { trustedProxies: ['127.0.0.1'] } });
  const action: Action = (session, ctx) => (
    session.set('a', 1),
    void ctx.response.header('cache-control', 'public, max-age=9')
  );
  const answer = await run(action, { 'x-forwarded-proto': 'https' });
  expect(answer.setCookie).toMatch(/^id=.*; Max-Age=5; Path=\/; HttpOnly; Secure; SameSite=Strict$/);
  expect(answer.headers['cache-control']).toBe('private, max-age=9');
});

test.each([[1n], [new Map()], [{ nested: new Set() }], [() => 1]])('%p is refused when it is set', async (value) => {
  expect((await (await site()).put(value)).statusCode).toBe(500);
});

test('a change that comes too late is logged, and one before flush() cuts the response', async () => {
  const { run, logs } = await site();
  let kept!: Session;
  await run((session) => void (kept = session));
  kept.set('a', 1);
  expect(logs.at(-1).msg).toContain('not saved');
  const flushing = async (ctx: Context) => ((await sessionOf(ctx)).set('a', 1), ctx.response.flush());
  const { url } = await start({ routes: [route('GET', '/', flushing)] }, { plugins: [sessions({ keys: [KEY] })] });
  await expect(wire(url)).rejects.toThrow();
});

test('the cache never shares an answer that read the session, even if the handler replaces Vary', async () => {
  const { run, put } = await site({}, { cache: { ttl: 60_000 } });
  const show: Action = (session, ctx) => (ctx.response.header('vary', 'Accept'), { a: session.get('a') });
  await put('mine');
  expect((await run(show)).json()).toEqual({ a: 'mine' });
  expect((await run(show, { cookie: '' })).json()).toEqual({});
});

describe('the server store', () => {
  test.each<[string, Action]>([
    ['changes the session', (session) => session.set('b', 1)],
    ['regenerates it', (session) => (session.regenerate(), session.set('b', 1))],
  ])('a slow request that %s cannot undo a sign-out', async (_name, action) => {
    const { run, put, look, jar } = await site({ store: 'server' });
    await put('signed in');
    const { cookie } = jar;
    const [loaded, signedOut] = [gate(), gate()];
    const slow = run(async (session, ctx) => (loaded.open(), await signedOut.opened, action(session, ctx)));
    await loaded.opened;
    await run((session) => session.destroy());
    signedOut.open();
    await slow;
    expect([(await look(cookie)).a, (await look()).a]).toEqual([undefined, undefined]);
  });

  test.each<['get' | 'replace' | 'delete', Action]>([
    ['get', () => 'ran'],
    ['replace', (session) => session.set('a', 2)],
    ['delete', (session) => session.destroy()],
  ])('a failed %s gives 503 and leaves the cookie', async (method, action) => {
    const { run, put, store } = await site({ store: 'server' });
    await put(1);
    jest.spyOn(store, method).mockImplementation(fail as never);
    const answer = await run(action);
    expect([answer.statusCode, answer.json().code, answer.setCookie]).toEqual([
      503,
      'SESSION_STORE_UNAVAILABLE',
      undefined,
    ]);
  });

  test('a failed save after a commit is only logged', async () => {
    const { run, store, events, logs } = await site({ store: 'server' }, { transaction: {} });
    jest.spyOn(store, 'set').mockImplementation(fail as never);
    const answer = await run((session) => (session.set('a', 1), 'stored'));
    expect([answer.statusCode, answer.body, answer.setCookie, events]).toEqual([200, 'stored', undefined, ['commit']]);
    expect(logs).toContainEqual(expect.objectContaining({ level: 50, msg: expect.stringContaining('not saved') }));
  });
});

describe('sessionAuth and @Session()', () => {
  const authenticator = sessionAuth({ verify: (session) => session.get('a') });

  @Controller()
  class Visits {
    @Get('/visits') count(@Session() session: Session) {
      session.set('visits', (session.get<number>('visits') ?? 0) + 1);
      return session.get('visits');
    }
  }

  test('sessionAuth lets in whom the session names', async () => {
    const { run, put } = await site({ store: 'server' }, { auth: 'required', authenticator });
    const refused = await run(fail);
    expect(refused.statusCode).toBe(401);
    expect(refused.headers).toMatchObject({ 'www-authenticate': 'Cookie cookie-name="session"', vary: 'Cookie' });
    await put({ id: 7 });
    expect((await run((_, ctx) => ctx.user)).json()).toEqual({ id: 7 });
  });

  test('sessionAuth hands verify the providers that it injects, and still needs the plugin', async () => {
    class Accounts {
      find = (visits?: number) => visits && { visits };
    }
    const authenticator = sessionAuth({
      inject: [Accounts],
      verify: (session, _ctx, accounts) => accounts.find(session.get('visits')),
    });
    const routes = [route('GET', '/me', (ctx) => ctx.user, { auth: 'required', authenticator })];
    const { app } = await build(
      { routes, controllers: [Visits], providers: [Accounts] },
      { plugins: [sessions({ keys: [KEY] })] },
    );
    const headers = { cookie: String((await app.inject('/visits')).headers['set-cookie']).split(';')[0] };
    expect((await app.inject('/me')).statusCode).toBe(401);
    expect((await app.inject({ url: '/me', headers })).json()).toEqual({ visits: 1 });
    expect(await problemsOf({ routes, providers: [Accounts] })).toMatchObject([{ code: 'MISSING_PLUGIN' }]);
  });

  test('@Session() gives the session, and two apps with one plugin share no store', async () => {
    const plugins = [sessions({ keys: [KEY], store: 'server' })];
    const [one, two] = [
      await build({ controllers: [Visits] }, { plugins }),
      await build({ controllers: [Visits] }, { plugins }),
    ];
    const headers = { cookie: String((await one.app.inject('/visits')).headers['set-cookie']).split(';')[0] };
    expect((await one.app.inject({ url: '/visits', headers })).body).toBe('2');
    expect((await two.app.inject({ url: '/visits', headers })).body).toBe('1');
  });

  test.each([
    ['@Session()', { controllers: [Visits] }],
    ['sessionAuth', { routes: [route('GET', '/', fail, { auth: 'required', authenticator })] }],
  ])('%s without the plugin stops start-up', async (_name, root) => {
    expect(await problemsOf(root)).toEqual([
      { code: 'MISSING_PLUGIN', message: expect.stringContaining('Add sessions()') },
    ]);
    expect(inspectModule(rootOf(root)).routes).toHaveLength(1);
  });

  test.each([[['too short a secret']], [[]], [KEY], [[KEY, undefined]]])(
    'the keys %p are refused, unshown',
    async (keys) => {
      const problems = await problemsOf({ controllers: [Visits] }, { plugins: [sessions({ keys } as never)] });
      expect(problems).toEqual([{ code: 'INVALID_KEY', message: expect.not.stringMatching(/secret|for the tests/) }]);
    },
  );
});

describe.each([false, true])('under a cache with a key, and transaction: %s', (transaction) => {
  const settings = { transaction, cache: { ttl: 60_000, key: () => 'all' } };

  test.each(['cookie', 'server'] as const)('an answer that changed its %s session is not kept', async (store) => {
    const { run } = await site({ store }, settings);
    const begin: Action = (session) => (session.set('a', 1), session.id);
    const visit = () => run(begin, { cookie: '' });
    const answers = [...(await Promise.all([visit(), visit()])), await visit()];
    expect(new Set(answers.map(({ body }) => body)).size).toBe(3);
    for (const { setCookie } of answers) expect(setCookie).toMatch(/^session=/);
  });

  test('an answer that only read its session is kept', async () => {
    const { run } = await site({}, settings);
    await run(() => 'first');
    expect((await run(() => 'second')).body).toBe('first');
  });
});

test.each([
  { name: '__host-id', path: '/app' },
  { name: '__SECURE-id', secure: false },
])('a cookie prefix counts in any case, as it does in browsers: %j', (cookie) => {
  expect(sessions({ keys: [KEY], cookie }).check?.([])).toMatchObject([{ code: 'INVALID_OPTION' }]);
});

test('an answer is not kept when an interceptor changes the session after the handler', async () => {
  const stamp = async (ctx: Context, next: Next) => {
    await next();
    (await sessionOf(ctx)).set('a', Math.random());
  };
  const { run } = await site({}, { cache: { ttl: 60_000, key: () => 'all' }, interceptors: [stamp] });
  await run(() => 'first');
  expect((await run(() => 'second')).body).toBe('second');
});

test('a cached entry outlives destroy(), unless the route authenticates by the session', async () => {
  const handler = async (ctx: Context) => (await sessionOf(ctx)).get('user') ?? 'nobody';
  const cache = { ttl: 60_000, key: () => 'all' };
  const { app } = await build(
    {
      authenticator: sessionAuth({ verify: (session) => session.get('user') }),
      routes: [
        { method: 'POST', path: '/in', handler: async (ctx) => (await sessionOf(ctx)).set('user', 'Ann') },
        { method: 'POST', path: '/out', handler: async (ctx) => (await sessionOf(ctx)).destroy() },
        { method: 'GET', path: '/open', handler, cache },
        { method: 'GET', path: '/guarded', handler, cache, auth: 'required' },
      ],
    },
    { plugins: [sessions({ keys: ['k'.repeat(32)], store: 'server' })] },
  );
  const cookies = { session: (await app.inject({ method: 'POST', url: '/in' })).cookies[0]!.value };
  for (const url of ['/open', '/guarded']) expect((await app.inject({ url, cookies })).body).toBe('Ann');
  await app.inject({ method: 'POST', url: '/out', cookies });
  expect((await app.inject({ url: '/open', cookies })).body).toBe('Ann');
  expect((await app.inject({ url: '/guarded', cookies })).statusCode).toBe(401);
});
