import {
  apiKeyAuth,
  Auth,
  Authorize,
  basicAuth,
  bearerAuth,
  Context,
  Controller,
  cookieAuth,
  ForbiddenError,
  Get,
  Injectable,
  Module,
  secretsEqual,
  token,
  UnauthorizedError,
  UseAuthenticator,
  User,
  type App,
  type Authenticator,
  type RouteSettings,
} from 'holdfast';
import { once } from 'node:events';
import { connect } from 'node:net';
import { problemsOf, start } from '../support/app';

const verify = (token: string) => token === 'good' && { id: 'ann' };
const bearer = bearerAuth({ verify });
const good = { authorization: 'Bearer good' };
const basic = (pair: string, encoding: BufferEncoding = 'utf8') =>
  `Basic ${Buffer.from(pair, encoding).toString('base64')}`;

function moduleWith(settings: RouteSettings, handler: (ctx: Context) => unknown = (ctx) => ({ user: ctx.user })) {
  return { routes: [{ method: ['GET', 'POST'], path: '/', handler, ...settings }] };
}

async function statuses(app: App, requests: object[]): Promise<number[]> {
  return Promise.all(requests.map(async (request) => (await app.inject({ url: '/', ...request })).statusCode));
}

describe('each authenticator reads only its own source', () => {
  const sources: Record<string, object> = {
    bearer: { headers: good },
    lowerCase: { headers: { authorization: 'bearer   good' } },
    token: { headers: { authorization: 'Token good' } },
    bare: { headers: { authorization: 'good' } },
    glued: { headers: { authorization: 'Bearergood' } },
    wrong: { headers: { authorization: 'Bearer bad', cookie: 'sid=bad', 'x-api-key': 'bad' } },
    ownBare: { headers: { 'x-token': 'good' } },
    ownBearer: { headers: { 'x-token': 'Bearer good' } },
    cookie: { headers: { cookie: 'a=1; sid=good' } },
    keyHeader: { headers: { 'x-api-key': 'good' } },
    keyQuery: { url: '/?key=good' },
    keyTwice: { url: '/?key=good&key=good' },
    wrongHeaderGoodQuery: { url: '/?key=good', headers: { 'x-api-key': 'bad' } },
    basic: { headers: { authorization: basic('ann:good') } },
    nothing: {},
  };

  it.each<[string, Authenticator, string, string[]]>([
    ['bearerAuth', bearer, 'Bearer', ['bearer', 'lowerCase']],
    ['bearerAuth with a scheme', bearerAuth({ verify, scheme: 'Token' }), 'Token', ['token']],
    ['bearerAuth with no scheme', bearerAuth({ verify, scheme: '' }), 'Bearer', ['bare']],
    ['bearerAuth with a header', bearerAuth({ verify, header: 'X-Token' }), 'Bearer', ['ownBare', 'ownBearer']],
    ['cookieAuth', cookieAuth({ name: 'sid', verify }), 'Cookie cookie-name="sid"', ['cookie']],
    ['apiKeyAuth', apiKeyAuth({ verify }), 'ApiKey', ['keyHeader']],
    ['apiKeyAuth by query', apiKeyAuth({ verify, query: 'key' }), 'ApiKey', ['keyQuery', 'wrongHeaderGoodQuery']],
    [
      'apiKeyAuth by both',
      apiKeyAuth({ verify, query: 'key', header: 'X-Api-Key' }),
      'ApiKey',
      ['keyHeader', 'keyQuery'],
    ],
    [
      'basicAuth',
      basicAuth({ verify: (_, password) => verify(password), realm: 'The "inn"' }),
      'Basic realm="The \\"inn\\"", charset="UTF-8"',
      ['basic'],
    ],
  ])('%s', async (_, authenticator, challenge, admitted) => {
    const { app } = await start(moduleWith({ auth: 'required', authenticator }));
    for (const [source, request] of Object.entries(sources)) {
      const response = await app.inject({ url: '/', ...request });
      const seen = [source, response.statusCode, response.headers['www-authenticate'], response.json().user];
      expect(seen).toEqual(
        admitted.includes(source) ? [source, 200, undefined, { id: 'ann' }] : [source, 401, challenge, undefined],
      );
    }
  });

  it('never calls verify with an empty credential, which an unset secret would match', async () => {
    const spy = jest.fn(() => true);
    const request = { url: '/?key=', headers: { authorization: 'Bearer  ', cookie: 'sid=', 'x-api-key': '' } };
    for (const authenticator of [
      bearerAuth({ verify: spy }),
      cookieAuth({ name: 'sid', verify: spy }),
      cookieAuth({ name: 'constructor', verify: spy }),
      apiKeyAuth({ verify: spy }),
      apiKeyAuth({ query: 'key', verify: spy }),
    ]) {
      const { app } = await start(moduleWith({ auth: 'required', authenticator }));
      expect(await statuses(app, [request])).toEqual([401]);
    }
    expect(spy).not.toHaveBeenCalled();
  });

  it('takes Basic credentials in either encoding, with colons in the password', async () => {
    const authenticator = basicAuth({ verify: (name, password) => name === 'José' && password === 'a:ü' });
    const { app } = await start(moduleWith({ auth: 'required', authenticator }));
    const values = [basic('José:a:ü'), basic('José:a:ü', 'latin1'), basic('José'), `${basic('José:a:ü')}!`, 'Basic'];
    expect(
      await statuses(
        app,
        values.map((authorization) => ({ headers: { authorization } })),
      ),
    ).toEqual([200, 200, 401, 401, 401]);
  });
});

