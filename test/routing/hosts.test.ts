import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { connect } from 'node:http2';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { IsString } from 'class-validator';
import {
  bearerAuth,
  Cache,
  Controller,
  Get,
  Host,
  Input,
  Module,
  Name,
  Param,
  Post,
  Signed,
  type App,
  type AppOptions,
  type FunctionRoute,
} from 'holdfast';
import { health } from 'holdfast/ops';
import { staticFiles } from 'holdfast/web';
import { build, problemsOf, rawRequest, start } from '../support/app';

const on = (host: string | false, path: string, method = 'GET', name?: string): FunctionRoute => ({
  host,
  method,
  path,
  name,
  handler: (ctx) => ({ by: `${ctx.route.host || ''}${ctx.route.path}`, ...ctx.params }),
});
const ask = (app: App, host: string, url: string, method = 'GET') =>
  app.inject({ method: method as 'GET', url, headers: { host } });
const answer = async (app: App, host: string, url: string, method?: string) => {
  const response = await ask(app, host, url, method);
  return response.statusCode < 300 ? response.json() : response.statusCode;
};

describe('matching', () => {
  const routes = [
    on(false, '/'),
    on(false, '/about'),
    on(false, '/files/*'),
    on(':tenant.example.com', '/'),
    on(':tenant.example.com', '/users/:id'),
    on(':tenant.example.com', '/files/*rest'),
    on(':tenant.:domain.com', '/'),
    on('www.:domain.com', '/'),
    on('Admin.Example.com', '/'),
    on('blog.example.com', '/:slug'),
    on('münchen.example', '/'),
    on('[::1]', '/'),
  ];

  test.each([
    ['admin.example.com', '/', { by: 'Admin.Example.com/' }],
    ['ADMIN.example.COM.:8443', '/', { by: 'Admin.Example.com/' }],
    ['Acme.example.com:3000', '/', { by: ':tenant.example.com/', tenant: 'acme' }],
    ['www.example.com', '/', { by: ':tenant.example.com/', tenant: 'www' }],
    ['www.other.com', '/', { by: 'www.:domain.com/', domain: 'other' }],
    ['a.other.com', '/', { by: ':tenant.:domain.com/', tenant: 'a', domain: 'other' }],
    ['xn--mnchen-3ya.example', '/', { by: 'münchen.example/' }],
    ['[::1]:3000', '/', { by: '[::1]/' }],
    ['example.com', '/', { by: '/' }],
    ['admin.example.com', '/users/7', { by: ':tenant.example.com/users/:id', tenant: 'admin', id: '7' }],
    ['acme.example.com', '/about', { by: '/about' }],
    ['blog.example.com', '/about', { by: 'blog.example.com/:slug', slug: 'about' }],
    ['acme.example.com', '/files/a/b', { by: ':tenant.example.com/files/*rest', tenant: 'acme', rest: 'a/b' }],
    ['acme.example.com', '/files/', { by: '/files/*', '*': '' }],
    ['acme.example.com', `/users/${'x'.repeat(8193)}`, 414],
    ['acme.example.com', '/users/%zz', 400],
  ])('%s (%#)', async (host, url, expected) => {
    for (const list of [routes, routes.toReversed()]) {
      expect(await answer((await build({ routes: list })).app, host, url)).toEqual(expected);
    }
  });

  test.each([
    'example.com',
    '.example.com',
    'a.b.example.com',
    'a.example.com.evil.org',
    'aXexample.com',
    'evil.org/.example.com',
    'user@a.example.com',
    '<b>.example.com',
    `${'x'.repeat(64)}.example.com`,
    ':.example.com',
  ])('a parameter is one plain label, so %s has no route', async (host) => {
    const { app } = await build({ routes: [on(':tenant.example.com', '/')] });
    const response = await ask(app, host, '/');
    expect(response.json()).toMatchObject({
      status: 404,
      detail: `No route matches GET / on the host '${host.toLowerCase()}'.`,
    });
  });

  test('each of very many tenants gets its own name', async () => {
    const { app } = await build({ routes: [on(':tenant.test', '/')] }, { logger: false });
    for (const index of [...Array(1100).keys(), 0]) {
      expect((await answer(app, `t${index}.test`, '/')).tenant).toBe(`t${index}`);
    }
  });

  test('X-Forwarded-Host picks no route, even from a trusted proxy', async () => {
    const { app } = await build({ routes: [on('admin.test', '/')] }, { clientIp: { trustedProxies: ['loopback'] } });
    expect((await app.inject({ url: '/', headers: { 'x-forwarded-host': 'admin.test' } })).statusCode).toBe(404);
  });

  test('any number of hosts share a path, each with its own settings', async () => {
    const hosts = Array.from({ length: 70 }, (_, index) => `h${index}.test`);
    const closed = { ...on('closed.test', '/:x'), auth: 'required' as const, onError: () => 'closed' };
    const routes = [...hosts.map((host, index) => on(host, `/:p${index % 3}`)), closed];
    const { app } = await build({ routes, auth: false, authenticator: bearerAuth({ verify: () => false }) });
    for (const [index, host] of hosts.entries()) {
      expect(await answer(app, host, '/a')).toEqual({ by: `${host}/:p${index % 3}`, [`p${index % 3}`]: 'a' });
    }
    expect(await ask(app, 'closed.test', '/a')).toMatchObject({ statusCode: 401, body: 'closed' });
  });

  test("a hook's error goes to the onError of the host's own route", async () => {
    const routes = ['a.test', 'b.test'].map((host) => ({ ...on(host, '/'), onError: () => host }));
    const configure: AppOptions['configure'] = (fastify) =>
      fastify.addHook('onRequest', () => Promise.reject(new Error()));
    const { app } = await build({ routes }, { configure });
    expect([(await ask(app, 'a.test', '/')).body, (await ask(app, 'b.test', '/')).body]).toEqual(['a.test', 'b.test']);
  });

  test("Fastify's hooks see the host's parameters", async () => {
    const seen: unknown[] = [];
    const configure: AppOptions['configure'] = (fastify) =>
      fastify.addHook('onRequest', async ({ params }) => void seen.push({ ...(params as object) }));
    await ask((await build({ routes }, { configure, logger: false })).app, 'acme.example.com', '/users/7');
    expect(seen).toEqual([{ tenant: 'acme', id: '7' }]);
  });

  test('HTTP/2 names the host in :authority, and HTTP/1.0 may name none', async () => {
    const routes = [on(':tenant.test', '/'), on(false, '/')];
    const session = connect((await start({ routes }, { fastify: { http2: true } })).url);
    const chunks = await session.request({ ':path': '/', ':authority': 'acme.test:1' }).toArray();
    session.close();
    expect(JSON.parse(chunks.join(''))).toEqual({ by: ':tenant.test/', tenant: 'acme' });
    expect(await rawRequest((await start({ routes })).url, 'GET / HTTP/1.0\r\n\r\n')).toContain('{"by":"/"}');
  });

  test('405, Allow, OPTIONS, HEAD and redirects know only the routes of the host', async () => {
    const routes = [on('a.test', '/x'), on('b.test', '/x', 'PUT'), on(false, '/x', 'POST'), on('a.test', '/only')];
    const { app } = await build({ routes });
    const allow = async (host: string, url: string, method: string) => {
      const { statusCode, headers } = await ask(app, host, url, method);
      return [statusCode, headers.allow ?? headers.location];
    };
    expect(await allow('a.test', '/x', 'PUT')).toEqual([405, 'GET, HEAD, POST, OPTIONS']);
    expect(await allow('b.test', '/x', 'OPTIONS')).toEqual([204, 'POST, PUT, OPTIONS']);
    expect(await allow('c.test', '/x', 'GET')).toEqual([405, 'POST, OPTIONS']);
    expect(await allow('a.test', '/only', 'HEAD')).toEqual([200, undefined]);
    expect(await allow('a.test', '/only/', 'GET')).toEqual([301, '/only']);
    for (const method of ['GET', 'POST', 'OPTIONS'])
      expect(await allow('b.test', '/only', method)).toEqual([404, undefined]);
    expect(await allow('b.test', '/only/', 'GET')).toEqual([404, undefined]);
  });

  test('app.match takes the host from a whole URL', async () => {
    const { app } = await build({ routes });
    expect(app.match('GET', 'https://acme.example.com:8443/users/7?a')?.params).toEqual({ tenant: 'acme', id: '7' });
    expect(app.match('GET', '//admin.example.com')?.route.host).toBe('Admin.Example.com');
    expect(app.match('GET', '/users/7')).toBeUndefined();
  });

  test('plain Fastify routes compete by their paths, and keep their own constraints', async () => {
    const configure: AppOptions['configure'] = (fastify) => {
      fastify.get('/same', () => ({ by: 'plain' }));
      fastify.get('/theirs', { constraints: { host: 'c.test' } }, () => ({ by: 'constrained' }));
      fastify.get('/*', () => ({ by: 'plain wildcard' }));
    };
    const routes = [on('a.test', '/*'), on('b.test', '/same'), on('b.test', '/own')];
    const { app } = await build({ routes }, { configure, plugins: [health()] });
    const by = async (host: string, url: string) => (await answer(app, host, url)).by;
    expect(await answer(app, 'a.test', '/healthz')).toEqual({ status: 'ok' });
    expect([await by('a.test', '/same'), await by('b.test', '/same')]).toEqual(['plain', 'b.test/same']);
    expect([await by('a.test', '/theirs'), await by('c.test', '/theirs')]).toEqual(['a.test/*', 'constrained']);
    expect(await by('c.test', '/own')).toBe('plain wildcard');
  });

  test.each([{ compile: true }, { ignoreDuplicateSlashes: true }])(
    "with Fastify's router option %j",
    async (routerOptions) => {
      const { app } = await build({ routes }, { fastify: { routerOptions } });
      const url = 'compile' in routerOptions ? '/users/7' : '/users//7';
      expect(await answer(app, 'acme.example.com', url)).toMatchObject({ tenant: 'acme', id: '7' });
      expect(await answer(app, 'blog.example.com', '/about')).toMatchObject({ slug: 'about' });
    },
  );
});

