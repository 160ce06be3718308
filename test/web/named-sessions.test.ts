import {
  Controller,
  defineInterceptor,
  Get,
  inspectModule,
  MemorySessionStore,
  SessionStore,
  TransactionFactory,
  type Context,
  type Plugin,
} from 'holdfast';
import { openApiDocument } from 'holdfast/openapi';
import { createTestApp } from 'holdfast/testing';
import { csrf, Session, sessionAuth, sessionOf, sessions, type SessionsOptions } from 'holdfast/web';
import { build, problemsOf, rootOf } from '../support/app';
import { KEY, route } from './support';

type Options = Partial<SessionsOptions>;
type Action = (ctx: Context) => unknown;

const plugin = (options: Options = {}) => sessions({ keys: [KEY], ...options });
const pair = (customer: Options = {}, admin: Options = customer) => [
  plugin(customer),
  plugin({ name: 'admin', ...admin }),
];
const verify = (session: Session) => session.get('user');
const guarded = (path: string, authenticator: object) =>
  route('GET', path, (ctx) => ({ user: ctx.user }), { auth: 'required', authenticator });

const signIn =
  (customer?: unknown, admin?: unknown): Action =>
  async (ctx) => {
    if (customer) (await sessionOf(ctx)).set('user', customer);
    if (admin) (await sessionOf(ctx, 'admin')).set('user', admin);
  };
const users: Action = async (ctx) => [verify(await sessionOf(ctx)), verify(await sessionOf(ctx, 'admin'))];

async function site(plugins: Plugin[], settings: object = {}) {
  const store = new MemorySessionStore();
  const events: string[] = [];
  const commitErrors: Error[] = [];
  const commit = async () => {
    if (commitErrors.length > 0) throw commitErrors.shift();
    events.push('commit');
  };
  const rollback = async () => void events.push('rollback');
  let action: Action;
  const { app, logs } = await build(
    {
      routes: [
        route('GET', '/do', (ctx) => action(ctx), settings),
        route('GET', '/free', (ctx) => action(ctx)),
        guarded('/customer', sessionAuth({ verify })),
        guarded('/admin', sessionAuth({ session: 'admin', verify })),
      ],
      providers: [
        { provide: SessionStore, useValue: store },
        { provide: TransactionFactory, useValue: { db: {}, begin: async () => ({ db: {}, commit, rollback }) } },
      ],
    },
    { plugins, strict: true },
  );
  const run = async (given: Action, cookies: Record<string, string> = {}, url = '/do') => {
    action = given;
    const answer = await app.inject({ url, cookies });
    return Object.assign(answer, { jar: Object.fromEntries(answer.cookies.map(({ name, value }) => [name, value])) });
  };
  return { app, logs, store, events, commitErrors, run };
}

afterEach(() => jest.restoreAllMocks());

describe.each([
  ['cookie', 'cookie'],
  ['server', 'server'],
  ['cookie', 'server'],
] as const)('a %s session beside a %s session', (first, second) => {
  const plugins = pair({ store: first }, { store: second });

  test('has its own values, cookie and end', async () => {
    const { run } = await site(plugins);
    const { jar } = await run(signIn('ann', 'root'));
    expect([jar.session![0], jar.admin![0]]).toEqual([first[0], second[0]]);
    expect((await run(users, jar)).json()).toEqual(['ann', 'root']);
    expect(Object.keys((await run(signIn('bob'), jar)).jar)).toEqual(['session']);
    const ended = await run(async (ctx) => (await sessionOf(ctx, 'admin')).destroy(), jar);
    expect(ended.jar).toEqual({ admin: '' });
    expect((await run(users, { ...jar, ...ended.jar })).json()).toEqual([first === 'server' ? 'bob' : 'ann', null]);
  });

  test("does not open the other's cookie, though keys and store are shared", async () => {
    const { app, run } = await site(plugins);
    const { jar } = await run(signIn('ann', 'root'));
    expect((await run(users, { session: jar.admin!, admin: jar.session! })).json()).toEqual([null, null]);
    const refused = await app.inject({ url: '/admin', cookies: { session: jar.session!, admin: jar.session! } });
    expect([refused.statusCode, refused.headers['www-authenticate']]).toEqual([401, 'Cookie cookie-name="admin"']);
    expect((await app.inject({ url: '/admin', cookies: jar })).json()).toEqual({ user: 'root' });
    expect((await app.inject({ url: '/customer', cookies: jar })).json()).toEqual({ user: 'ann' });
  });
});

