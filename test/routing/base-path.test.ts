import { setImmediate } from 'node:timers/promises';
import express from 'express';
import fc from 'fast-check';
import {
  Cache,
  Controller,
  Get,
  inspectModule,
  Module,
  Name,
  Post,
  Redirect,
  Signed,
  Urls,
  type App,
  type AppOptions,
  type Context,
  type ModuleOptions,
} from 'holdfast';
import { nodeHandler } from 'holdfast/web';
import { build, problemsOf, rootOf } from '../support/app';

let runs = 0;

@Controller()
class Pages {
  constructor(private readonly urls: Urls) {}
  @Get('/') @Name('home') home() {}
  @Get('/users/:id') @Name('user') user() {}
  @Post('/users') add() {}
  @Get('/link') async link() {
    await setImmediate();
    return this.urls.reverse('user', [7]);
  }
  @Get('/cached') @Cache({ ttl: 60_000 }) cached() {
    return `${this.urls.reverse('home')} ${++runs}`;
  }
  @Get('/keyed') @Cache({ ttl: 60_000, key: () => 'all' }) keyed() {
    return this.cached();
  }
  @Get('/old') @Redirect('/users/7') old() {}
  @Get('/signed') @Name('signed') @Signed() signed() {}
}

const go = { method: 'GET', path: '/go', handler: (ctx: Context) => ctx.response.redirect(String(ctx.query.to)) };
const TRUSTING = { clientIp: { trustedProxies: ['loopback'] } };
const appWith = (options: AppOptions, more: ModuleOptions = {}) =>
  build({ controllers: [Pages], routes: [go], ...more }, { signingKeys: ['k'.repeat(32)], ...options });
const via = (app: App, prefix: string | undefined, url: string, remoteAddress = '127.0.0.1') =>
  app.inject({ url, remoteAddress, headers: prefix === undefined ? {} : { 'x-forwarded-prefix': prefix } });

describe.each([
  ['basePath', { basePath: '/shop' }, undefined],
  ['a trusted X-Forwarded-Prefix', TRUSTING, '/shop/'],
  ['the header in place of basePath', { ...TRUSTING, basePath: '/other' }, '/shop'],
])('%s', (_name, options, header) => {
  test('is part of links and redirects, and not of the paths that are served', async () => {
    const { app } = await appWith(options);
    expect((await via(app, header, '/link')).body).toBe('/shop/users/7');
    expect((await via(app, header, '/users/7/?a=1')).headers.location).toBe('/shop/users/7?a=1');
    expect((await via(app, header, '/old')).headers.location).toBe('/shop/users/7');
    expect((await via(app, header, '/shop/link')).statusCode).toBe(404);
  });

  test.each([
    ['/', '/shop/'],
    ['/users/7?next=/a#b', '/shop/users/7?next=/a#b'],
    ['/users/7/', '/shop/users/7/'],
    ['/users', '/shop/users'],
    ['/shop/users/7', '/shop/users/7'],
    ['/shop/', '/shop/'],
    ['/shop?a', '/shop?a'],
    ['/oauth2/start', '/oauth2/start'],
    ['/%zz', '/%zz'],
    ['users/7', 'users/7'],
    ['//cdn.test/users/7', '//cdn.test/users/7'],
    ['https://a.test/users/7', 'https://a.test/users/7'],
  ])('a redirect to %s goes to %s', async (to, location) => {
    const { app } = await appWith(options);
    expect((await via(app, header, `/go?to=${encodeURIComponent(to)}`)).headers.location).toBe(location);
  });

  test("an app's own prefix may equal it, and a catch-all does not take what `links` names", async () => {
    const locate = async (app: App, to: string) => (await via(app, header, `/shop/go?to=${to}`)).headers.location;
    const { app } = await appWith(options, { prefix: '/shop' });
    for (const to of ['/shop/users/7', '/shop/shop/users/7']) expect(await locate(app, to)).toBe('/shop/shop/users/7');
    const all = await build({ routes: [{ ...go, path: '/*' }], links: { blog: '/blog/:slug' } }, options);
    expect([await locate(all.app, '/blog/a'), await locate(all.app, '/a')]).toEqual(['/blog/a', '/shop/a']);
  });

  test.each([
    ['/old', '/shop/old'],
    ['/about', '/about'],
    ['/users/7', '/shop/users/7'],
    ['/users/help', '/users/help'],
    ['/', '/'],
  ])('between a route and `links`, the closer pattern decides that %s goes to %s', async (to, location) => {
    const { app } = await appWith(options, {
      links: { site: '/', page: '/:page', any: '/*rest', help: '/users/help' },
    });
    expect((await via(app, header, `/go?to=${to}`)).headers.location).toBe(location);
  });

  test('reaches mounted apps, onError, hooks and plain routes', async () => {
    const inner = await appWith({ basePath: '/ignored' });
    const legacy = express().get('/', (request, response) => response.redirect(`${request.baseUrl}/login`));
    const mounts = [
      { path: '/in', handler: inner.app },
      { path: '/legacy', handler: nodeHandler(legacy) },
    ];
    const configure: AppOptions['configure'] = (fastify) => {
      fastify.addHook('onRequest', async (_request, reply) => void reply.header('x-home', app.urls.reverse('home')));
      fastify.get('/plain', () => app.urls.reverse('home'));
    };
    const { app }: { app: App } = await appWith(
      { ...options, configure },
      { mounts, onError: () => app.urls.reverse('home') },
    );
    expect((await via(app, header, '/in/link')).body).toBe('/shop/in/users/7');
    expect((await via(app, header, '/in/link/')).headers.location).toBe('/shop/in/link');
    expect((await via(app, header, '/legacy')).headers.location).toBe('/shop/legacy/login');
    expect(await via(app, header, '/plain')).toMatchObject({ body: '/shop/', headers: { 'x-home': '/shop/' } });
    for (const url of ['/nothing', '/%zz']) expect((await via(app, header, url)).body).toBe('/shop/');
  });
});