describe('as a setting', () => {
  class Note {
    @IsString() tenant!: string;
    @IsString() text!: string;
  }
  class Key {
    @IsString() id!: string;
  }

  @Controller()
  @Host(':tenant.example.com')
  class Tenants {
    @Get('/number') number(@Param('tenant') tenant: number) {
      return { tenant };
    }
    @Get('/raw/:id') raw(@Param('tenant', { raw: true }) tenant: string, @Param('id', { raw: true }) id: string) {
      return { tenant, id };
    }
    @Get('/whole/:id') whole(@Param() key: Key) {
      return key;
    }
    @Post('/notes') add(@Input() note: Note) {
      return note;
    }
    @Get('/anywhere') @Host(false) anywhere() {
      return {};
    }
  }

  test("a host's parameter is bound like one of the path", async () => {
    const { app } = await build({ controllers: [Tenants] });
    expect(await answer(app, '7.example.com', '/number')).toEqual({ tenant: 7 });
    expect(await answer(app, 'x.example.com', '/number')).toBe(400);
    expect(await answer(app, 'x.example.com', '/raw/a%20b')).toEqual({ tenant: 'x', id: 'a%20b' });
    expect(await answer(app, 'x.example.com', '/whole/1')).toEqual({ id: '1' });
    const post = (payload: object) =>
      app.inject({ method: 'POST', url: '/notes', headers: { host: 'x.example.com' }, payload });
    expect((await post({ text: 'hi' })).json()).toEqual({ tenant: 'x', text: 'hi' });
    expect((await post({ text: 'hi', tenant: 'other' })).body).not.toContain('"tenant":"other"');
    expect(await answer(app, 'other.org', '/anywhere')).toEqual({});
    expect(app.routes[1]).toMatchObject({ host: ':tenant.example.com', path: '/raw/:id', params: ['tenant', 'id'] });
  });

  test('a module hands it to its children, and may be served on two hosts', async () => {
    @Module({ routes: [{ method: 'GET', path: '/', name: 'home', handler: (ctx) => ({ on: ctx.route.host }) }] })
    class Pages {}
    @Module({ host: 'example.com', children: [Pages] })
    class Bare {}
    @Module({ host: 'www.example.com', namePrefix: 'www.', children: [Pages] })
    class Www {}
    const { app } = await build({ children: [Bare, Www] });
    expect(await answer(app, 'www.example.com', '/')).toEqual({ on: 'www.example.com' });
    expect([app.urls.reverse('home'), app.urls.reverse('www.home')]).toEqual([
      'https://example.com/',
      'https://www.example.com/',
    ]);
  });

  test.each([
    ['*.example.com', "Write ':name'."],
    ['{tenant}.example.com', "Write ':tenant'."],
    ['pr-:id.example.com', 'a whole parameter'],
    ['', 'empty label'],
    ['a..com', 'empty label'],
    ['a.com/admin', 'has a path'],
    ['ftp://a.com', 'a scheme other than'],
    ['a.com, b.com', 'Give one host.'],
    ['a.com:99999', 'no valid port'],
    [':a.:a.com', "two parameters named 'a'"],
    [':__proto__.com', '__proto__'],
    [['a.com'], 'Give one host'],
    [/a/, 'Give one host'],
  ])('%s is refused once', async (host, message) => {
    const routes = ['/a', '/b'].map((path) => ({ method: 'GET', path, handler: () => '' }));
    expect(await problemsOf({ host: host as string, routes })).toEqual([
      { code: 'INVALID_SETTING', message: expect.stringContaining(message) },
    ]);
  });

  test.each([
    [
      [on(':a.test', '/x'), on(':b.TEST.', '/x')],
      'ROUTE_CONFLICT',
      'GET :b.TEST./x takes the same requests as GET :a.test/x',
    ],
    [[on('a.test:3000', '/x'), on('a.test:9000', '/y')], 'ROUTE_CONFLICT', 'differ in their ports'],
    [
      [on('a.test', '/x', 'GET', 'n'), on('b.test', '/x', 'GET', 'n')],
      'DUPLICATE_NAME',
      "'b.test/x' and on 'a.test/x'",
    ],
    [[on(':id.test', '/:id')], 'INVALID_PATH', "each have a parameter named 'id'"],
  ])('a conflict stops start-up (%#)', async (routes, code, message) => {
    expect(await problemsOf({ routes })).toEqual([{ code, message: expect.stringContaining(message) }]);
  });
});