test('a session that is given a name and keeps its cookie keeps its visitors', async () => {
  const { jar } = await (await site(pair())).run(signIn('ann'));
  const routes = [route('GET', '/', async (ctx) => verify(await sessionOf(ctx, 'shop')))];
  const { app } = await build({ routes }, { plugins: [plugin({ name: 'shop', cookie: { name: 'session' } })] });
  expect((await app.inject({ url: '/', cookies: jar })).body).toBe('ann');
});

describe('saving', () => {
  test('one session that is too large rolls back, and neither is saved', async () => {
    const { run, events } = await site(pair(), { transaction: {} });
    const answer = await run(signIn('ann', 'x'.repeat(5000)));
    expect([answer.json().code, answer.jar, events]).toEqual(['SESSION_TOO_LARGE', {}, ['rollback']]);
  });

  test('a retry starts both afresh', async () => {
    const { run, commitErrors } = await site(pair(), { transaction: { retries: 1 } });
    commitErrors.push(Object.assign(new Error('conflict'), { code: '40001' }));
    let attempts = 0;
    const { jar } = await run(async (ctx) => {
      attempts++;
      for (const one of [await sessionOf(ctx), await sessionOf(ctx, 'admin')]) {
        one.set('user', (one.get<number>('user') ?? 0) + 1);
      }
    });
    expect([attempts, (await run(users, jar)).json()]).toEqual([2, [1, 1]]);
  });

  test.each([
    [false, 503, []],
    [{}, 200, ['session']],
  ])('when the store fails for one, with transaction %j', async (transaction, status, sent) => {
    const { run, store } = await site(pair({}, { store: 'server' }), { transaction });
    jest.spyOn(store, 'set').mockRejectedValue(new Error('down') as never);
    const answer = await run(async (ctx) => (await signIn('ann', 'root')(ctx), 'done'));
    expect([answer.statusCode, Object.keys(answer.jar)]).toEqual([status, sent]);
  });

  test("one step saves all, so what depends on 'session' may change any", async () => {
    const late = defineInterceptor({ name: 'late', dependsOn: ['session'], after: signIn('ann', 'root') as never });
    const [customer, admin] = pair();
    const { app, run } = await site([customer!, { name: 'between', outerInterceptors: [late] }, admin!]);
    const { jar, json } = await run((ctx) => ctx.route.chain.filter((name) => /csrf|session|late/.test(name)));
    expect(json()).toEqual(['csrf', 'session', 'late', 'sessionCheck']);
    expect((await app.inject({ url: '/admin', cookies: jar })).json()).toEqual({ user: 'root' });
  });
});

describe('the cache', () => {
  const cache = { ttl: 60_000 };
  const admin: Action = async (ctx) => ({ admin: verify(await sessionOf(ctx, 'admin')) });
  const byCustomer = {
    cache: { ...cache, key: () => 'all' },
    auth: 'optional',
    authenticator: sessionAuth({ verify }),
  };

  test.each([
    ['with no key', { cache }],
    ['with a key', { cache: { ...cache, key: () => 'all' } }],
    ['with a key that speaks for another session', byCustomer],
    ['with such a key, in a transaction', { ...byCustomer, transaction: {} }],
  ])('does not share what a handler read of a named session, %s', async (_name, settings) => {
    const { run } = await site(pair(), settings);
    const { jar } = await run(signIn('ann', 'root'), {}, '/free');
    expect((await run(admin, jar)).json()).toEqual({ admin: 'root' });
    expect((await run(admin, { session: jar.session! })).json()).toEqual({});
    expect((await run(admin, jar)).headers.vary).toBe('Cookie');
  });

  test('keeps no answer that changed one of two', async () => {
    const { run } = await site(pair(), byCustomer);
    const visit = async () => Object.keys((await run(signIn(undefined, 'root'))).jar);
    expect([await visit(), await visit()]).toEqual([['admin'], ['admin']]);
  });
});

describe('CSRF protection', () => {
  const origin = 'https://partner.example.com';
  const trusting = { csrf: { trustedOrigins: [origin] } };
  const routes = [route('POST', '/', () => 'done')];

  test.each<[string, Plugin[], number]>([
    ['both bring it', pair(), 403],
    ['the first brings it', pair({}, { csrf: false }), 403],
    ['the second brings it', pair({ csrf: false }, {}), 403],
    ['neither brings it', pair({ csrf: false }), 201],
    ['both trust the origin', pair(trusting), 201],
    ['csrf() trusts the origin', [...pair(), csrf(trusting.csrf)], 201],
    ['csrf() does not', [csrf(), ...pair()], 403],
  ])('when %s', async (_name, plugins, status) => {
    const { app } = await build({ routes }, { plugins });
    expect((await app.inject({ method: 'POST', url: '/', headers: { origin } })).statusCode).toBe(status);
  });

  test('that differs stops start-up', async () => {
    expect(await problemsOf({ routes }, { plugins: pair(trusting, {}) })).toEqual([
      { code: 'INVALID_OPTION', message: expect.stringContaining("'session' and 'admin' differ in 'csrf'") },
    ]);
  });
});