describe('a level', () => {
  it.each([undefined, null, false, 0, ''])('takes %p for no user, at once or later', async (nobody) => {
    for (const authenticate of [() => nobody, async () => nobody]) {
      const required = await start(moduleWith({ auth: 'required', authenticator: { authenticate } }));
      expect((await required.app.inject('/')).json()).toMatchObject({ status: 401, code: 'UNAUTHENTICATED' });
      const optional = await start(moduleWith({ auth: 'optional', authenticator: { authenticate } }));
      expect((await optional.app.inject('/')).json()).toEqual({});
    }
  });

  it.each<[string, () => unknown, number]>([
    [
      'throws',
      () => {
        throw new Error('database down');
      },
      500,
    ],
    ['rejects', () => Promise.reject(new Error('database down')), 500],
    ['rejects with nothing', () => Promise.reject(undefined), 500],
    ['returns an error', () => new UnauthorizedError('Expired'), 401],
    ['rejects with a 401', () => Promise.reject(new UnauthorizedError('Expired')), 401],
    ['rejects with a 403', () => Promise.reject(new ForbiddenError('Banned')), 403],
  ])('never lets a request through when the authenticator %s', async (_, authenticate, status) => {
    const handler = jest.fn();
    for (const auth of ['required', 'optional'] as const) {
      const { app } = await start(moduleWith({ auth, authenticator: { authenticate, challenge: 'Own' } }, handler));
      const response = await app.inject('/');
      expect([response.statusCode, response.headers['www-authenticate']]).toEqual([
        status,
        status === 401 ? 'Own' : undefined,
      ]);
    }
    expect(handler).not.toHaveBeenCalled();
  });

  it('is inherited, and the nearest wins', async () => {
    @Controller()
    class Pages {
      @Get('/inherited') inherited(@User() user: unknown) {
        return { user };
      }
      @Get('/optional') @Auth('optional') optional(@User() user: unknown) {
        return { user };
      }
      @Get('/none') @Auth('none') none() {
        return 'open';
      }
      @Get('/key') @UseAuthenticator(apiKeyAuth({ verify })) key() {
        return 'key';
      }
    }
    const { app } = await start({ auth: 'required', authenticator: bearer, controllers: [Pages] });
    const urls = ['/inherited', '/optional', '/none', '/key'];
    expect(
      await statuses(
        app,
        urls.map((url) => ({ url })),
      ),
    ).toEqual([401, 200, 200, 401]);
    expect(
      await statuses(
        app,
        urls.map((url) => ({ url, headers: good })),
      ),
    ).toEqual([200, 200, 200, 401]);
    expect((await app.inject({ url: '/optional', headers: good })).json()).toEqual({ user: { id: 'ann' } });
    expect(await statuses(app, [{ url: '/inherited', method: 'HEAD' }])).toEqual([401]);
  });

  it('answers before the body has been sent', async () => {
    const { url } = await start(moduleWith({ auth: 'required', authenticator: bearer }, (ctx) => ctx.body()));
    const { hostname, port } = new URL(url);
    const socket = connect(Number(port), hostname);
    socket.write('POST / HTTP/1.1\r\nhost: a\r\ncontent-type: application/json\r\ncontent-length: 1000\r\n\r\n{');
    const [answer] = await once(socket, 'data');
    socket.destroy();
    expect(String(answer)).toMatch(/^HTTP\/1.1 401/);
  });

  it('does not start the handler for a user who is found after the timeout', async () => {
    let arrive!: (user: string) => void;
    const found = new Promise((resolve) => (arrive = resolve));
    const handler = jest.fn();
    const { app } = await start(
      moduleWith({ auth: 'required', timeout: 5, authenticator: { authenticate: () => found } }, handler),
    );
    expect(await statuses(app, [{}])).toEqual([503]);
    arrive('ann');
    await new Promise(setImmediate);
    expect(handler).not.toHaveBeenCalled();
  });
});

