import fastifyCors from '@fastify/cors';
import fastifyRateLimit from '@fastify/rate-limit';
import fastifyStatic from '@fastify/static';
import type { FastifyInstance } from 'fastify';
import { Controller, Get, Post, type App, type AppOptions, type Context } from 'holdfast';
import { cors, securityHeaders } from 'holdfast/web';
import { build, problemsOf, rawRequest, start } from '../support/app';

@Controller()
class Users {
  @Get('/users') list() {}
  @Get('/users/:id') get() {}
  @Get('/teams/') teams() {}
  @Get('/a/b') nested() {}
  @Post('/login') login() {}
}

const root = { controllers: [Users] };
const mounted = { ...root, mounts: [{ path: '/', handler: (ctx: Context) => `mount ${ctx.method} ${ctx.path}` }] };
const files = (options = {}) => ({
  configure: (fastify: FastifyInstance) => fastify.register(fastifyStatic, { root: __dirname, ...options }),
});

async function answer(app: App, line: string, headers = {}) {
  const [method, url] = line.split(' ') as ['GET', string];
  const response = await app.inject({ method, url, headers });
  return [response.statusCode, response.headers.location ?? response.headers.allow].join(' ').trim();
}

describe("Fastify's view of the client", () => {
  const trustedProxies = ['loopback'];
  test.each([
    [{ trustedProxies }, (ip: string) => ({ 'x-forwarded-for': `192.0.2.9, ${ip}` })],
    [{ trustedProxies, header: 'x-real-ip' }, (ip: string) => ({ 'x-real-ip': ip })],
    [{ trustedProxies, header: 'forwarded' }, (ip: string) => ({ forwarded: `for="${ip}:80"` })],
  ])('gives @fastify/rate-limit a budget for each client under %j', async (clientIp, from) => {
    const { app } = await build(root, { clientIp, configure: (it) => it.register(fastifyRateLimit, { max: 1 }) });
    const statuses: string[] = [];
    for (const last of [1, 2, 1]) statuses.push(await answer(app, 'GET /users/1', from(`192.0.2.${last}`)));
    expect(statuses).toEqual(['204', '204', '429']);
  });

  test.each<[AppOptions, object]>([
    [{ clientIp: { trustedProxies } }, { ip: '192.0.2.1', ips: ['127.0.0.1', '192.0.2.1'], protocol: 'https' }],
    [{ clientIp: { trustedProxies: ['10.0.0.1'] } }, { ip: '127.0.0.1', ips: ['127.0.0.1'], protocol: 'http' }],
    [{}, { ip: '127.0.0.1', protocol: 'http' }],
  ])('under %j', async (options, expected) => {
    const configure = (fastify: FastifyInstance) =>
      fastify.get('/me', ({ ip, ips, protocol, host }) => ({ ip, ips, protocol, host }));
    const { app } = await build(root, { ...options, configure });
    const headers = {
      host: 'a',
      'x-forwarded-host': 'b',
      'x-forwarded-for': '192.0.2.1',
      'x-forwarded-proto': 'https',
    };
    expect((await app.inject({ url: '/me', headers })).json()).toEqual({ ...expected, host: 'a' });
  });
});

describe('a request that a plain route hands back', () => {
  test.each([
    ['GET /fastify-plugins.test.ts', '200'],
    ['GET /no', '404'],
    ['GET /no/', '404'],
    ['HEAD /no', '404'],
    ['POST /no', '404'],
    ['OPTIONS /no', '404'],
    ['GET /users/', '301 /users'],
    ['GET /login', '405 POST, OPTIONS'],
  ])('%s beside @fastify/static is %s', async (line, expected) => {
    expect(await answer((await build(root, files())).app, line)).toBe(expected);
  });

  test('is a 404 whatever else its path has', async () => {
    const { app } = await build(root, {
      configure(fastify) {
        for (const url of ['/x', '/x/']) fastify.get(url, (_request, reply) => reply.callNotFound());
        fastify.delete('/x', () => '');
      },
    });
    expect([await answer(app, 'GET /x'), await answer(app, 'GET /x/')]).toEqual(['404', '404']);
  });
});

describe('setNotFoundHandler', () => {
  const set = (fastify: FastifyInstance) => void fastify.setNotFoundHandler((_request, reply) => reply.send('page'));
  test.each<[string, AppOptions['configure']]>([
    ['in configure', set],
    ['in a plugin', (fastify) => fastify.register(async (scope) => set(scope))],
    ['beside @fastify/static', (fastify) => set(files().configure(fastify))],
  ])('%s replaces the 404, and nothing else', async (_name, configure) => {
    const { app } = await build(root, { configure });
    expect((await app.inject('/some/page')).body).toBe('page');
    expect(await answer(app, 'GET /users/')).toBe('301 /users');
    expect(await answer(app, 'PUT /login')).toBe('405 POST, OPTIONS');
    expect(await answer(app, 'GET /users')).toBe('204');
  });

  test('takes the wrong methods too, without methodNotAllowed', async () => {
    const { app } = await build(root, { configure: set, router: { methodNotAllowed: false } });
    expect((await app.inject('/login')).body).toBe('page');
  });

  test('under a prefix takes only that prefix', async () => {
    const { app } = await build(root, { configure: (it) => it.register(async (s) => set(s), { prefix: '/app' }) });
    expect((await app.inject('/app/page')).body).toBe('page');
    expect((await app.inject('/page')).json().code).toBe('ROUTE_NOT_FOUND');
  });

  const fail = () => {
    throw new Error('broken');
  };
  test.each<[string, (fastify: FastifyInstance) => unknown]>([
    ['a second one', (it) => [set(it), it.register((scope, _options, done) => done(set(scope)))]],
    ['two for one prefix', (it) => [1, 2].map(() => it.register(async (scope) => set(scope), { prefix: '/a' }))],
    ['a plugin that throws', (it) => it.register(fail)],
    ['a nested plugin that throws', (it) => it.register(async (scope) => void scope.register(fail))],
    ['an imported plugin that throws', (it) => it.register(Promise.resolve({ default: fail }))],
    ['options that throw', (it) => it.register(async () => undefined, fail)],
    ['an after callback that throws', (it) => void it.after(fail)],
    ['an onRoute hook that throws', (it) => it.addHook('onRoute', fail)],
    ['an onRegister hook that throws', (it) => it.addHook('onRegister', fail)],
    ['an onReady hook that throws', (it) => it.addHook('onReady', fail)],
  ])('%s is a start-up problem', async (_name, configure) => {
    expect(await problemsOf(root, { configure })).toMatchObject([{ code: 'PLUGIN_FAILED' }]);
  });
});