describe('names', () => {
  const asking = (name?: string) => {
    @Controller()
    class Desk {
      @Get('/') look(@Session(name) one: Session, @Session('admin') other: Session) {
        return { same: one === other };
      }
    }
    return { controllers: [Desk] };
  };
  const withAuth = (options: object) => ({ routes: [guarded('/', sessionAuth({ ...options, verify }))] });
  const twice = plugin();

  test.each([
    [undefined, false],
    ['session', false],
    ['admin', true],
  ])('@Session(%p) gives its session in a test app', async (name, same) => {
    const app = await createTestApp(rootOf(asking(name)), { plugins: pair() });
    expect((await app.inject('/')).json()).toEqual({ same });
    await app.close();
  });

  test.each<[string, string, object, Plugin[]]>([
    ['INVALID_OPTION', "two sessions are named 'session'", {}, [plugin(), plugin({ cookie: { name: 'other' } })]],
    ['INVALID_OPTION', "two sessions are named 'session'", {}, [twice, twice]],
    ['INVALID_OPTION', "both use the cookie 'session'", {}, pair({}, { cookie: { name: 'session', path: '/a' } })],
    ['INVALID_OPTION', "'name' cannot be 'a b'", {}, [plugin({ name: 'a b' })]],
    ['INVALID_OPTION', 'a __Host- cookie', {}, [plugin({ name: '__Host-a', cookie: { path: '/a' } })]],
    ['INVALID_KEY', "sessions({ name: 'admin' })", asking(), pair({}, { keys: [] })],
    ['INVALID_ARGUMENT', "no session is named 'admn'.\n  Did you mean 'admin'?", asking('admn'), pair()],
    ['INVALID_ARGUMENT', 'Name one of: admin.', asking(), [plugin({ name: 'admin' })]],
    ['INVALID_SETTING', "Did you mean 'admin'?", withAuth({ session: 'admn' }), pair()],
    ['INVALID_SETTING', 'Name one of: admin.', withAuth({}), [plugin({ name: 'admin' })]],
    ['INVALID_SETTING', "with session: 'admin'", withAuth({ name: 'admin' }), pair()],
    ['INVALID_SETTING', "with session: 'admin'", withAuth({ name: 'a' }), pair({}, { cookie: { name: 'a' } })],
    ['INVALID_SETTING', "Give it name: 'a'", withAuth({ session: 'admin' }), pair({}, { cookie: { name: 'a' } })],
  ])('%s: %j', async (code, text, root, plugins) => {
    expect(await problemsOf(root, { plugins })).toEqual([{ code, message: expect.stringContaining(text) }]);
  });

  test("sessionAuth's name is free beside one session, and a check without the options assumes the names", async () => {
    expect(await problemsOf(withAuth({ name: 'sid' }), { plugins: [plugin()], strict: true })).toEqual([]);
    expect(inspectModule(rootOf(asking('any'))).routes).toHaveLength(1);
    expect(() => inspectModule(rootOf(asking('any')), { plugins: pair() })).toThrow("no session is named 'any'");
  });

  test.each<[string, Action]>([
    ["Did you mean 'admin'?", (ctx) => sessionOf(ctx, 'admn')],
    ["with session: 'admin'", (ctx) => sessionAuth({ name: 'admin', verify }).authenticate(ctx)],
  ])('what start-up cannot see fails the request: %s', async (text, action) => {
    const { run, logs } = await site(pair());
    expect((await run(action)).statusCode).toBe(500);
    expect(logs.find(({ err }) => err).err.message).toContain(text);
  });

  test('OpenAPI has a scheme for each session', () => {
    const routes = [
      guarded('/customer', sessionAuth({ verify })),
      guarded('/admin', sessionAuth({ session: 'admin', name: '__Host-admin', verify })),
    ];
    const { components, paths }: any = openApiDocument(rootOf({ routes }), { title: 'Shop', version: '1' });
    expect(components.securitySchemes).toEqual({
      session: { type: 'apiKey', in: 'cookie', name: 'session' },
      admin: { type: 'apiKey', in: 'cookie', name: '__Host-admin' },
    });
    expect(paths['/admin'].get.security).toEqual([{ admin: [] }]);
  });
});
