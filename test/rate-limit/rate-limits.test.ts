import {
  basicAuth,
  bearerAuth,
  Controller,
  Get,
  HttpError,
  Module,
  RateLimit,
  RateLimitStore,
  type App,
  type ClientIpOptions,
  type Context,
  type RateLimitOptions,
  type RouteSettings,
} from 'holdfast';
import { problemsOf, start } from '../support/app';

const window = 3_600_000;
const once = { limit: 1, window };

function limited(options: Partial<RateLimitOptions>, settings: RouteSettings = {}) {
  return {
    routes: [{ method: 'GET', path: '/', handler: () => 'ok', rateLimit: { ...once, ...options }, ...settings }],
  };
}

async function statuses(app: App, requests: (object | string)[]): Promise<number[]> {
  const seen: number[] = [];
  for (const request of requests) {
    seen.push((await app.inject(typeof request === 'string' ? request : { url: '/', ...request })).statusCode);
  }
  return seen;
}

const from = (remoteAddress: string) => ({ remoteAddress });

afterEach(() => jest.restoreAllMocks());

describe('a rate limit', () => {
  it.each([
    ['fixed', '60', '60'],
    ['smooth', '30', '30'],
  ] as const)('works on one route with nothing else configured (%s)', async (algorithm, reset, wait) => {
    const { url } = await start(limited({ limit: 2, window: 60_000, algorithm }));
    const clock = jest.spyOn(Date, 'now').mockReturnValue(Date.now());
    const names = ['ratelimit-limit', 'ratelimit-remaining', 'ratelimit-reset', 'retry-after'];
    const get = async () => {
      const response = await fetch(url);
      return [response.status, ...names.map((name) => response.headers.get(name)), await response.text()];
    };
    expect(await get()).toEqual([200, '2', '1', reset, null, 'ok']);
    expect(await get()).toEqual([200, '2', '0', '60', null, 'ok']);
    expect(await get()).toEqual([429, '2', '0', '60', wait, expect.stringContaining('RATE_LIMITED')]);
    clock.mockReturnValue(Date.now() + Number(wait) * 1000);
    expect((await get())[0]).toBe(200);
  });

  it('counts wrong passwords, and then refuses the right one unchecked', async () => {
    const verify = jest.fn((_: string, password: string) => password === 'right');
    const { app } = await start(limited({ limit: 2 }, { auth: 'required', authenticator: basicAuth({ verify }) }));
    const trying = (password: string) => ({ headers: { authorization: `Basic ${btoa(`ann:${password}`)}` } });
    expect((await app.inject({ url: '/', ...trying('a') })).headers['ratelimit-remaining']).toBe('1');
    expect(await statuses(app, [trying('b'), trying('right')])).toEqual([401, 429]);
    expect(verify).toHaveBeenCalledTimes(2);
  });

  it.each([
    ['2001:db8:0:1::1', '2001:DB8:0000:0001:ffff::2', 429],
    ['2001:db8::1', '2001:db8:0:0:1:2:3:4', 429],
    ['2001:db8:0:1::1', '2001:db8:0:2::1', 200],
    ['fe80::1%eth0', 'fe80::2', 429],
    ['::ffff:192.0.2.1', '192.0.2.1', 429],
    ['::ffff:192.0.2.1', '::ffff:192.0.2.2', 200],
    ['64:ff9b::192.0.2.1', '64:ff9b::192.0.2.2', 200],
  ])('after %s answers %s with %i', async (first, second, status) => {
    const { app } = await start(limited({}));
    expect(await statuses(app, [from(first), from(second)])).toEqual([200, status]);
  });

  it.each<[string, (name: string) => unknown]>([
    ['text', (name) => name],
    ['an id', (name) => ({ id: name.length, issued: Math.random() })],
    ['a subject', (name) => ({ sub: name })],
    ['an id object', (name) => ({ _id: { toString: () => name } })],
  ])('by user knows a user by %s, and anyone else by address', async (_, verify) => {
    const { app } = await start(limited({ by: 'user' }, { auth: 'optional', authenticator: bearerAuth({ verify }) }));
    const as = (name: string, address: string) => ({ headers: { authorization: `Bearer ${name}` }, ...from(address) });
    const [a, b] = ['192.0.2.1', '192.0.2.2'];
    expect(await statuses(app, [as('ann', a), as('ann', b), as(a, a), from(a), from(a), from(b)])).toEqual([
      200, 429, 200, 200, 429, 200,
    ]);
  });

  it('by a function counts by its key, or by address when it has none', async () => {
    const { app } = await start(limited({ by: async (ctx) => ctx.query.team as string }));
    const requests = [
      '/?team=a',
      { url: '/?team=a', ...from('192.0.2.1') },
      '/?team=ip:127.0.0.1',
      '/',
      '/?team=',
      from('192.0.2.1'),
    ];
    expect(await statuses(app, requests)).toEqual([200, 429, 200, 200, 429, 200]);
  });

  it('lets nothing in when its key function throws, even with failOpen', async () => {
    const { app } = await start(limited({ failOpen: true, by: () => Promise.reject(new Error('broken')) }));
    expect(await statuses(app, ['/'])).toEqual([500]);
  });

  it.each<[string, (ctx: Context) => unknown, number, string]>([
    ['returns a body', () => ({ slow: 'down' }), 429, '{"slow":"down"}'],
    ['writes a page', async (ctx) => ctx.response.html('<p>Wait</p>'), 429, '<p>Wait</p>'],
    ['only takes note', () => 1, 429, 'RATE_LIMITED'],
    ['redirects', (ctx) => ctx.response.redirect('/wait'), 302, ''],
    ['throws', () => Promise.reject(new HttpError(402, 'Upgrade')), 402, 'Upgrade'],
  ])('keeps the handler from running when onExceeded %s', async (_, onExceeded, status, body) => {
    const handler = jest.fn(() => 'ok');
    const { app } = await start({
      routes: [{ method: 'GET', path: '/', handler, rateLimit: { ...once, onExceeded } }],
    });
    await app.inject('/');
    const response = await app.inject('/');
    expect([response.statusCode, response.body]).toEqual([status, expect.stringContaining(body)]);
    expect(response.headers['retry-after']).toBeDefined();
    expect(handler).toHaveBeenCalledTimes(1);
  });
});