describe('beside a mount at /', () => {
  test('@fastify/cors answers preflights, and the mount the rest', async () => {
    const { app } = await build(mounted, { configure: (fastify) => fastify.register(fastifyCors) });
    const headers = { origin: 'https://a.test', 'access-control-request-method': 'PUT' };
    expect(await answer(app, 'OPTIONS /x', headers)).toBe('204');
    const response = await app.inject({ url: '/x', headers });
    expect([response.body, response.headers['access-control-allow-origin']]).toEqual(['mount GET /x', '*']);
  });

  test('an OPTIONS request that @fastify/cors hands back reaches the mount', async () => {
    const { app } = await build(mounted, { configure: (fastify) => fastify.register(fastifyCors, { origin: false }) });
    expect((await app.inject({ method: 'OPTIONS', url: '/x' })).body).toBe('mount OPTIONS /x');
  });

  test("@fastify/static's wildcard is refused, and both are named", async () => {
    const problems = await problemsOf(mounted, files());
    expect(problems).toMatchObject([{ code: 'ROUTE_CONFLICT' }]);
    expect(JSON.stringify(problems)).toContain("its path '/' and the plain Fastify route GET '/*'");
  });

  test('@fastify/static without its wildcard works, also for the index', async () => {
    const { app } = await build(mounted, files({ wildcard: false, index: 'fastify-plugins.test.ts' }));
    expect((await app.inject('/')).body).toContain('import');
    expect((await app.inject('/no')).body).toBe('mount GET /no');
    expect((await app.inject({ method: 'POST', url: '/' })).body).toBe('mount POST /');
  });
});

test.each<[string, object, AppOptions['router'], string[]]>([
  ['/users', {}, {}, ['ROUTE_CONFLICT']],
  ['/USERS', {}, { caseSensitive: false }, ['ROUTE_CONFLICT']],
  ['/teams', {}, { trailingSlash: 'ignore' }, ['ROUTE_CONFLICT']],
  ['/teams', {}, {}, []],
  ['/users/:name', {}, {}, []],
  ['/users/*', {}, {}, []],
  ['*', {}, {}, []],
  ['/users', { constraints: { host: 'a.test' } }, {}, []],
])('a plain route at %s with %j, under %j, has the problems %j', async (url, options, router, codes) => {
  const problems = await problemsOf(root, { router, configure: (fastify) => fastify.get(url, options, () => '') });
  expect(problems.map(({ code }) => code)).toEqual(codes);
});

describe('a response for which Fastify runs no hook', () => {
  const plugins = () => [securityHeaders(), cors({ origins: 'https://a.test' })];
  const request = (line: string, more = '') =>
    `${line} HTTP/1.1\r\nHost: a\r\nOrigin: https://a.test\r\nConnection: close\r\n${more}\r\n`;
  test.each([
    [400, true, request('GET /users/%zz')],
    [414, true, request(`GET /users/${'a'.repeat(9000)}`)],
    [417, true, request('GET /users', 'Expect: more\r\n')],
    [204, true, request('OPTIONS /users/%zz', 'Access-Control-Request-Method: PUT\r\n')],
    [400, false, 'nonsense\r\n\r\n'],
  ])("has the plugins' headers: %i", async (status, readable, text) => {
    const response = await rawRequest((await start(root, { plugins: plugins() })).url, text);
    expect(response).toContain(`HTTP/1.1 ${status}`);
    expect(response).toContain('x-content-type-options: nosniff');
    expect(response.includes('access-control-allow-origin: https://a.test')).toBe(readable);
  });
});

describe('a redirect behind a proxy', () => {
  test.each([
    ['/users/?a=1', '/users?a=1'],
    ['/teams', '/teams/'],
    ['/users/a:b/', '/users/a:b'],
    ['//users', '/users'],
    ['/a//b//', '/a/b'],
    ['/teams//', '/teams/'],
    ['/x/../a/./b', '/a/b'],
    ['/a/b/c/%2e%2e', '/a/b'],
  ])('leads from %s to %s under any prefix', async (from, to) => {
    const { url } = await start(root);
    const locationWith = async (more: string) => {
      const response = await rawRequest(url, `GET ${from} HTTP/1.1\r\nHost: a\r\nConnection: close\r\n${more}\r\n`);
      return /^location: (.*)\r$/im.exec(response)![1]!;
    };
    expect(await locationWith('')).toBe(to);
    for (const sign of ['Via: 1.1 edge', 'Forwarded: for=unknown', 'X-Forwarded-Host: a', 'X-Real-IP: 192.0.2.1']) {
      expect(new URL(await locationWith(`${sign}\r\n`), `http://a/api${from}`).href).toBe(`http://a/api${to}`);
    }
  });
});
