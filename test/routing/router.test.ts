import fc from 'fast-check';
import {
  All,
  Auth,
  Controller,
  Ctx,
  Get,
  Head,
  Header,
  HttpCode,
  Module,
  Name,
  Options,
  Param,
  Post,
  Redirect,
  Route,
  inspectModule,
  type Context,
  type FunctionRoute,
} from 'holdfast';
import { build, problemsOf, rawRequest, rootOf, start } from '../support/app';

const echo = (method: string, path: string): FunctionRoute => ({
  method,
  path,
  handler: (ctx) => ({ route: ctx.route.path, ...ctx.params }),
});

async function raw(url: string, target: string, method = 'GET') {
  const text = await rawRequest(url, `${method} ${target} HTTP/1.1\r\nHost: x\r\nConnection: close\r\n\r\n`);
  const [head = '', body = ''] = text.split('\r\n\r\n');
  return { status: Number(head.split(' ')[1]), location: /^location: (.*)$/im.exec(head)?.[1], head, body };
}

describe('matching', () => {
  test('static beats parameter beats wildcard, in any order of declaration', async () => {
    const routes = ['/users/*rest', '/users/:id', '/users/:id.html', '/users/me'].map((path) => echo('GET', path));
    for (const order of [routes, routes.toReversed()]) {
      const { app } = await build({ routes: order });
      expect((await app.inject('/users/me')).json()).toEqual({ route: '/users/me' });
      expect((await app.inject('/users/7')).json()).toEqual({ route: '/users/:id', id: '7' });
      expect((await app.inject('/users/a.b.html')).json()).toEqual({ route: '/users/:id.html', id: 'a.b' });
      expect((await app.inject('/users/7/a/b')).json()).toEqual({ route: '/users/*rest', rest: '7/a/b' });
    }
  });

  test('a parameter is never empty', async () => {
    const { url } = await start({
      routes: ['/a/:id', '/b/:id/c', '/c/:id.html', '/d/*rest'].map((path) => echo('GET', path)),
    });
    for (const target of ['/a/', '/b//c', '/c/.html', '/d/']) expect((await raw(url, target)).status).toBe(404);
  });

  test('a parameter is decoded exactly once, or left encoded on request', async () => {
    @Controller()
    class Files {
      @Get('/:name.txt') get(@Param('name') name: string, @Param('name', { raw: true }) encoded: string) {
        return [name, encoded];
      }
    }
    const { app } = await build({ controllers: [Files] });
    expect((await app.inject('/a%2Fb%2520.txt')).json()).toEqual(['a/b%20', 'a%2Fb%2520']);
  });

  test('a parameter may be 8 KiB long, and a longer or badly encoded one gets a problem document', async () => {
    const { url } = await start({ routes: [echo('GET', '/t/:token'), echo('GET', '/w/*rest')] });
    for (const prefix of ['/t/', '/w/']) {
      expect((await raw(url, prefix + 'x'.repeat(8192))).status).toBe(200);
      expect(JSON.parse((await raw(url, prefix + 'x'.repeat(8193))).body)).toMatchObject({
        status: 414,
        code: 'PARAM_TOO_LONG',
      });
      expect(JSON.parse((await raw(url, `${prefix}%E9?token=secret`)).body)).toEqual({
        title: 'Bad Request',
        status: 400,
        code: 'MALFORMED_PATH',
        detail: expect.not.stringContaining('secret'),
        requestId: expect.any(String),
      });
    }
  });

  test('a query keeps a stray percent sign, and is refused when its escapes are not UTF-8', async () => {
    const { url } = await start({ routes: [{ method: 'GET', path: '/', handler: (ctx) => ctx.query }] });
    expect(JSON.parse((await raw(url, '/?q=100%%20off')).body)).toEqual({ q: '100% off' });
    expect(JSON.parse((await raw(url, '/?q=Jos%E9')).body)).toMatchObject({ status: 400, code: 'MALFORMED_QUERY' });
  });

  test('a target in absolute form has the same path', async () => {
    const { url } = await start({ routes: [{ method: 'GET', path: '/a', handler: (ctx) => [ctx.path, ctx.url] }] });
    expect(JSON.parse((await raw(url, 'http://x/a?b=1')).body)).toEqual(['/a', '/a?b=1']);
  });

  test('case is ignored on request, and parameters keep theirs', async () => {
    const routes = [echo('GET', '/Users/:userId')];
    expect((await (await build({ routes })).app.inject('/users/A')).statusCode).toBe(404);
    const { app } = await build({ routes }, { router: { caseSensitive: false } });
    expect((await app.inject('/uSERS/Ab')).json()).toEqual({ route: '/Users/:userId', userId: 'Ab' });
  });

  test('app.match finds a route without running it', async () => {
    const { app } = await build({ routes: [echo('GET', '/f/:a/*b')] });
    expect(app.match('get', '/f/x%20y/1/2?q')).toEqual({ route: app.routes[0], params: { a: 'x y', b: '1/2' } });
    expect(app.match('HEAD', '/f/x/1')?.route.method).toBe('GET');
    for (const [method, url] of [
      ['POST', '/f/x/1'],
      ['GET', '/f/x/'],
      ['GET', '/f/%E9/1'],
    ])
      expect(app.match(method!, url!)).toBeUndefined();
  });
});