describe('a budget', () => {
  it('is shared by the routes of one declaration or one bucket, and by no others', async () => {
    const Limited = RateLimit(once);
    @Controller()
    @RateLimit(once)
    class Pages {
      @Get('/a') a() {}
      @Get('/b') b() {}
      @Get('/own1') @Limited own1() {}
      @Get('/own2') @Limited own2() {}
      @Get('/free') @RateLimit(false) free() {}
      @Get('/named') @RateLimit({ ...once, bucket: 'mail' }) named() {}
    }
    const route = (path: string, settings = {}) => ({ method: 'GET', path, handler: () => undefined, ...settings });
    @Module({ routes: [route('/child')] })
    class Child {}
    const routes = [route('/root'), route('/also', { rateLimit: { ...once, bucket: 'mail' } })];
    const { app } = await start({ rateLimit: once, controllers: [Pages], children: [Child], routes });
    expect(await statuses(app, ['/a', '/own1', '/own2', '/free', '/named', '/root'])).toEqual(Array(6).fill(204));
    expect(await statuses(app, ['/b', '/also', '/child', '/free'])).toEqual([429, 429, 429, 204]);
  });

  it('is shared through a base class, and not through a mere likeness of names', async () => {
    @RateLimit(once)
    class Base {
      @Get() get() {}
    }
    @Controller('/a')
    class A extends Base {}
    @Controller('/b')
    class B extends Base {}
    const twin = (path: string) => {
      @Controller(path)
      @RateLimit(once)
      class Twin {
        @Get() get() {}
      }
      return Twin;
    };
    const { app } = await start({ controllers: [A, B, twin('/c'), twin('/d')] });
    expect(await statuses(app, ['/a', '/b', '/c', '/d'])).toEqual([204, 429, 204, 204]);
  });

  it('is not shared by two apps', async () => {
    const options = limited({});
    for (const { app } of [await start(options), await start(options)])
      expect(await statuses(app, ['/'])).toEqual([200]);
  });
});

describe.each<[string, () => unknown]>([
  [
    'throws',
    () => {
      throw new Error('down');
    },
  ],
  ['rejects', () => Promise.reject(new Error('down'))],
])('a store that %s', (_, consume) => {
  const providers = [{ provide: RateLimitStore, useValue: { consume } }];

  it('gives 503', async () => {
    const { app } = await start({ ...limited({}), providers });
    expect((await app.inject('/')).json()).toMatchObject({ status: 503, code: 'RATE_LIMIT_UNAVAILABLE' });
  });

  it('lets requests pass with failOpen, and is logged once', async () => {
    const { app, logs } = await start({ ...limited({ failOpen: true }), providers });
    expect(await statuses(app, ['/', '/', '/'])).toEqual([200, 200, 200]);
    expect(JSON.stringify(logs).match(/pass uncounted/g)).toHaveLength(1);
  });
});