it('an authenticator can be an injectable class, of either scope', async () => {
  @Injectable()
  class Accounts {
    find = verify;
  }
  @Injectable()
  class Shared implements Authenticator {
    constructor(private readonly accounts: Accounts) {}
    authenticate(ctx: Context) {
      return this.accounts.find(String(ctx.headers['x-who']));
    }
  }
  @Injectable({ scope: 'request' })
  class PerRequest implements Authenticator {
    constructor(private readonly ctx: Context) {}
    authenticate = () => verify(String(this.ctx.headers['x-who']));
  }
  for (const authenticator of [Shared, PerRequest]) {
    const { app } = await start({ ...moduleWith({ auth: 'required', authenticator }), providers: [Accounts] });
    expect(await statuses(app, [{ headers: { 'x-who': 'good' } }, { headers: { 'x-who': 'bad' } }])).toEqual([
      200, 401,
    ]);
  }
});

describe('inject', () => {
  @Injectable()
  class Accounts {
    find = verify;
  }
  const REALM = token<string>('REALM');
  const providers = [Accounts, { provide: REALM, useValue: 'inn' }];
  const inject = [Accounts, REALM] as const;
  const bearerWith = bearerAuth({ inject: [Accounts], verify: (key, _, accounts) => accounts.find(key) });

  it.each<[string, Authenticator, object]>([
    [
      'bearerAuth',
      bearerAuth({ inject, verify: (key, _, accounts, realm) => accounts.find(key) && realm.toUpperCase() }),
      good,
    ],
    [
      'cookieAuth',
      cookieAuth({
        name: 'sid',
        inject,
        verify: (key, _, accounts, realm) => accounts.find(key) && realm.toUpperCase(),
      }),
      { cookie: 'sid=good' },
    ],
    [
      'apiKeyAuth',
      apiKeyAuth({ inject, verify: (key, _, accounts, realm) => accounts.find(key) && realm.toUpperCase() }),
      { 'x-api-key': 'good' },
    ],
    [
      'basicAuth',
      basicAuth({ inject, verify: (_name, key, _, accounts, realm) => accounts.find(key) && realm.toUpperCase() }),
      { authorization: basic('ann:good') },
    ],
  ])("hands providers to %s's verify, and keeps its description", async (_, authenticator, headers) => {
    const { app } = await start({ ...moduleWith({ auth: 'required', authenticator }), providers });
    expect((await app.inject({ url: '/', headers: { ...headers } })).json()).toEqual({ user: 'INN' });
    const refused = await app.inject('/');
    expect([refused.statusCode, refused.headers['www-authenticate']]).toEqual([401, authenticator.challenge!]);
    expect(Object.keys(authenticator.securitySchemes!)).toHaveLength(1);
  });

  it('builds a request-scoped provider for each request, and its error refuses the request', async () => {
    const tenantOf = async (ctx: Context) => ctx.query.tenant ?? Promise.reject(new ForbiddenError());
    const tenant = { provide: 'tenant', scope: 'request', inject: [Context], useFactory: tenantOf } as const;
    const authenticator = bearerAuth({
      inject: ['tenant', Accounts],
      verify: (key, _, name: string, accounts) => accounts.find(key) && name,
    });
    const { app } = await start({ ...moduleWith({ auth: 'optional', authenticator }), providers: [Accounts, tenant] });
    for (const user of ['a', 'b'])
      expect((await app.inject({ url: `/?tenant=${user}`, headers: good })).json()).toEqual({ user });
    expect(await statuses(app, [{ headers: good }])).toEqual([403]);
  });

  it("uses each app's own providers, as the module with the setting sees them", async () => {
    @Module(moduleWith({}))
    class Child {}
    for (const user of ['ann', 'bob']) {
      const own = [{ provide: Accounts, useValue: { find: () => user } }];
      const { app } = await start({ auth: 'required', authenticator: bearerWith, providers: own, children: [Child] });
      expect((await app.inject({ url: '/', headers: good })).json()).toEqual({ user });
    }
  });

  it('is checked at start-up', async () => {
    expect(await problemsOf(moduleWith({ auth: 'required', authenticator: bearerWith }))).toMatchObject([
      { code: 'MISSING_PROVIDER' },
    ]);
    const circular = bearerAuth({ inject: [undefined as never], verify });
    expect(await problemsOf(moduleWith({ auth: 'required', authenticator: circular }))).toMatchObject([
      { code: 'CIRCULAR_IMPORT' },
    ]);
    // @ts-expect-error: it is not a list
    const unlisted = bearerAuth({ inject: Accounts, verify });
    expect(await problemsOf(moduleWith({ authenticator: unlisted }))).toMatchObject([{ code: 'INVALID_SETTING' }]);
  });

  it('lets nobody in when another authenticator calls it', async () => {
    const authenticator = { authenticate: (ctx: Context) => bearerWith.authenticate(ctx) };
    const { app, logs } = await start({ ...moduleWith({ auth: 'required', authenticator }), providers });
    expect(await statuses(app, [{ headers: good }])).toEqual([500]);
    expect(JSON.stringify(logs)).toContain('bearerAuth has `inject`');
  });
});