describe('methods', () => {
  const routes = [echo('GET', '/items/:id'), echo('POST', '/items'), echo('PURGE', '/items')];

  test('another method of a known path is a 405 with Allow, and OPTIONS a 204', async () => {
    const { app } = await build({ routes });
    const refused = await app.inject({ method: 'DELETE', url: '/items/1' });
    expect([refused.statusCode, refused.headers.allow, refused.json().code]).toEqual([
      405,
      'GET, HEAD, OPTIONS',
      'METHOD_NOT_ALLOWED',
    ]);
    const options = await app.inject({ method: 'OPTIONS', url: '/items' });
    expect([options.statusCode, options.headers.allow]).toEqual([204, 'POST, PURGE, OPTIONS']);
    expect((await app.inject({ method: 'OPTIONS', url: '/none' })).json().code).toBe('ROUTE_NOT_FOUND');
  });

  test('@Options answers in place of the automatic 204', async () => {
    @Controller('/items')
    class Items {
      @Get() list() {}
      @Options() describe() {
        return 'own';
      }
    }
    const { app } = await build({ controllers: [Items] });
    const response = await app.inject({ method: 'OPTIONS', url: '/items' });
    expect([response.statusCode, response.body]).toEqual([200, 'own']);
  });

  test('405 and automatic OPTIONS can be switched off', async () => {
    const { app: first } = await build({ routes }, { router: { methodNotAllowed: false } });
    expect((await first.inject({ method: 'DELETE', url: '/items/1' })).statusCode).toBe(404);
    const { app: second } = await build({ routes }, { router: { autoOptions: false } });
    const options = await second.inject({ method: 'OPTIONS', url: '/items/1' });
    expect([options.statusCode, options.headers.allow]).toEqual([405, 'GET, HEAD']);
  });

  test('a 404 does not read or judge the body', async () => {
    const { app } = await build({ routes });
    const response = await app.inject({
      method: 'POST',
      url: '/none',
      headers: { 'content-type': 'application/json' },
      payload: '{',
    });
    expect(response.statusCode).toBe(404);
  });

  test('a malformed content type means nothing without a body', async () => {
    const { app } = await build({ routes });
    expect(
      (await app.inject({ method: 'POST', url: '/items', headers: { 'content-type': 'undefined' } })).statusCode,
    ).toBe(201);
  });

  test('GET answers HEAD with the same length, unless HEAD has its own route', async () => {
    @Controller()
    class Things {
      @Get('/a') a() {
        return { a: 'é' };
      }
      @Get('/b') b() {
        return 'b';
      }
      @Head('/b') @Header('x-own', '1') headOfB() {}
      @All('/all') all(@Ctx() ctx: Context) {
        return ctx.method;
      }
      @Route(['put', 'PATCH'], '/two') two() {
        return 'two';
      }
    }
    const { url } = await start({ controllers: [Things] });
    expect(await raw(url, '/a', 'HEAD')).toMatchObject({
      status: 200,
      body: '',
      head: expect.stringMatching(/content-length: 10/i),
    });
    expect((await raw(url, '/b', 'HEAD')).head).toMatch(/x-own: 1/);
    expect((await raw(url, '/all', 'PROPFIND')).body).toBe('PROPFIND');
    expect([(await raw(url, '/two', 'PUT')).body, (await raw(url, '/two', 'PATCH')).body]).toEqual(['two', 'two']);
  });

  test("404 and 405 pass through the root's interceptors and onError, but not its authentication", async () => {
    const { app } = await build({
      routes,
      auth: 'required',
      authenticator: { authenticate: () => undefined },
      interceptors: [(ctx, next) => (ctx.response.header('x-kind', ctx.route.kind), next())],
      onError: (error) => ({ code: error.code }),
    });
    const missing = await app.inject('/none');
    expect([missing.statusCode, missing.headers['x-kind'], missing.json()]).toEqual([
      404,
      'unmatched',
      { code: 'ROUTE_NOT_FOUND' },
    ]);
    const refused = await app.inject('/items');
    expect([refused.headers.allow, refused.json()]).toEqual(['POST, PURGE, OPTIONS', { code: 'METHOD_NOT_ALLOWED' }]);
  });
});

