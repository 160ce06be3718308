import { existsSync, mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import fc from 'fast-check';
import { bearerAuth, defineInterceptor, type AppOptions, type Context, type ModuleOptions } from 'holdfast';
import { cors, nodeHandler, sessions, staticFiles } from 'holdfast/web';
import { build, rawRequest, rootOf, start } from '../support/app';

const express = jest.requireActual<any>('express');
const root = mkdtempSync(join(tmpdir(), 'guarded-'));
for (const folder of ['private', 'open']) mkdirSync(join(root, folder));
for (const name of ['index.html', 'open/a.txt']) writeFileSync(join(root, name), 'open');
for (const name of ['private/s.txt', 'private/index.html', 'pay@day.txt']) writeFileSync(join(root, name), 'SECRET');
// The link stands in for a disk that ignores case, where it already exists.
if (!existsSync(join(root, 'PRIVATE'))) symlinkSync(join(root, 'private'), join(root, 'PRIVATE'));
afterAll(() => rmSync(root, { recursive: true }));

const authenticator = bearerAuth({ verify: (token) => token === 'good' && { id: 1 } });
const headers = { authorization: 'Bearer good' };
const closed = { auth: 'required', authenticator } as const;

describe('Cache-Control of static files', () => {
  const files = staticFiles({ root, maxAge: 60_000, spa: true });
  const mounts = [{ path: '/f', handler: files }];
  const pass = (name: string, rest = {}) => defineInterceptor({ name, before: () => undefined, ...rest });
  const withSessions = { plugins: [sessions({ keys: ['k'.repeat(32)] }), cors({ origins: ['https://a.test'] })] };

  test.each<[string, string, ModuleOptions, AppOptions?]>([
    ['private', 'required auth', closed],
    ['private', 'optional auth', { auth: 'optional', authenticator }],
    ['private', 'an authorize rule', { ...closed, authorize: [() => true] }],
    ['private', 'an interceptor', { interceptors: [(_ctx, next) => next()] }],
    ['private', "an interceptor with a plugin's name", { interceptors: [pass('sessionCheck')] }, withSessions],
    ['private', 'a function around it', { mounts: [{ path: '/f', handler: (ctx: Context) => files(ctx) }] }],
    ['private', 'a Fastify hook', {}, { configure: (fastify) => fastify.addHook('onRequest', async () => {}) }],
    ['public', 'no guard', { authenticator }],
    ['public', 'sessions and CORS', { interceptors: [pass('api', { appliesTo: () => false })] }, withSessions],
  ])('is %s with %s', async (...[scope, , module, options]) => {
    const { app } = await build({ mounts, ...module }, options);
    const url = '/f/open/a.txt';
    const whole = await app.inject({ url, headers });
    const answers = [
      whole,
      await app.inject({ url, headers, method: 'HEAD' }),
      await app.inject({ url, headers: { ...headers, range: 'bytes=0-1' } }),
      await app.inject({ url, headers: { ...headers, 'if-none-match': whole.headers.etag } }),
    ];
    expect(answers.map((one) => [one.statusCode, one.headers['cache-control']])).toEqual(
      [200, 200, 206, 304].map((status) => [status, `${scope}, max-age=60`]),
    );
    expect((await app.inject({ url: '/f/page', headers })).headers['cache-control']).toBe(`${scope}, max-age=0`);
  });

  test('is private in an app that a guarded app mounts, and public when that app is asked directly', async () => {
    const { app: inner } = await build({ mounts });
    const { app: middle } = await build({ mounts: [{ path: '/b', handler: inner }] });
    const { app } = await build({ mounts: [{ path: '/a', handler: middle }], ...closed });
    const through = await app.inject({ url: '/a/b/f/open/a.txt', headers });
    expect(through.headers['cache-control']).toBe('private, max-age=60');
    expect((await inner.inject('/f/open/a.txt')).headers['cache-control']).toBe('public, max-age=60');
  });

  test.each([
    ['private', closed],
    ['public', {}],
  ])("is %s for a mounted express.static, which leaves the app's own choice alone", async (scope, module) => {
    const legacy = express()
      .get('/own', (_request, response) => response.set('cache-control', 'public, max-age=5').send('own'))
      .use(express.static(root, { maxAge: 60_000 }));
    const { app } = await build({ mounts: [{ path: '/f', handler: nodeHandler(legacy) }], ...module });
    const url = '/f/open/a.txt';
    const whole = await app.inject({ url, headers });
    const again = await app.inject({ url, headers: { ...headers, 'if-none-match': whole.headers.etag } });
    expect([whole, again].map((one) => [one.statusCode, one.headers['cache-control']])).toEqual([
      [200, `${scope}, max-age=60`],
      [304, `${scope}, max-age=60`],
    ]);
    expect((await app.inject({ url: '/f/own', headers })).headers['cache-control']).toBe('public, max-age=5');
  });

  test.each([
    ...[
      'authorization',
      'x-forwarded-user',
      'x-forwarded-email',
      'remote-user',
      'x-ssl-client-verify',
      'x-client-cert',
      'x-forwarded-client-cert',
      'x-ms-client-principal',
    ].map((name) => [name, 'private']),
    ...['user-agent', 'sec-fetch-user', 'x-forwarded-for'].map((name) => [name, 'public']),
  ])('behind a hook, a request with %s makes it %s for both file servers', async (name, scope) => {
    const legacy = nodeHandler(express().use(express.static(root, { maxAge: 60_000 })));
    const { app } = await build(
      { mounts: [...mounts, { path: '/e', handler: legacy }] },
      { configure: (fastify) => fastify.addHook('onRequest', async () => {}) },
    );
    for (const url of ['/f/open/a.txt', '/e/open/a.txt'])
      expect((await app.inject({ url, headers: { [name]: '1' } })).headers['cache-control']).toBe(
        `${scope}, max-age=60`,
      );
  });

  test("keeps an interceptor's no-store", async () => {
    const before = (ctx: Context) => void ctx.response.header('cache-control', 'no-store');
    const { app } = await build({ mounts, interceptors: [pass('noStore', { before })] });
    expect((await app.inject('/f/open/a.txt')).headers['cache-control']).toBe('no-store');
  });
});

describe('an open mount above closed routes', () => {
  const get = (url: string, path: string) =>
    rawRequest(url, `GET ${path} HTTP/1.1\r\nHost: x\r\nConnection: close\r\n\r\n`);
  const guarded = () =>
    rootOf({
      ...closed,
      mounts: [{ path: '/f/private', handler: staticFiles({ root: join(root, 'private') }) }],
      routes: [{ method: 'GET', path: '/f/pay@day.txt', handler: () => 'SECRET' }],
    });
  const handlers = {
    staticFiles: async () => staticFiles({ root }),
    Express: async () =>
      nodeHandler(
        express()
          .use(express.static(root))
          .get('/private/:name', (_request: any, response: any) => response.send('SECRET')),
      ),
    App: async () => (await build({ mounts: [{ path: '/', handler: staticFiles({ root }) }] })).app,
  };
  const one = fc.constantFrom<string[]>;
  const slash = one('/', '/', '%2F', '%2f', '%5C', '\\', '//', '/./', '%2F.%2F', '/%2e/', '%2F%2F', '/x%2F..%2F');
  const spelling = fc
    .tuple(
      one('/f/', '/f/', '/f//', '/f/%2F', '/f/open/../', '/f/open%2F%2e%2E%2F', '/f/a\\b%2F..%2F', '/%66/', '/F/'),
      one('private', 'private', '%70rivate', 'PRIVATE', 'private.', 'private;a', 'private%20'),
      slash,
      one('s.txt', 's%2Etxt', '', 'index.html', 's.txt?a', 's.txt;a'),
    )
    .map((parts) => parts.join(''));

  describe.each(Object.entries(handlers))('%s', (_name, handler) => {
    test.each([{}, { cleanPath: false, caseSensitive: false, trailingSlash: 'ignore' } as const])(
      'gives away no closed file in any spelling, with %j',
      async (router) => {
        const mounts = [{ path: '/f', handler: await handler() }];
        const { url } = await start({ mounts, imports: [guarded()] }, { router, logger: false });
        for (const path of ['private%2Fs.txt', 'private%2F', 'PRIVATE/s.txt', 'pay%40day.txt', '%2Fpay@day.txt'])
          expect([path, await get(url, `/f/${path}`)]).toEqual([path, expect.stringMatching(/^HTTP\/1.1 40[14]/)]);
        const hides = fc.asyncProperty(spelling, async (path) => !(await get(url, path)).includes('SECRET'));
        await fc.assert(hides, { seed: 14, numRuns: 120 });
        for (const path of ['/f/', '/f/open/a.txt', '/f/open%2Fa.txt']) expect(await get(url, path)).toContain('open');
        expect(await (await fetch(`${url}/f/private/s.txt`, { headers })).text()).toBe('SECRET');
      },
    );
  });

  test("a closed route for a folder's index closes the folder's URL, but `/:id` does not close the site", async () => {
    const routes = ['/private/index.html', '/:id'].map((path) => ({ method: 'GET', path, handler: () => 'SECRET' }));
    const mounts = [{ path: '/', handler: staticFiles({ root }) }];
    const { app } = await build({ mounts, imports: [rootOf({ ...closed, routes })] });
    expect([(await app.inject('/private/')).statusCode, (await app.inject('/')).body]).toEqual([404, 'open']);
  });

  test('no spelling gets round a plain Fastify route, whose guards cannot be seen', async () => {
    const { app } = await build(
      { mounts: [{ path: '/f', handler: staticFiles({ root }) }] },
      { configure: (fastify) => fastify.get('/f/private/*', (_request, reply) => reply.code(403).send()) },
    );
    for (const path of ['/f/private%2Fs.txt', '/f/PRIVATE/s.txt'])
      expect((await app.inject(path)).statusCode).toBe(404);
  });

  test('another framework still gets the spellings of a route that is no stricter', async () => {
    const { app } = await build({
      routes: [{ method: 'GET', path: '/a/b', handler: () => 'route' }],
      mounts: [{ path: '/', handler: nodeHandler((request, response) => response.end(request.url)) }],
    });
    for (const path of ['/A/b', '/a/b/', '/a%2Fb']) expect((await app.inject(path)).body).toBe(path);
  });
});