describe('links', () => {
  test.each([
    [':tenant.example.com', 'https://acme.example.com/u/7'],
    ['http://:tenant.example.com', 'http://acme.example.com/u/7'],
    ['//:tenant.example.com:8443', '//acme.example.com:8443/u/7'],
    [':tenant.localhost', 'http://acme.localhost:PORT/u/7'],
    [':tenant.localhost:8080', 'http://acme.localhost:8080/u/7'],
    ['https://:tenant.localhost/', 'https://acme.localhost/u/7'],
  ])('%s gives %s, whatever the request says', async (host, expected) => {
    const link = { method: 'GET', path: '/link', handler: () => app.urls.reverse('user', ['Acme', 7]) };
    const { app, url }: { app: App; url: string } = await start({ routes: [on(host, '/u/:id', 'GET', 'user'), link] });
    const { body } = await ask(app, 'evil.org:666', '/link');
    expect(body).toBe(expected.replace('PORT', new URL(url).port));
    expect(app.match('GET', body)?.params).toEqual({ tenant: 'acme', id: '7' });
  });

  test.each(['evil.org/', 'evil.org#', 'a.b', 'a@b', 'a:1', '', 'ü', '\u212a', 'a\n', 'x'.repeat(64)])(
    'the value %j cannot be part of a host',
    async (tenant) => {
      const { app } = await build({ routes: [on(':tenant.example.com', '/', 'GET', 'home')] });
      expect(() => app.urls.reverse('home', { tenant })).toThrow("'tenant' of the route 'home' is part of a host");
    },
  );

  const fixture = JSON.parse(readFileSync(join(__dirname, 'fixtures/signed-link-v2.json'), 'utf8'));

  @Controller()
  @Signed()
  class Invoices {
    @Get('/invoices/:id') @Host(':tenant.example.com') @Name('invoice') get() {
      return {};
    }
    @Get('/invoices/:id') @Name('shared') shared() {
      return {};
    }
  }

  test('a signed link opens on its own host only, and a stored one of format 2 does too', async () => {
    const { app } = await build({ controllers: [Invoices] }, { signingKeys: [fixture.key] });
    for (const link of [app.urls.sign('invoice', { tenant: 'acme', id: 7 }), fixture.link]) {
      const { host, pathname, search } = new URL(link);
      const on = (name: string) => answer(app, name, pathname + search);
      expect([await on(host), await on('ACME.example.com:1'), await on('b.example.com'), await on('a.org')]).toEqual([
        {},
        {},
        403,
        403,
      ]);
    }
    expect(await answer(app, 'acme.example.com', app.urls.sign('shared', [7]))).toBe(403);
  });
});