describe('redirects', () => {
  const routes = [
    echo('GET', '/a'),
    echo('POST', '/a'),
    echo('GET', '/dir/'),
    echo('GET', '/files/*rest'),
    echo('GET', '/u/:id'),
  ];

  test.each([
    ['GET', '/a/?x=1', 301, '/a?x=1'],
    ['POST', '/a/', 308, '/a'],
    ['GET', '/dir', 301, '/dir/'],
    ['GET', '//a', 301, '/a'],
    ['GET', '/x/../a?y=//', 301, '/a?y=//'],
    ['GET', '/x/%2E%2e/./a/', 301, '/a'],
    ['GET', '/files/x/../y', 301, '/files/y'],
    ['GET', '/files/../../etc/passwd', 404, undefined],
    ['GET', '/u/..', 404, undefined],
    ['GET', '//evil.example/', 404, undefined],
  ])('%s %s gives %d %s', async (method, target, status, location) => {
    const { url } = await start({ routes });
    expect(await raw(url, target, method)).toMatchObject({ status, location });
  });

  test('a redirect never leaves the host', async () => {
    const { url } = await start({ routes: [echo('GET', '/:page')] });
    expect((await raw(url, '//evil.example/')).location).toBe('/evil.example');
    expect((await raw(url, '/\\evil.example/')).location).toBe('/%5Cevil.example');
  });

  test('slashes can be ignored or strict, and the status chosen', async () => {
    const status = async (router: object, target: string) =>
      (await raw((await start({ routes }, { router })).url, target)).status;
    expect(await status({ trailingSlash: 'ignore' }, '/a/')).toBe(200);
    expect(await status({ trailingSlash: 'ignore' }, '/dir')).toBe(200);
    expect(await status({ trailingSlash: 'strict' }, '/a/')).toBe(404);
    expect(await status({ cleanPath: false }, '//a')).toBe(404);
    expect(await status({ redirectStatus: 307 }, '/a/')).toBe(307);
  });

  test('@Redirect has a fixed target that the handler may replace', async () => {
    @Controller()
    class Old {
      @Get('/a') @Redirect('/new', 301) a() {}
      @Post('/b') @Redirect('/new') b() {
        return { url: '/größer x' };
      }
      @Post('/c') @HttpCode(202) c() {}
    }
    const { url } = await start({ controllers: [Old] });
    expect(await raw(url, '/a')).toMatchObject({ status: 301, location: '/new' });
    expect(await raw(url, '/b', 'POST')).toMatchObject({ status: 302, location: '/gr%C3%B6%C3%9Fer%20x', body: '' });
    expect((await raw(url, '/c', 'POST')).status).toBe(202);
  });
});

describe('the transport', () => {
  test.each([
    ['bytes that are not HTTP', 'HELLO\r\n\r\n', 400, 'MALFORMED_REQUEST'],
    ['a bad header', 'GET / HTTP/1.1\r\nHost: x\r\nbad header\r\n\r\n', 400, 'MALFORMED_REQUEST'],
    ['no Host', 'GET / HTTP/1.1\r\nConnection: close\r\n\r\n', 400, 'MALFORMED_REQUEST'],
    [
      'an unknown expectation',
      'GET / HTTP/1.1\r\nHost: x\r\nExpect: much\r\nConnection: close\r\n\r\n',
      417,
      'EXPECTATION_FAILED',
    ],
    ['huge headers', `GET / HTTP/1.1\r\nHost: x\r\nx: ${'x'.repeat(20_000)}\r\n\r\n`, 431, 'HEADERS_TOO_LARGE'],
    ['headers that never end', 'GET / HTTP/1.1\r\nHost: x\r\n', 408, 'REQUEST_TIMEOUT'],
  ])('answers %s with a problem document', async (_what, bytes, status, code) => {
    const { url } = await start(
      { routes: [echo('GET', '/')] },
      { fastify: { http: { headersTimeout: 500, connectionsCheckingInterval: 50 } } },
    );
    const [head, body] = (await rawRequest(url, bytes)).replace('<reset>', '').split('\r\n\r\n');
    expect(head).toMatch(/content-type: application\/problem\+json/i);
    expect(JSON.parse(body!)).toMatchObject({ status, code, requestId: expect.any(String) });
  });

  test('a client that is still sending gets its refusal, even with Connection: close', async () => {
    const { url } = await start({});
    const size = 8_000_000;
    const head = `POST /none HTTP/1.1\r\nHost: x\r\nConnection: close\r\nContent-Length: ${size}\r\n\r\n`;
    expect(await rawRequest(url, head + 'x'.repeat(size))).toMatch(/^HTTP\/1.1 404[^]*}$/);
  });

  test('cuts off slow requests by default', async () => {
    const { server } = (await build({})).app.fastify;
    expect([server.headersTimeout, server.requestTimeout]).toEqual([30_000, 300_000]);
  });
});