test.each([
  ['shop', '/shop/'],
  ['/a/b/', '/a/b/'],
  ['/büro', '/b%C3%BCro/'],
  ['/', '/'],
  ['', '/'],
])('basePath %j gives the link %s outside a request too', async (basePath, link) => {
  const { app } = await appWith({ basePath });
  expect(app.urls.reverse('home')).toBe(link);
  const signed = app.urls.sign('signed');
  expect(signed.startsWith(`${link}signed?`)).toBe(true);
  expect((await app.inject(signed.slice(link.length - 1))).statusCode).toBe(204);
});

test.each(['https://a.test/shop', '//a.test', '/a//b', '/a/..', '/:tenant', '/a/*', '/a?b', '/a b', '/\\a', 7])(
  'basePath %j is refused',
  async (basePath) => {
    expect(await problemsOf({}, { basePath: basePath as string })).toEqual([
      { code: 'INVALID_OPTION', message: expect.stringContaining("'basePath' cannot be") },
    ]);
  },
);

describe('X-Forwarded-Prefix', () => {
  test('counts only from a trusted proxy', async () => {
    const { app } = await appWith({ ...TRUSTING, basePath: '/shop' });
    expect(await via(app, '/x', '/link', '203.0.113.9')).toMatchObject({ body: '/shop/users/7' });
    expect((await via(app, '/x', '/link/', '203.0.113.9')).headers.location).toBe('/shop/link');
    expect((await via((await appWith({})).app, '/x', '/link')).body).toBe('/users/7');
  });

  test.each([
    ['/from-client, /from-proxy', '/from-proxy/users/7'],
    ['/', '/users/7'],
    ['', '/shop/users/7'],
  ])('%j gives %s', async (header, link) => {
    const { app } = await appWith({ ...TRUSTING, basePath: '/shop' });
    expect((await via(app, header, '/link')).body).toBe(link);
  });

  test.each([
    '//evil.org',
    '/\\evil.org',
    'https://evil.org',
    'evil.org',
    '/\t/evil.org',
    '/a/../..',
    '/%2e%2e',
    '/a"><b',
    '/a?b',
    '/a#b',
    `/${'a'.repeat(256)}`,
  ])('ignores %j, and says so in the log', async (header) => {
    const { app, logs } = await appWith({ ...TRUSTING, basePath: '/shop' });
    expect((await via(app, header, '/link')).body).toBe('/shop/users/7');
    expect((await via(app, header, '/link/')).headers.location).toBe('/shop/link');
    expect(logs.filter(({ msg }) => msg.includes('X-Forwarded-Prefix is not a plain path'))).toHaveLength(1);
  });

  test('no prefix, host or path makes a redirect leave the site', async () => {
    const router = { caseSensitive: 'redirect' } as const;
    const { app } = await build(
      {
        routes: [
          { ...go, path: '/:a' },
          { ...go, path: '/:a/:b/x' },
        ],
      },
      { ...TRUSTING, router, logger: false },
    );
    const text = fc
      .array(fc.constantFrom('/', '/', '\\', '.', '..', '%2f', '%5c', '@', ':', ',', ' ', 'evil.org', 'https:', 'X'), {
        maxLength: 6,
      })
      .map((parts) => parts.join(''));
    let redirects = 0;
    await fc.assert(
      fc.asyncProperty(text, text, text, async (prefix, host, path) => {
        const headers = { 'x-forwarded-prefix': prefix, host: `${host}evil.org` };
        const { location } = (await app.inject({ url: `/a${path}/?to=/a`, headers })).headers;
        if (location === undefined) return;
        redirects += 1;
        expect(new URL(location, 'https://site.test/a/').origin).toBe('https://site.test');
      }),
      { seed: 15, numRuns: 500 },
    );
    expect(redirects).toBeGreaterThan(100);
  });

  test('requests under way at once each get their own', async () => {
    const nested = { method: 'GET', path: '/nested', handler: async () => (await via(app, undefined, '/link')).body };
    const { app }: { app: App } = await appWith(TRUSTING, { routes: [nested] });
    const prefixes = ['/a', undefined, '/b', undefined, '/c'];
    const answers = await Promise.all(prefixes.map((prefix) => via(app, prefix, '/link')));
    expect(answers.map(({ body }) => body)).toEqual(prefixes.map((prefix = '') => `${prefix}/users/7`));
    expect(answers.map(({ headers }) => headers.vary)).toEqual(
      prefixes.map((prefix) => prefix && 'X-Forwarded-Prefix'),
    );
    expect([app.urls.reverse('home'), (await via(app, '/a', '/nested')).body]).toEqual(['/', '/users/7']);
  });

  test.each(['/cached', '/keyed', '/in/cached', '/in/keyed'])(
    'is part of the key of %s where it counts',
    async (url) => {
      const { app } = await appWith(TRUSTING, { mounts: [{ path: '/in', handler: (await appWith({})).app }] });
      const home = url.startsWith('/in') ? '/in/' : '/';
      runs = 0;
      const bodies: string[] = [];
      for (const [prefix, peer] of [['/a'], ['/b'], ['/a', '203.0.113.9'], ['/a'], ['/b']])
        bodies.push((await via(app, prefix, url, peer)).body);
      expect(bodies).toEqual([`/a${home} 1`, `/b${home} 2`, `${home} 3`, `/a${home} 1`, `/b${home} 2`]);
      expect((await via(app, undefined, url)).body.split(' ')[0]).toBe(home);
    },
  );
});