test.each([{}, { key: () => 'all' }])('the cache keeps hosts apart (%#)', async (options) => {
  let runs = 0;
  @Controller()
  @Cache({ ttl: 60_000, ...options })
  class Home {
    @Get() @Host(':tenant.test') tenant(@Param('tenant') tenant: string) {
      return { tenant, run: ++runs };
    }
    @Get() other() {
      return { run: ++runs };
    }
  }
  const { app } = await build({ controllers: [Home] });
  const answers: unknown[] = [];
  for (const host of ['a.test', 'b.test', 'org', 'a.test']) answers.push(await answer(app, host, '/'));
  expect(answers).toEqual([{ tenant: 'a', run: 1 }, { tenant: 'b', run: 2 }, { run: 3 }, { tenant: 'a', run: 1 }]);
});

describe('mounts', () => {
  test('an App on a host gives links with that host, and matches hosts of its own', async () => {
    const inner = await build({ routes: [on(false, '/a', 'GET', 'a')] });
    const tenants = await build({ routes: [on(':tenant.test', '/b', 'GET', 'b')] });
    const mounts = [
      { path: '/in', host: 'admin.test', handler: inner.app },
      { path: '/t', handler: tenants.app },
    ];
    const { app } = await build({ mounts }, { basePath: '/shop' });
    expect(inner.app.urls.reverse('a')).toBe('https://admin.test/shop/in/a');
    expect(tenants.app.urls.reverse('b', ['x'])).toBe('https://x.test/shop/t/b');
    expect([await answer(app, 'admin.test', '/in/a'), await answer(app, 'x.test', '/in/a')]).toEqual([
      { by: '/a' },
      404,
    ]);
    expect(await answer(app, 'x.test', '/t/b')).toMatchObject({ tenant: 'x' });
    expect(await problemsOf({ mounts: [{ path: '/', host: ':t.test', handler: inner.app }] })).toEqual([
      { code: 'INVALID_PATH', message: expect.stringContaining('on an exact host') },
    ]);
  });

  test("no other spelling gets round a host's stricter route", async () => {
    const root = mkdtempSync(join(tmpdir(), 'holdfast-hosts-'));
    mkdirSync(join(root, 'private'));
    writeFileSync(join(root, 'private/s.txt'), 'secret');
    try {
      for (const handler of [staticFiles({ root }), () => 'secret']) {
        const { app } = await build({
          authenticator: bearerAuth({ verify: () => false }),
          mounts: [{ path: '/f', handler, auth: false }],
          routes: [{ ...on('a.test', '/:any/private/*'), auth: 'required' }],
        });
        const statuses = async (host: string) =>
          Promise.all(
            ['/f/private/s.txt', '/f/private%2Fs.txt'].map(async (url) => (await ask(app, host, url)).statusCode),
          );
        expect([await statuses('a.test'), await statuses('b.test')]).toEqual([
          [401, 404],
          [200, 200],
        ]);
      }
    } finally {
      rmSync(root, { recursive: true });
    }
  });
});