it.each([
  { limit: 0 },
  { limit: 1.5 },
  { limit: '5' },
  { window: undefined },
  { window: '1m' },
  { window: Infinity },
  { by: 'address' },
  { algorithm: 'sliding' },
  { bucket: '' },
  { failOpen: 'false' },
  { onExceeded: 'wait' },
  { failopen: true },
])('the rate limit %p stops start-up', async (options) => {
  const message = expect.stringContaining(Object.keys(options)[0]);
  expect(await problemsOf(limited(options as never))).toEqual([{ code: 'INVALID_SETTING', message }]);
});

it('one bucket with two sizes stops start-up', async () => {
  const routes = [1, 2].map((limit) => ({ ...limited({ limit, bucket: 'mail' }).routes[0]!, path: `/${limit}` }));
  expect(await problemsOf({ routes })).toEqual([
    { code: 'INVALID_SETTING', message: expect.stringMatching(/'mail' allows 2 .* but 1/) },
  ]);
});

describe('the client address', () => {
  const whoami = { routes: [{ method: 'GET', path: '/', handler: (ctx: Context) => `${ctx.ip} ${ctx.secure}` }] };
  const trustedProxies = ['10.0.0.0/8', 'fd00::/8'];

  it.each<[ClientIpOptions | undefined, string]>([
    [undefined, ''],
    [{ trustedProxies }, ''],
    [{ trustedProxies: ['loopback'] }, ', 192.0.2.9'],
  ])('gives a forged X-Forwarded-For one budget, with %j', async (clientIp, added) => {
    const { url } = await start(limited({}), { clientIp });
    const seen: number[] = [];
    for (const n of [1, 2, 3])
      seen.push((await fetch(url, { headers: { 'x-forwarded-for': `198.51.100.${n}${added}` } })).status);
    expect(seen).toEqual([200, 429, 429]);
  });

  it('is the rightmost hop that is not trusted', async () => {
    const { app } = await start(whoami, { clientIp: { trustedProxies } });
    for (const [remoteAddress, forwarded, client] of [
      ['192.0.2.1', '198.51.100.1', '192.0.2.1'],
      ['10.0.0.1', '', '10.0.0.1'],
      ['::ffff:10.0.0.1', '::ffff:198.51.100.1', '198.51.100.1'],
      ['10.0.0.1', '10.0.0.9, 198.51.100.1,10.0.0.2', '198.51.100.1'],
      ['10.0.0.1', '10.0.0.3, 10.0.0.2', '10.0.0.3'],
      ['10.0.0.1', '198.51.100.1:4711', '198.51.100.1'],
      ['fd00::1', '[2001:db8::1]:4711', '2001:db8::1'],
      ['10.0.0.1', '198.51.100.1, unknown, 10.0.0.2', '10.0.0.2'],
      ['10.0.0.1', '<script>', '10.0.0.1'],
    ]) {
      const { body } = await app.inject({ url: '/', remoteAddress, headers: { 'x-forwarded-for': forwarded } });
      expect([forwarded, body]).toEqual([forwarded, `${client} false`]);
    }
  });

  it.each([
    [undefined, '10.0.0.1', '198.51.100.1 true'],
    [undefined, '192.0.2.1', '192.0.2.1 false'],
    ['X-Real-IP', '10.0.0.1', '198.51.100.2 true'],
    ['forwarded', '10.0.0.1', '2001:db8::3 false'],
  ])('with the header %s and the peer %s is %s', async (header, remoteAddress, expected) => {
    const { app } = await start(whoami, { clientIp: { trustedProxies, header } });
    const headers = {
      'x-forwarded-for': '198.51.100.1',
      'x-forwarded-proto': 'https',
      'x-real-ip': '198.51.100.2',
      forwarded: 'for=192.0.2.7, proto=http;For="[2001:db8::3]:80"',
    };
    expect((await app.inject({ url: '/', remoteAddress, headers })).body).toBe(expected);
  });

  it.each([
    true,
    { trustedProxies: true },
    { trustedProxies: ['nginx'] },
    { trustedProxies: ['10'] },
    { trustedProxies: ['0.0.0.0/0'] },
    { trustedProxies: ['10.0.0.0/33'] },
    { trustProxies: [] },
    { header: 'x-real-ip' },
    { trustedProxies, header: 'a b' },
  ])('set up as %j stops start-up', async (clientIp) => {
    await expect(start(whoami, { clientIp: clientIp as never })).rejects.toMatchObject({
      problems: [{ code: 'INVALID_OPTION' }],
    });
  });
});