describe('links', () => {
  const links = {
    blog: '/blog/:slug',
    help: 'https://help.example.com',
    asset: '//:region.cdn.example.com:8443/img/*path',
    search: 'http://example.org/search/?type=code#results',
    wiki: 'https://wiki.test/a%20b/File:Ü_(1)/:page',
  };

  test('name URLs outside the app, which get no prefix and are not served', async () => {
    @Module({ prefix: '/child', namePrefix: 'child.', host: 'a.test', links: { blog: '/b/:slug' } })
    class Child {}
    const { app } = await appWith({ basePath: '/shop' }, { prefix: '/api', links, children: [Child] });
    expect([
      app.urls.reverse('blog', { slug: 'a/b ü' }, { query: { x: 1 } }),
      app.urls.reverse('child.blog', ['a']),
      app.urls.reverse('help'),
      app.urls.reverse('asset', ['eu', 'a/b c.png']),
      app.urls.reverse('search', [], { query: { q: 'a&b' } }),
      app.urls.reverse('wiki', ['%20']),
    ]).toEqual([
      '/blog/a%2Fb%20%C3%BC?x=1',
      '/b/a',
      'https://help.example.com/',
      '//eu.cdn.example.com:8443/img/a/b%20c.png',
      'http://example.org/search/?type=code&q=a%26b#results',
      'https://wiki.test/a%20b/File:%C3%9C_(1)/%2520',
    ]);
    expect((await app.inject('/blog/a')).statusCode).toBe(404);
    expect(() => app.urls.reverse('asset', ['evil.org/', 'a'])).toThrow('is part of a host');
    expect(() => app.urls.sign('blog', ['a'])).toThrow("is one of 'links'");
    expect(inspectModule(rootOf({ links })).links[2]).toEqual({
      name: 'asset',
      url: links.asset,
      params: ['region', 'path'],
    });
  });

  test("those of a configurable module add to its decorator's", async () => {
    @Module({ links: { a: '/a', b: '/b' } })
    class Shared {}
    const { app } = await build({ imports: [{ module: Shared, links: { b: '/other' } }] });
    expect([app.urls.reverse('a'), app.urls.reverse('b')]).toEqual(['/a', '/other']);
  });

  test.each([
    [{ a: 'example.com/a' }, 'INVALID_PATH', 'neither a path nor an HTTP URL'],
    [{ a: 'javascript:alert(1)' }, 'INVALID_PATH', 'neither a path nor an HTTP URL'],
    [{ a: '' }, 'INVALID_PATH', 'neither a path nor an HTTP URL'],
    [{ a: undefined }, 'INVALID_PATH', 'not a string'],
    [{ a: '/a/{id}' }, 'INVALID_PATH', "Write ':id'."],
    [{ a: 'https://me:secret@a.test/' }, 'INVALID_PATH', 'not supported'],
    [{ a: '/a?id=:id' }, 'INVALID_PATH', 'has a parameter'],
    [{ a: '/#/orders/:id' }, 'INVALID_PATH', 'has a parameter'],
    [{ home: '/' }, 'DUPLICATE_NAME', "the name 'home'"],
    [['/a'], 'INVALID_MODULE', 'not an object'],
  ])('%j is refused', async (given, code, message) => {
    const routes = [{ ...go, path: '/', name: 'home' }];
    expect(await problemsOf({ routes, links: given as never })).toEqual([
      { code, message: expect.stringContaining(message) },
    ]);
  });
});