describe('@Authorize', () => {
  it('implies a user, and needs every rule', async () => {
    @Controller()
    @Authorize((user: { id: string }) => user.id === 'ann')
    class Pages {
      @Get('/:owner') @Authorize(async (user: { id: string }, ctx) => user.id === ctx.params.owner) own() {
        return 'yes';
      }
    }
    const authenticator = bearerAuth({ verify: (id) => ({ id }) });
    const { app } = await start({ authenticator, controllers: [Pages] });
    const as = (id: string, url: string) => ({ url, headers: { authorization: `Bearer ${id}` } });
    expect(await statuses(app, [{ url: '/ann' }, as('ann', '/ann'), as('ann', '/bob'), as('bob', '/bob')])).toEqual([
      401, 200, 403, 403,
    ]);
  });

  it.each<[string, () => unknown, number]>([
    ['gives nothing', () => undefined, 403],
    ['resolves to false', async () => false, 403],
    ['gives a function', () => () => false, 403],
    [
      'throws',
      () => {
        throw new Error('broken');
      },
      500,
    ],
  ])('refuses when a rule %s', async (_, rule, status) => {
    const handler = jest.fn();
    const { app } = await start(moduleWith({ authenticator: bearer, authorize: rule as never }, handler));
    expect(await statuses(app, [{ headers: good }])).toEqual([status]);
    expect(handler).not.toHaveBeenCalled();
  });
});