describe('the route table', () => {
  test.each([
    ['/users/{id}', "Write ':id'"],
    ['/a/:id?', 'optional parameter'],
    ['/a/*rest/b', 'wildcard last'],
    ['/a/:id(\\d+)', 'not supported'],
    ['/a/:from-:to', 'not supported'],
    ['/a//b', 'empty or a dot'],
    ['/:id/:id', "two parameters named 'id'"],
  ])('refuses the path %s', async (path, hint) => {
    expect(await problemsOf({ routes: [echo('GET', path)] })).toEqual([
      { code: 'INVALID_PATH', message: expect.stringContaining(hint) },
    ]);
  });

  test('any text as a path is refused with a reason, or serves the URL that it reverses to', async () => {
    const piece = fc.oneof(
      fc.constantFrom('/', '/', ':', '*', '.', 'id', 'a', '-', '%', '(', '{', 'é', '@'),
      fc.string({ maxLength: 1 }),
    );
    await fc.assert(
      fc.asyncProperty(fc.array(piece, { maxLength: 7 }), async (pieces) => {
        const root = rootOf({ routes: [{ ...echo('GET', pieces.join('')), name: 'it' }] });
        try {
          inspectModule(root);
        } catch (error: any) {
          expect(error.problems.map(({ code }) => code)).toEqual(['INVALID_PATH']);
          return;
        }
        const { app } = await build(root, { logger: false });
        expect(
          (
            await app.inject(
              app.urls.reverse(
                'it',
                app.routes[0]!.params.map(() => 'v'),
              ),
            )
          ).statusCode,
        ).toBe(200);
      }),
      { seed: 5, numRuns: 300 },
    );
  });

  test('refuses one method and shape twice, whatever the parameters are called', async () => {
    const problems = await problemsOf({
      routes: [echo('GET', '/a/:x'), echo('GET', '/a/:y'), echo('PUT', '/a/:z'), echo('*', '/b'), echo('GET', '/b')],
    });
    expect(problems.map(({ code }) => code)).toEqual(['ROUTE_CONFLICT', 'ROUTE_CONFLICT']);
    expect(problems[0]!.message).toContain('GET /a/:y takes the same requests as GET /a/:x');
  });

  test('is frozen, and is built without constructing anything', () => {
    @Controller('users')
    class Users {
      constructor() {
        throw new Error('constructed');
      }
      @Get(':id') @Name('user') get() {}
    }
    const { routes } = inspectModule(rootOf({ controllers: [Users], prefix: 'api/' }));
    expect(routes).toMatchObject([
      { method: 'GET', path: '/api/users/:id', name: 'user', handler: 'Users.get', chain: ['buffering', 'errors'] },
    ]);
    expect([routes, routes[0], routes[0]!.chain].every(Object.isFrozen)).toBe(true);
  });

  test('children inherit prefixes and may have several parents; an import is served once, under the root', async () => {
    @Module({ routes: [{ ...echo('GET', '/users'), name: 'users' }] })
    class Users {}
    @Module({ prefix: '/health', routes: [echo('GET', '')] })
    class Health {}
    @Module({ prefix: '/v2', namePrefix: 'v2.', children: [Users], imports: [Health], timeout: 5 })
    class V2 {}
    @Module({ prefix: '/latest', children: [Users] })
    class Latest {}
    const { app } = await build({ prefix: '/api', children: [V2, Latest], imports: [Health, Users] });
    expect(app.routes.map(({ path, name, timeout }) => [path, name, timeout])).toEqual([
      ['/api/v2/users', 'v2.users', 5],
      ['/api/latest/users', 'users', false],
      ['/api/health', undefined, false],
    ]);
  });

  test('refuses routes that are only imported under a module with settings', async () => {
    @Module({ routes: [echo('GET', '/secrets')] })
    class Secrets {}
    @Module({ imports: [Secrets] })
    class Between {}
    @Module({ imports: [Between], prefix: '/admin' })
    class Admin {}
    expect(await problemsOf({ imports: [Admin] })).toEqual([
      { code: 'AMBIGUOUS_NESTING', message: expect.stringMatching(/Secrets.*\n.*children of Admin/) },
    ]);
    expect(await problemsOf({ imports: [Between] })).toEqual([]);
  });

  test("a controller inherits its base class's routes and settings", async () => {
    @Auth()
    abstract class Base {
      @Get('/list') list() {
        return 'base';
      }
    }
    @Controller('/things')
    class Things extends Base {
      override list() {
        return 'things';
      }
    }
    const { app } = await build({ controllers: [Things], authenticator: { authenticate: (ctx) => ctx.query.user } });
    expect((await app.inject('/things/list')).statusCode).toBe(401);
    expect((await app.inject('/things/list?user=1')).body).toBe('things');
  });
});