it('a synchronous verify, rule, rate limit and cache keep the route in one tick', async () => {
  let ticked = false;
  const authenticator = bearerAuth({ verify });
  const by = () => (queueMicrotask(() => (ticked = true)), 'all');
  const settings = {
    authenticator: { authenticate: (ctx: Context) => (by(), authenticator.authenticate(ctx)) },
    authorize: () => true,
  };
  const limited = { ...settings, rateLimit: { limit: 1, window: 1000, by }, cache: { ttl: 1000, key: by } };
  const { app } = await start(moduleWith(limited, () => ({ ticked })));
  expect((await app.inject({ url: '/', headers: good })).json()).toEqual({ ticked: false });
});

it('a key in the query never reaches the log', async () => {
  const authenticator = apiKeyAuth({ query: 'door', verify });
  const { app, logs } = await start(moduleWith({ auth: 'required', authenticator }));
  await app.inject('/?door=sesame&page=2');
  await app.close();
  expect(JSON.stringify(logs)).toContain('page=2');
  expect(JSON.stringify(logs)).not.toContain('sesame');
});

it('the ready-made authenticators describe their OpenAPI schemes', () => {
  const all = [
    bearer,
    basicAuth({ verify }),
    cookieAuth({ name: 'sid', verify }),
    apiKeyAuth({ header: 'X-Key', query: 'key', verify }),
  ];
  expect(Object.assign({}, ...all.map(({ securitySchemes }) => securitySchemes))).toEqual({
    bearer: { type: 'http', scheme: 'bearer' },
    basic: { type: 'http', scheme: 'basic' },
    cookie: { type: 'apiKey', in: 'cookie', name: 'sid' },
    apiKey: { type: 'apiKey', in: 'header', name: 'X-Key' },
    apiKeyQuery: { type: 'apiKey', in: 'query', name: 'key' },
  });
});

it('secretsEqual matches only the same secret, and never a missing one', () => {
  expect(secretsEqual('sésame', 'sésame')).toBe(true);
  const pairs = [
    ['sesame', 'sesamE'],
    ['sesame', 'sesame '],
    ['', ''],
    [undefined, undefined],
    ['undefined', undefined],
  ];
  expect(pairs.filter(([given, expected]) => secretsEqual(given, expected))).toEqual([]);
});

it.each<[string, RouteSettings, string, RegExp]>([
  ['a level with no authenticator', { auth: 'optional' }, 'MISSING_AUTHENTICATOR', /no authenticator/],
  ['a rule with no authenticator', { authorize: () => true }, 'MISSING_AUTHENTICATOR', /no authenticator/],
  ['no verify', { authenticator: bearerAuth(verify as never) }, 'INVALID_SETTING', /bearerAuth's `verify`/],
  [
    'a misspelt key',
    { authenticator: apiKeyAuth({ verify, heder: 'a' } as never) },
    'INVALID_SETTING',
    /Did you mean 'header'/,
  ],
  ['a cookie with no name', { authenticator: cookieAuth({ verify } as never) }, 'INVALID_SETTING', /`name`/],
  [
    'a scheme with a space',
    { authenticator: bearerAuth({ verify, scheme: 'Bearer ' }) },
    'INVALID_SETTING',
    /`scheme`/,
  ],
  ['a realm with a line break', { authenticator: basicAuth({ verify, realm: 'a\nb' }) }, 'INVALID_SETTING', /`realm`/],
  [
    'an uncalled factory',
    { auth: 'required', authenticator: bearerAuth as never },
    'INVALID_SETTING',
    /bearerAuth has no authenticate/,
  ],
  [
    'a class with no method',
    { auth: 'required', authenticator: class Empty {} as never },
    'INVALID_SETTING',
    /Empty has no authenticate/,
  ],
])('%s stops start-up', async (_, settings, code, message) => {
  expect(await problemsOf(moduleWith(settings))).toEqual([{ code, message: expect.stringMatching(message) }]);
});
